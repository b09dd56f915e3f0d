"""What the engine knows about a track: the class `Track` and the types it trades in."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module, resources
from typing import Any, NamedTuple, Self

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.tracks import fingerprints
from bench.tracks.answers import Answer, Slot, validated
from bench.tracks.views import View

MAIN = "main"
"""The name of a field's own problem, the only one that is timed."""
NULL = "null"
FLOOR = "floor"
GATE = "gate"
"""The controls: doing nothing, the best that can be done, and the worst that is a fair picture."""


class Field(NamedTuple):
    """One case of a dataset. A method is shown the problem and never the truth."""

    problem: Any
    truth: Any


@dataclass(frozen=True)
class Metric:
    """How to read one column of the results."""

    label: str
    meaning: str
    best: float | None = -np.inf
    """The ideal value: -inf where lower is better, inf where higher is, None where neither."""
    headline: bool = False
    """Whether the leaderboard shows it."""
    from_means: Callable[[Mapping[str, Array]], Array] | None = None
    """For a ratio: its value over many fields, from the other metrics' means."""
    most: float = np.inf
    """What it cannot exceed, such as 1 for a share."""
    chance: str | None = None
    """The metric that says what the same answer would earn against an unrelated sky."""
    on_trust: bool = False
    """Whether it rests on further problems, which a method can recognise and a challenge lacks."""

    @property
    def is_share(self) -> bool:
        """Whether it is at best 1, and no more."""
        return self.best == self.most == 1

    @property
    def can_rank(self) -> bool:
        """Whether each field has a loss that is 0 at best, as `score` needs."""
        return self.best not in (None, np.inf) and self.from_means is None

    @property
    def loss_label(self) -> str:
        """How its loss is named."""
        if self.best == -np.inf:
            return self.label
        return f"1 − {self.label}" if self.is_share else f"error in {self.label}"

    def loss(self, values: Array) -> Array:
        """The values turned so that lower is better: from the ideal, where there is one."""
        if self.best is None or self.best == -np.inf:
            return values
        return -values if self.best == np.inf else np.abs(values - self.best)


class Condition(NamedTuple):
    """One part of a track's gate: that a metric's loss is no larger than a control's."""

    metric: str
    fault: str
    """What is wrong with a method that fails it, as a clause."""
    limit: str = NULL
    """The control: `NULL`, or `GATE` for the track's own `gate_limits`."""


@dataclass(frozen=True)
class Score:
    """A job's metrics, and any arrays that the report will draw."""

    metrics: dict[str, float]
    arrays: dict[str, Array] = field(default_factory=dict)


Reader = Callable[[Field, Answer], dict[str, float]]
"""It is fitted on one method's answers to spare fields, and gives an answer further metrics."""


class Program(ABC):
    """A method that is another program. Each track adds the verbs by which it is called."""

    @abstractmethod
    def answer(self, problem: Any) -> Answer:
        """Hand it the problem as a file, and read what it writes."""


class Track(ABC):
    """A kind of problem, with its methods' contract and its metrics.

    Its folder also holds `files.py`; `checks.py`, with its own conformance `RULES`; `format.md`,
    which describes its files to a challenge's entrants; and `starters/`, for `bench new`.
    """

    name: str
    title: str
    hook: str
    """The hook through which its methods arrive."""
    verbs: tuple[str, ...]
    """What a method's class must define."""
    other_verbs: tuple[tuple[str, ...], ...] = ()
    """What it may define instead, to solve only some kinds of problem."""
    answering_verbs: tuple[str, ...] = ()
    """Those that must return arrays of floats."""
    program: type[Program]
    ranked_by: tuple[str, ...]
    """Metrics; a dataset is ranked by the loss of the first that all its solved jobs have."""
    also_ranked_by: str | None = None
    """The metric of a second goal, which gets a leaderboard of its own."""
    calibrated_by: tuple[str, ...] = ()
    """The metrics that see a wrong scale or offset, if the ranking loss is blind to those."""
    gate: tuple[Condition, ...]
    """What a fair picture of the truth meets. A method that does not ranks after all that do."""
    metrics: Mapping[str, Metric]
    """Those that do not depend on the names of a user's columns."""
    figures: str | None = None
    """The module that draws its own part of a report."""

    @property
    def files(self) -> Any:
        """Its FITS: `problem_hdus` and `truth_hdus`, and `read_problem` and `read_truth`."""
        return import_module(f"{type(self).__module__}.files")

    def metric(self, name: str) -> Metric:
        """How to read one of its metrics; `KeyError` if it has no such one."""
        return self.metrics[name]

    def with_losses(self, meanings: Mapping[str, str]) -> Self:
        """The track, with the metrics that plugins add to it."""
        added = {name: Metric(name, meaning, headline=True) for name, meaning in meanings.items()}
        track = copy.copy(self)
        track.metrics = {**self.metrics, **added}
        return track

    def text(self, name: str) -> str | None:
        """A file of its folder, if there is such a one."""
        file = resources.files(type(self).__module__).joinpath(name)
        return file.read_text("utf-8") if file.is_file() else None

    def problems(self, field: Field, *, blind: bool = False) -> dict[str, Any]:
        """All that a method solves for one field, `MAIN` first.

        With `blind`, only those that do not give the truth away.
        """
        return {MAIN: field.problem}

    def gate_limits(self, field: Field) -> dict[str, float]:
        """The worst values that pass those conditions of the gate whose limit is not the null."""
        return {}

    def reader(self, solved: Iterable[tuple[Field, Answer]]) -> Reader:
        """One that can be pickled, for a dataset with `reader_fields`."""
        raise InputError(f"the {self.name} track has no reader, so reader_fields must be 0")

    def unread(self, field: Field) -> dict[str, float]:
        """The null's values of a reader's metrics."""
        return {}

    def fingerprint(self, field: Field) -> float:
        """A number that tells fields apart, yet agrees to rounding error between machines."""
        return fingerprints.of_field(field)

    @abstractmethod
    def secret(self, field: Field) -> list[Array]:
        """The part of a truth that a method must not have seen before."""

    @abstractmethod
    def view(self, field: Field, answer: Answer) -> View | None:
        """What to show of a field that a method solved badly; None if there is nothing."""

    @abstractmethod
    def example(self) -> Any:
        """A small problem, on which a method is warmed up."""

    @abstractmethod
    def solve(self, method: Any, problem: Any) -> Mapping[str, Any]:
        """Call the method as the contract says, and name the arrays that it returns."""

    @abstractmethod
    def slots(self, problem: Any) -> dict[str, Slot]:
        """The arrays that an answer to this problem holds."""

    @abstractmethod
    def score(self, field: Field, answers: Mapping[str, Answer], index: int) -> Score:
        """Score the answers to `problems`. Only the first few fields keep arrays to draw."""

    @abstractmethod
    def null_answer(self, problem: Any) -> Answer:
        """The answer that ignores the pattern in the data."""

    @abstractmethod
    def accuracy(self, field: Field, answer: Answer) -> dict[str, float]:
        """The metrics that need only the main problem's answer, the ranking ones among them."""


def answer_of(track: Track, method: Any, problem: Any) -> Answer:
    """A method's answer to a problem, checked against the track's contract."""
    slots = track.slots(problem)
    return validated(track.solve(method, problem), slots)
