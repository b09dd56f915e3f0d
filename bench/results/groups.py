"""The standings of the methods on one group of datasets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.core.arrays import Array
from bench.results import ranking
from bench.results.estimates import Estimate
from bench.results.scores import SCORE


@dataclass(frozen=True)
class Group:
    """The standings on one dataset, on the datasets with one tag, or on all."""

    name: str
    datasets: list[str]
    fields: int
    methods: list[str]
    """Those that did not skip every field."""
    finished: Array
    failed: Array
    unmeasured: Array
    """How many fields gave each method no ranking loss."""
    estimates: dict[str, Estimate]
    losses: list[str]
    """The metrics whose losses rank its datasets."""
    ranked_by: str | None
    """`score`; where the null is not known, the metric that its datasets share, if any."""
    controls: dict[str, dict[str, float]]
    """The metrics of each control that is known."""
    over_chance: Estimate | None
    """The loss over that of the same answers against another sky, where the track measures it."""

    @cached_property
    def handicaps(self) -> Array:
        """Failures weigh most; then fields without a loss, as such a mean is over easier ones."""
        return self.failed * (self.fields + 1) + self.unmeasured

    def ranks(self, metric: str) -> Array:
        """Each method's rank by one metric."""
        return ranking.ranks(self.estimates[metric], self.handicaps)

    def order(self) -> list[int]:
        """The indices of the methods, best first."""
        if self.ranked_by is None:
            return list(range(len(self.methods)))
        estimate = self.estimates[self.ranked_by]
        return list(np.lexsort((estimate.metric.loss(estimate.value), self.handicaps)))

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
            fails |= _reaches_one(self.over_chance) | _is_fixed(self.over_chance)
        return fails

    @cached_property
    def on_front(self) -> Array:
        """Whether each method is useful, and no other is both faster and more accurate."""
        if self.ranked_by is None or not self.methods:
            return np.zeros(len(self.methods), bool)
        estimate = self.estimates[self.ranked_by]
        losses = estimate.metric.loss(estimate.value)
        seconds = self.estimates["seconds"].value
        useful = (self.handicaps == self.handicaps.min()) & ~self.no_better_than_null
        useful &= np.isfinite(losses + seconds)
        faster = seconds[:, None] < seconds
        as_accurate = losses[:, None] <= losses + ranking.ROUNDING * np.abs(losses)
        return useful & ~(faster & as_accurate)[useful].any(axis=0)


def _reaches_one(ratio: Estimate) -> Array:
    """Whether the interval does, or the value where there is none."""
    _, high = ratio.interval
    return np.where(np.isnan(high), ratio.value, high) >= 1 - ranking.ROUNDING


def _is_fixed(ratio: Estimate) -> Array:
    """Whether it is the same on every field, as for a fixed answer where fields share one sky."""
    spread = ratio.design.spread_of_each(ratio.shares)
    return (spread.variance < ranking.ROUNDING**4) & (ratio.value > ranking.ROUNDING)
