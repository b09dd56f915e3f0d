"""Means over fields, with their intervals.

All methods solve the same fields and share their halves, so a field that is hard for all of them
cancels when two are compared.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.core.arrays import Array
from bench.results.halves import MIN_FIELDS, Design
from bench.tracks.protocol import Metric


@dataclass(frozen=True)
class Estimate:
    """One metric of several methods on one group of fields."""

    metric: Metric
    design: Design
    value: Array
    """(methods,); NaN for a method that has none."""
    halves: Array
    """(methods, halves): the value on each half of the fields; NaN where those are too few."""

    @classmethod
    def of(cls, metric: Metric, design: Design, values: Array, fields: Array) -> "Estimate":
        """From (methods, 1 + halves) values, as `Design.sums` has them, and each one's fields."""
        values = np.where(np.isfinite(values), values, np.nan)
        halves = np.where(fields[:, None] >= MIN_FIELDS, values[:, 1:], np.nan)
        return cls(metric, design, values[:, 0], halves)

    @cached_property
    def has_interval(self) -> Array:
        """Whether each method has the fields for one."""
        return np.isfinite(self.halves).sum(axis=1) > 0

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The ends of each method's 95% interval; NaN where it has none."""
        low, high = self.design.interval(self.halves)
        least = np.where((self.halves < 0).any(axis=1), -np.inf, 0)
        return np.maximum(low, least), np.minimum(high, self.metric.most)

    def ratio(self, method: int, baseline: int) -> tuple[float, float, float]:
        """One method's value over another's, with its paired interval."""
        with np.errstate(all="ignore"):
            value = self.value[method] / self.value[baseline]
            # The smaller goes on top, where a ratio of any size keeps its digits.
            is_large = 1 < value < np.inf
            top, bottom = self.halves[[baseline, method] if is_large else [method, baseline]]
            # This rises in step with `gap`, so that the interval agrees with the ranks.
            shares = np.copysign(1, bottom) * top / (np.abs(top) + np.abs(bottom))
            ends = np.clip(self.design.interval(shares), -1 if np.any(shares < 0) else 0, 1)
            ends = ends / (1 - np.abs(ends))
            low, high = 1 / np.maximum(ends[::-1], 0) if is_large else ends
        return float(value), float(low), float(high)


def gap(loss: Array, other: Array | float) -> Array:
    """How much larger one loss is than another, from -1 to 1: their difference over their sum.

    A small gap is half of the ratio's logarithm, and a loss of 0 gives no infinity.
    """
    return (loss - other) / np.maximum(np.abs(loss) + np.abs(other), np.finfo(float).tiny)


def estimates_of(
    values: Mapping[str, Array], design: Design, metric: Callable[[str], Metric]
) -> dict[str, Estimate]:
    """From each metric's (fields, methods) array, in which NaN is a missing value."""
    found = {}
    with np.errstate(all="ignore"):
        means = {name: _means(table, design) for name, table in values.items()}
        for name, table in values.items():
            rule = metric(name).from_means
            own = rule(means) if rule else means[name]
            found[name] = Estimate.of(metric(name), design, own, np.isfinite(table).sum(axis=0))
    return found


def plain_means(table: Array) -> Array:
    """Each column's mean over its finite entries; NaN if it has none."""
    present = np.isfinite(table)
    with np.errstate(all="ignore"):
        return table.sum(axis=0, where=present) / present.sum(axis=0)


def _means(table: Array, design: Design) -> Array:
    present = np.isfinite(table)
    totals = sum(design.sums(np.where(present, table, 0)))
    return np.divide(totals, sum(design.sums(present)))
