"""What the engine knows about a track: the `Track` protocol and the types it trades in."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from bench.core.arrays import Array
from bench.tracks.answers import Answer, Slot, validated

if TYPE_CHECKING:
    from astropy.io import fits


MAIN = "main"
"""The name of a field's own problem, the only one that is timed."""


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


@dataclass(frozen=True)
class Score:
    """A job's metrics, and any arrays that the report will draw."""

    metrics: dict[str, float]
    arrays: dict[str, Array] = field(default_factory=dict)


class Track(Protocol):
    """A kind of problem, with its methods' contract and its metrics.

    Its folder also holds `checks.py`, with its own conformance `RULES`; `starter.py.j2`, the
    method that `bench new` writes; and `format.md`, which describes its files to a challenge's
    entrants. Its figures are in the folder of the same name under `bench.report.figures`.
    """

    name: str
    title: str
    hook: str
    """The hook through which its methods arrive."""
    verbs: tuple[str, ...]
    """What a method's class must define."""
    ranked_by: tuple[str, ...]
    """Metrics; the first that a group of datasets has in common ranks it."""

    def metric(self, name: str) -> Metric:
        """How to read one of its metrics."""

    def example(self) -> Any:
        """A small problem, on which a method is warmed up."""

    def problems(self, field: Field, *, blind: bool = False) -> dict[str, Any]:
        """All that a method solves for one field, `MAIN` first.

        With `blind`, only those that can be published without giving the truth away.
        """

    def solve(self, method: Any, problem: Any) -> Mapping[str, Any]:
        """Call the method as the contract says, and name the arrays that it returns."""

    def slots(self, problem: Any) -> dict[str, Slot]:
        """The arrays that an answer to this problem holds."""

    def score(self, field: Field, answers: Mapping[str, Answer], index: int) -> Score:
        """Score the answers to `problems`. Only the first few fields keep arrays to draw."""

    def read_problem(self, path: Path) -> Any:
        """The inverse of `problem_hdus`."""

    def problem_hdus(self, problem: Any) -> list[fits.hdu.base.ExtensionHDU]:
        """A problem as FITS extensions."""

    def truth_hdus(self, field: Field) -> list[fits.hdu.base.ExtensionHDU]:
        """A field's truth as FITS extensions."""


def answer_of(track: Track, method: Any, problem: Any) -> Answer:
    """A method's answer to a problem, checked against the track's contract."""
    slots = track.slots(problem)
    return validated(track.solve(method, problem), slots)
