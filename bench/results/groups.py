"""The standings of the methods on one group of datasets."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bench.core.arrays import Array
from bench.results import ranking
from bench.results.estimates import Estimate
from bench.results.scores import SCORE

_NEXT_TO_NOTHING = 0.95
"""A score that random numbers can get, where a loss recalibrates them."""
_CLEARLY_WORSE = 1.5
"""As a ratio of losses."""


@dataclass(frozen=True)
class Group:
    """The standings on one dataset, on the datasets with one tag, or on all."""

    name: str
    datasets: list[str]
    planned: int
    """The fields that it has once the run is finished."""
    methods: list[str] = field(default_factory=list)
    """Those that did not skip every field."""
    field_losses: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(fields, methods): the ranking loss; NaN where there is none."""
    null_losses: Array = field(default_factory=lambda: np.empty(0))
    """(fields,): the same of the null."""
    finished: Array = field(default_factory=lambda: np.empty(0, int))
    failed: Array = field(default_factory=lambda: np.empty(0, int))
    gate_faults: dict[str, str] = field(default_factory=dict)
    """The methods that fail the gate, each with the reason."""
    estimates: dict[str, Estimate] = field(default_factory=dict)
    losses: list[str] = field(default_factory=list)
    """The metrics whose losses rank its datasets."""
    ranked_by: str | None = None
    """`score`; where the null is not known, the metric that its datasets share, if any."""
    controls: dict[str, dict[str, float]] = field(default_factory=dict)
    """The metrics of each control that is known."""
    over_chance: Estimate | None = None
    """The loss over that of the same answers against another sky, where the track measures it."""
    noun: str = "field"
    """What its fields are called: `fold`, if they are those of a cross-validation."""
    _ranks: dict[str, Array] = field(default_factory=dict, compare=False)

    @property
    def fields(self) -> int:
        """How many the standings are on."""
        return len(self.field_losses)

    @cached_property
    def solved(self) -> Array:
        """On how many each method has a loss: those that it finished, unless a metric failed."""
        return np.isfinite(self.field_losses).sum(axis=0)

    @cached_property
    def handicaps(self) -> Array:
        """What puts a method after others whatever its score, as one number.

        A failed gate weighs most, as a ruined answer is worse than none. Then come the fields
        without a loss, as such a mean is over easier ones, and how many of those it failed rather
        than skipped. Solving nothing is last. Answers that are hardly better than the null's
        do not put a method ahead of one that beats the null.
        """
        unmeasured = np.isnan(self.field_losses).sum(axis=0)
        is_out = np.isin(self.methods, list(self.gate_faults)) | (self.finished == 0)
        base = self.fields + 1
        handicaps = (is_out * base + unmeasured) * base + self.failed
        if SCORE not in self.estimates:
            return handicaps
        score = self.estimates[SCORE]
        is_useless = self.no_better_than_null & (score.value > _NEXT_TO_NOTHING)
        is_useful = (score.value < 1) & ~is_out
        stays_behind = (is_useless[:, None] | self._pads()) & is_useful
        return np.maximum(handicaps, np.max(stays_behind * handicaps, axis=1, initial=0))

    def _pads(self) -> Array:
        """Whether each row's method is ahead of each column's only by answers like the null's."""
        is_solved = np.isfinite(self.field_losses)
        losses = np.where(is_solved, self.field_losses, 0)
        of_null = is_solved * np.nan_to_num(self.null_losses)[:, None]
        further, further_of_null = (each.T @ ~is_solved for each in (losses, of_null))
        shared = losses.T @ is_solved
        return (further > _NEXT_TO_NOTHING * further_of_null) & (shared > _CLEARLY_WORSE * shared.T)

    def ranks(self, metric: str) -> Array:
        """Each method's rank by one metric."""
        if metric not in self._ranks:
            solved = np.isfinite(self.field_losses)
            self._ranks[metric] = ranking.ranks(self.estimates[metric], self.handicaps, solved)
        return self._ranks[metric]

    def order(self) -> list[int]:
        """The indices of the methods, best first."""
        if self.ranked_by is None:
            return list(range(len(self.methods)))
        estimate = self.estimates[self.ranked_by]
        return list(np.lexsort((estimate.metric.loss(estimate.value), self.ranks(self.ranked_by))))

    def ranked_methods(self) -> list[str]:
        """The methods, best first."""
        return [self.methods[index] for index in self.order()]

    def mean(self, method: str, metric: str) -> float:
        """A method's mean; NaN where it has none."""
        value, _, _ = self.lookup(method, metric)
        return value

    def lookup(self, method: str, metric: str) -> tuple[float, float, float]:
        """A mean and its interval; NaN where there is none."""
        if method not in self.methods or metric not in self.estimates:
            return np.nan, np.nan, np.nan
        estimate = self.estimates[metric]
        index = self.methods.index(method)
        low, high = estimate.interval
        return estimate.value[index], low[index], high[index]

    @cached_property
    def no_better_than_null(self) -> Array:
        """Whether each method with a score fails to beat the null, or to beat chance."""
        if SCORE not in self.estimates:
            return np.zeros(len(self.methods), bool)
        fails = _reaches_one(self.estimates[SCORE])
        if self.over_chance is not None:
            fails |= _reaches_one(self.over_chance)
        return fails

    @cached_property
    def is_useful(self) -> Array:
        """Whether each method solved as many fields as any, passes the gate and beats the null."""
        is_whole = self.handicaps == self.handicaps.min()
        return is_whole & ~self.no_better_than_null & ~np.isin(self.methods, list(self.gate_faults))

    @cached_property
    def on_front(self) -> Array:
        """Whether each method is useful, and no other is both faster and more accurate."""
        if self.ranked_by is None or not self.methods:
            return np.zeros(len(self.methods), bool)
        estimate = self.estimates[self.ranked_by]
        losses = estimate.metric.loss(estimate.value)
        seconds = self.estimates["seconds"].value
        useful = self.is_useful & np.isfinite(losses + seconds)
        faster = seconds[:, None] < seconds
        as_accurate = losses[:, None] <= losses + ranking.ROUNDING * np.abs(losses)
        return useful & ~(faster & as_accurate)[useful].any(axis=0)


def _reaches_one(ratio: Estimate) -> Array:
    """Whether the interval does, or the value where there is none."""
    _, high = ratio.interval
    return np.where(np.isnan(high), ratio.value, high) >= 1 - ranking.ROUNDING
