"""The checks that hold for a method of any track, and the means to write a track's own."""

import copy
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from bench.core.arrays import Array, arrays_in
from bench.core.errors import InvalidAnswer
from bench.tracks.answers import Answer
from bench.tracks.protocol import Track, answer_of


class CheckFailure(AssertionError):
    """A method does not keep its track's contract."""


class Subject:
    """A method under test. Each solution is that of a new instance."""

    def __init__(self, track: Track, create: Callable[[], Any]) -> None:
        self.track, self.create = track, create

    def solve(self, problem: Any) -> Answer:
        return answer_of(self.track, self.create(), problem)


Rule = Callable[[Subject], None]
"""One check. Its docstring says what is expected."""


def require_close(found: Array, expected: Array | float, tolerance: float) -> None:
    """Fail unless two arrays agree, also in where they are NaN."""
    if differing := np.count_nonzero(np.isnan(found) != np.isnan(expected)):
        raise CheckFailure(f"{differing} of {found.size} values are NaN in one result only")
    gap = np.fmax.reduce(np.abs(found - expected), axis=None, initial=0)
    if gap > tolerance:
        raise CheckFailure(f"values are off by up to {gap:.3g}, and {tolerance:.3g} is allowed")


def shapes(subject: Subject) -> None:
    """The answer's arrays have the shapes that the contract gives."""
    try:
        subject.solve(subject.track.example())
    except InvalidAnswer as error:
        if "finite" not in str(error):
            raise


def dtypes(subject: Subject) -> None:
    """Results are NumPy arrays of floating-point numbers."""
    for name, _, _, result in _Recorder.calls_of(subject):
        if name != "fit":
            for array in list(arrays_in(result)) or [result]:
                if not isinstance(array, np.ndarray) or array.dtype.kind not in "fc":
                    kind = getattr(array, "dtype", type(array).__name__)
                    raise CheckFailure(f"{name} returned {kind}")


def finite(subject: Subject) -> None:
    """Where there are plenty of data, every value is finite."""
    for name, array in subject.solve(subject.track.example()).items():
        if blanks := np.count_nonzero(np.isnan(array)):
            raise CheckFailure(f"{blanks} of the {array.size} entries of {name} are NaN")


def inputs_unchanged(subject: Subject) -> None:
    """The arrays that a method is given are left as they were."""
    for name, before, after, _ in _Recorder.calls_of(subject):
        pairs = zip(before, arrays_in(after), strict=True)
        if not all(np.array_equal(a, b, equal_nan=True) for a, b in pairs):
            raise CheckFailure(f"an argument of {name} was overwritten; copy it first")


def deterministic(subject: Subject) -> None:
    """The same problem gives the same answer. Seed any random numbers."""
    first, second = (subject.solve(subject.track.example()) for _ in range(2))
    for name, array in first.items():
        require_close(second[name], array, 1e-12 * np.fmax.reduce(np.abs(array), axis=None))


def rules_of(track: Track) -> dict[str, Rule]:
    """The common checks and then the track's own, by the names that users know."""
    common = (shapes, dtypes, finite, inputs_unchanged, deterministic)
    own = import_module(f"bench.tracks.{track.name}.checks").RULES
    return {rule.__name__.replace("_", "-"): rule for rule in (*common, *own)}


class _Recorder:
    """Stands in for a method, and notes what goes into and comes out of each call."""

    def __init__(self, method: Any) -> None:
        self._method = method
        self._calls: list[tuple[str, list[Array], Any, Any]] = []

    @classmethod
    def calls_of(cls, subject: Subject) -> list[tuple[str, list[Array], Any, Any]]:
        recorder = cls(subject.create())
        subject.track.solve(recorder, subject.track.example())
        return recorder._calls

    def __getattr__(self, name: str) -> Any:
        call = getattr(self._method, name)

        def recorded(*arguments: Any) -> Any:
            before = copy.deepcopy(list(arrays_in(arguments)))
            result = call(*arguments)
            self._calls.append((name, before, arguments, result))
            return result

        return recorded
