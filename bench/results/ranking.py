"""Means over fields with paired-bootstrap intervals, and ranks with ties.

Every resample draws the same fields for all methods, so that a hard field, which is hard for all
of them, cancels in their differences.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bench.core.arrays import Array
from bench.tracks.protocol import Metric

CONFIDENCE = 0.95
RESAMPLES = 2000
MIN_FIELDS = 5
"""With fewer fields there is no interval, and ranks follow the bare means."""
_NORMAL_FIELDS = 2000
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Estimate:
    """One metric of several methods on one group of fields."""

    value: Array
    """(methods,); NaN for a method that has none."""
    resamples: Array | None
    """(resamples, methods), or None where the fields are too few."""
    tail: float
    best: float | None

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        if self.resamples is None:
            return np.full_like(self.value, np.nan), np.full_like(self.value, np.nan)
        return self._bounds(self.resamples)

    def excess(self, method: int, baseline: int) -> tuple[float, float, float]:
        """How much worse a method is than another, in the metric's units, with its interval."""
        loss = self._loss(self.value)
        if self.resamples is None:
            return float(loss[method] - loss[baseline]), np.nan, np.nan
        losses = self._loss(self.resamples)
        low, high = self._bounds(losses[:, method] - losses[:, baseline])
        return float(loss[method] - loss[baseline]), float(low), float(high)

    def ratio(self, method: int, baseline: int) -> tuple[float, float, float]:
        """One method's value over another's, with its paired interval."""
        with np.errstate(all="ignore"):
            value = float(self.value[method] / self.value[baseline])
            if self.resamples is None:
                return value, np.nan, np.nan
            low, high = self._bounds(self.resamples[:, method] / self.resamples[:, baseline])
        return value, float(low), float(high)

    def worse(self, method: int, baseline: int) -> bool:
        """Whether the method can be told to be worse: beyond rounding, and beyond chance."""
        excess, low, _ = self.excess(method, baseline)
        return excess > _ROUNDING * abs(self.value[baseline]) and not low <= 0

    def ranks(self, handicaps: Array) -> Array:
        """Competition ranks (1, 1, 3), NaN where the metric has no direction.

        A method shares the rank of the best one that it cannot be told from. One with a larger
        handicap, such as failed jobs, always comes after one with a smaller.
        """
        ranks = np.full(len(self.value), np.nan)
        if self.best is None:
            return ranks
        loss = np.nan_to_num(self._loss(self.value), nan=np.inf)
        leader = rank = -1
        for place, method in enumerate(np.lexsort((loss, handicaps)), start=1):
            if (
                leader < 0
                or handicaps[method] != handicaps[leader]
                or np.isinf(loss[method]) != np.isinf(loss[leader])
                or self.worse(method, leader)
            ):
                leader, rank = method, place
            ranks[method] = rank
        return ranks

    def _loss(self, values: Array) -> Array:
        if self.best is None or self.best == -np.inf:
            return values
        return -values if self.best == np.inf else np.abs(values - self.best)

    def _bounds(self, resamples: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            quantile = np.nanquantile if np.isnan(resamples).any() else np.quantile
            low, high = quantile(resamples, [self.tail, 1 - self.tail], axis=0)
        return low, high


def estimate(
    values: Mapping[str, Array], strata: Array, metric: Callable[[str], Metric]
) -> dict[str, Estimate]:
    """Estimates from each metric's (fields, methods) array, in which NaN is a missing value.

    `strata` numbers each field's dataset. Fields are redrawn within their own dataset, as the mix
    of datasets is a choice and not a chance, unless a dataset has too few fields for that.
    """
    names = list(values)
    table = np.concatenate([values[name] for name in names], axis=1)
    present = np.isfinite(table)
    columns = np.concatenate([np.where(present, table, 0.0), present], axis=1)
    if np.unique(strata, return_counts=True)[1].min() < MIN_FIELDS:
        strata = np.zeros_like(strata)
    enough = len(table) >= MIN_FIELDS
    sums = columns.sum(axis=0, keepdims=True)
    if enough:
        rng = np.random.default_rng(0)
        draws = sum(_resampled_sums(columns[strata == s], rng) for s in np.unique(strata))
        sums = np.vstack([sums, draws])
    with np.errstate(all="ignore"):
        totals, counts = np.split(sums, 2, axis=1)
        means = dict(zip(names, np.split(totals / counts, len(names), axis=1), strict=True))
        derived = {name: rule(means) for name in names if (rule := metric(name).from_means)}
    tail = _tail(len(table), len(np.unique(strata))) if enough else np.nan
    estimates = {}
    for name, rows in (means | derived).items():
        rows = np.where(np.isfinite(rows), rows, np.nan)
        resamples = rows[1:].copy() if enough else None
        if resamples is not None:
            resamples[:, np.isfinite(values[name]).sum(axis=0) < MIN_FIELDS] = np.nan
        estimates[name] = Estimate(rows[0], resamples, tail, metric(name).best)
    return estimates


def _resampled_sums(columns: Array, rng: np.random.Generator) -> Array:
    count = len(columns)
    if count <= _NORMAL_FIELDS:
        return rng.multinomial(count, np.full(count, 1 / count), RESAMPLES) @ columns
    # The sum of so many draws is normal, with the covariance R'R of the centred columns.
    root = np.linalg.qr(columns - columns.mean(axis=0), mode="r")
    return columns.sum(axis=0) + rng.standard_normal((RESAMPLES, len(root))) @ root


def _tail(fields: int, strata: int) -> float:
    """The percentile that gives `CONFIDENCE` in a small sample, where the plain one is too narrow.

    It is the normal tail beyond Student's t, times the factor by which resampling shrinks a spread.
    """
    freedom = fields - strata
    student = special.stdtrit(freedom, (1 + CONFIDENCE) / 2)
    return float(special.ndtr(-student * np.sqrt(fields / freedom)))
