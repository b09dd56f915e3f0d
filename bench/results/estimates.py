"""Means over fields, with their uncertainty from leaving out one field at a time (the jackknife).

Each field has a share in the error of each method's value. All methods solve the same fields, so a
field that is hard for all of them cancels in the differences of those shares.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.tracks.protocol import Metric

CONFIDENCE = 0.95
MIN_FIELDS = 6
"""With fewer there is no interval: of two equal methods, one wins five in five 6% of the time."""


class Spread(NamedTuple):
    """Variances, and the degrees of freedom with which they are known."""

    variance: Array
    freedom: Array

    def half_width(self) -> Array:
        """Of the confidence interval, from Student's t."""
        return scipy.special.stdtrit(self.freedom, (1 + CONFIDENCE) / 2) * np.sqrt(self.variance)


@dataclass(frozen=True)
class Design:
    """How a group's fields fall into datasets. The fields come dataset by dataset."""

    counts: Array
    """The number of fields of each dataset."""
    overlaps: Array
    """For each dataset of cross-validation folds, held-out over training stars; otherwise 0."""

    @cached_property
    def datasets(self) -> list[slice]:
        """The rows of each dataset."""
        stops = np.cumsum(self.counts)
        return [slice(stop - count, stop) for stop, count in zip(stops, self.counts, strict=True)]

    def spread(self, shares: Array, squares: Callable[[Array], Array]) -> Spread:
        """The variance from the fields' shares; `squares` sums those of one stratum's.

        The mix of datasets is a choice and not a chance, so each is a stratum, unless one has too
        few fields for that. Folds that share their stars vary together, which multiplies their
        variance by 1 + folds x overlap (Nadeau & Bengio 2003).
        """
        inflations = 1 + self.counts * self.overlaps
        strata = list(zip(self.datasets, inflations, strict=True))
        if self.counts.min() < MIN_FIELDS:
            strata = [(slice(None), inflations.max())]
        variance = uncertainty = np.zeros(())
        with np.errstate(all="ignore"):
            for rows, inflation in strata:
                freedom = np.float64(len(shares[rows]) - 1)
                centred = shares[rows] - shares[rows].mean(axis=0)
                part = inflation * (1 + 1 / freedom) * squares(centred)
                variance = variance + part
                uncertainty = uncertainty + part**2 / freedom
            # Satterthwaite's rule, as one dataset may hold most of the variance.
            return Spread(variance, np.where(uncertainty > 0, variance**2 / uncertainty, 1.0))

    def spread_of_each(self, shares: Array) -> Spread:
        """Of each column's value."""
        return self.spread(shares, lambda centred: np.sum(centred**2, axis=0))

    def spread_of_pairs(self, shares: Array) -> Spread:
        """Of the difference between each two columns' values, as square matrices."""

        def squares_of_differences(centred: Array) -> Array:
            products = centred.T @ centred
            own = products.diagonal()
            return np.maximum(own[:, None] + own - 2 * products, 0)

        return self.spread(shares, squares_of_differences)


@dataclass(frozen=True)
class Estimate:
    """One metric of several methods on one group of fields."""

    metric: Metric
    design: Design
    value: Array
    """(methods,); NaN for a method that has none."""
    shares: Array
    """(fields, methods): each field's share in the error; NaN where the fields are too few."""
    relative: bool
    """Whether the shares are of the value's logarithm, as suits a positive quantity."""
    least: float = -np.inf
    """0 for a quantity that no field has below 0."""

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        """The ends of each method's 95% interval; NaN where it has none."""
        half_width = self.design.spread_of_each(self.shares).half_width()
        with np.errstate(over="ignore"):
            if self.relative:
                low, high = self.value / np.exp(half_width), self.value * np.exp(half_width)
            else:
                low, high = self.value - half_width, self.value + half_width
        return np.maximum(low, self.least), np.minimum(high, self.metric.most)

    def ratio(self, method: int, baseline: int) -> tuple[float, float, float]:
        """One method's value over another's, with its paired interval."""
        pair = [method, baseline]
        with np.errstate(all="ignore"):
            value = self.value[method] / self.value[baseline]
            own, other = self.shares[:, pair].T
            if self.relative:
                factor = np.exp(self.design.spread_of_each(own - other).half_width())
                return float(value), float(value / factor), float(value * factor)
            shares = (own - value * other) / self.value[baseline]
            half_width = self.design.spread_of_each(shares).half_width()
        return float(value), float(value - half_width), float(value + half_width)


def estimates_of(
    values: Mapping[str, Array], design: Design, metric: Callable[[str], Metric]
) -> dict[str, Estimate]:
    """From each metric's (fields, methods) array, in which NaN is a missing value."""
    means = {}
    left_out = {}
    for name, table in values.items():
        means[name], left_out[name] = means_leaving_out(table)
    found = {}
    with np.errstate(all="ignore"):
        for name, table in values.items():
            if rule := metric(name).from_means:
                value, without = rule(means), rule(left_out)
            else:
                value, without = means[name], left_out[name]
            value = np.where(np.isfinite(value), value, np.nan)
            is_signed = bool(np.any(table < 0))
            relative = not (is_signed or np.any(value <= 0) or np.any(without <= 0))
            shifts = np.log(value / without) if relative else value - without
            counts = np.isfinite(table).sum(axis=0)
            shares = np.where(counts >= MIN_FIELDS, shifts * (counts - 1) / counts, np.nan)
            least = -np.inf if is_signed or metric(name).best == 0 else 0.0
            found[name] = Estimate(metric(name), design, value, shares, relative, least)
    return found


def means_leaving_out(table: Array) -> tuple[Array, Array]:
    """Each column's mean over its finite entries, and that mean without each row in turn."""
    present = np.isfinite(table)
    filled = np.where(present, table, 0.0)
    # Summed from both ends, as taking a huge entry from the total would leave only rounding.
    others = np.zeros_like(filled)
    others[1:] += np.cumsum(filled[:-1], axis=0)
    others[:-1] += np.cumsum(filled[:0:-1], axis=0)[::-1]
    counts = present.sum(axis=0)
    with np.errstate(all="ignore"):
        return filled.sum(axis=0) / counts, others / (counts - present)
