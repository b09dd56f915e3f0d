"""The checks that hold for a method of any track, and the means to write a track's own."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from bench.core.arrays import Array, arrays_in
from bench.core.errors import InvalidAnswer
from bench.tracks.answers import Answer
from bench.tracks.protocol import Track, answer_of

_ROUNDING = 1e-12


class CheckFailure(AssertionError):
    """A method does not keep its track's contract."""


class Subject:
    """A method under test. Each solution is that of a new instance."""

    def __init__(self, track: Track, create: Callable[[], Any]) -> None:
        self.track = track
        self.create = create

    def solve(self, problem: Any) -> Answer:
        """Its answer, or `InvalidAnswer`."""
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
    for call in _calls_of(subject):
        if call.name not in subject.track.answering_verbs:
            continue
        for array in list(arrays_in(call.result)) or [call.result]:
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "fc":
                kind = getattr(array, "dtype", type(array).__name__)
                raise CheckFailure(f"{call.name} returned {kind}")


def finite(subject: Subject) -> None:
    """Where there are plenty of data, every value is finite."""
    for name, array in subject.solve(subject.track.example()).items():
        if blanks := np.count_nonzero(np.isnan(array)):
            raise CheckFailure(f"{blanks} of the {array.size} entries of {name} are NaN")


def inputs_unchanged(subject: Subject) -> None:
    """The arrays that a method is given are left as they were."""
    for call in _calls_of(subject):
        for before, after in zip(call.arrays_before, arrays_in(call.arguments), strict=True):
            if not np.array_equal(before, after, equal_nan=True):
                raise CheckFailure(f"an argument of {call.name} was overwritten; copy it first")


def deterministic(subject: Subject) -> None:
    """The same problem gives the same answer. Seed any random numbers."""
    first = subject.solve(subject.track.example())
    second = subject.solve(subject.track.example())
    for name, array in first.items():
        largest = np.fmax.reduce(np.abs(array), axis=None)
        require_close(second[name], array, _ROUNDING * largest)


def rules_of(track: Track) -> dict[str, Rule]:
    """The common checks and then the track's own, by the names that users know."""
    rules = [shapes, dtypes, finite, inputs_unchanged, deterministic]
    if not track.answering_verbs:
        rules.remove(dtypes)
    if track.text("checks.py"):
        rules += import_module(f"{type(track).__module__}.checks").RULES
    return {rule.__name__.replace("_", "-"): rule for rule in rules}


@dataclass(frozen=True)
class _Call:
    name: str
    arguments: tuple[Any, ...]
    arrays_before: list[Array]
    """Copies of the arguments' arrays, as they were before the call."""
    result: Any


class _Recorder:
    """Stands in for a method, and notes what goes into and comes out of each call."""

    def __init__(self, method: Any, calls: list[_Call]) -> None:
        self._method = method
        self._calls = calls

    def __getattr__(self, name: str) -> Any:
        function = getattr(self._method, name)
        if not callable(function):
            return function

        def recorded(*positional: Any, **named: Any) -> Any:
            arguments = (*positional, *named.values())
            before = copy.deepcopy(list(arrays_in(arguments)))
            result = function(*positional, **named)
            self._calls.append(_Call(name, arguments, before, result))
            return result

        return recorded


def _calls_of(subject: Subject) -> list[_Call]:
    calls: list[_Call] = []
    subject.track.solve(_Recorder(subject.create(), calls), subject.track.example())
    return calls
