"""Halves of a group's fields, from which every interval and every test is read.

A statistic is worked out again on each subset of the fields, and its interval is the middle 95% of
those values (Hartigan 1969). For the difference of two methods this is the sign-flip test. No
variance is estimated, so a worse answer can only raise both ends of an interval.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from bench.core.arrays import Array

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2
MIN_FIELDS = 6
"""With fewer there is no interval: of two equal methods, one wins five in five 6% of the time."""
_MOST_HALVES = 2**12 - 1
_BLOCKS_IN_ALL = 256
_FEWEST_BLOCKS = 12
"""Many fields are drawn in blocks, which costs next to no power, and bounds the work."""
_THINNER_MIXED_TAIL = 3
"""Halves that keep the mix of datasets reach less far; found by `tools/error_rates.py`."""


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

    @property
    def independent_fields(self) -> float:
        """How many fields that share no stars would tell as much as these do."""
        return self.counts.sum() / self._widening**2

    @property
    def outruns_its_halves(self) -> bool:
        """Whether the fields are independent, and have more subsets than are drawn."""
        return not self.overlaps.any() and self.counts.sum() > np.log2(_MOST_HALVES + 1)

    def sums(self, table: Array) -> Iterator[Array]:
        """For each dataset, the (columns, 1 + halves) sums of a (fields, columns) table.

        The first sum is over all of the dataset's fields.
        """
        for rows, (starts, weights) in zip(self.datasets, self._halves, strict=True):
            yield np.add.reduceat(table[rows], starts, dtype=float).T @ weights

    def lower_end(self, halves: Array) -> Array:
        """Of the interval of a statistic whose last axis has its value on each half, or NaN.

        Folds that share their stars vary together, which multiplies their variance by
        1 + folds x overlap (Nadeau & Bengio 2003). So their interval ends further out in the tail.
        Where that is beyond the last half, the tail is stretched instead. Only then can a worse
        answer lower this end a little.
        """
        ordered = np.sort(halves, axis=-1)
        tail = float(self._widened(TAIL))
        if tail * (halves.shape[-1] + 1) >= 1:
            return _quantile(ordered, tail)
        # From below the median, as a wild field is in half of the halves.
        pivot = _quantile(ordered, 0.5 - 0.5 / np.sqrt(self._freedom + 1))
        return pivot + self._widening * (_quantile(ordered, TAIL) - pivot)

    def interval(self, halves: Array) -> tuple[Array, Array]:
        """Both ends, as for `lower_end`."""
        return self.lower_end(halves), 0.0 - self.lower_end(-halves)

    def far_tail(self, chance: Array) -> Array:
        """The share of the halves that stands for a chance well below that of an interval."""
        return self._widened(chance) / (_THINNER_MIXED_TAIL if _keeps_mix(self.counts) else 1)

    def _widened(self, tail: Array | float) -> Array:
        """The share of the halves that stands for this chance, as folds vary together."""
        deviate = scipy.special.stdtrit(self._freedom, tail)
        return scipy.special.stdtr(self._freedom, self._widening * deviate)

    @cached_property
    def _widening(self) -> float:
        return np.sqrt(np.max(1 + self.counts * self.overlaps))

    @cached_property
    def _freedom(self) -> int:
        return max(self.counts.sum() - 1, 1)

    @cached_property
    def _halves(self) -> list[tuple[Array, Array]]:
        return _halves(tuple(self.counts.tolist()))


@lru_cache(maxsize=4)
def _halves(counts: tuple[int, ...]) -> list[tuple[Array, Array]]:
    """For each dataset, the first field of each block, and the (blocks, 1 + halves) weights.

    The mix of datasets is a choice and not a chance, so each keeps its weight in every half, unless
    one has too few fields for that.
    """
    most_blocks = max(_FEWEST_BLOCKS, _BLOCKS_IN_ALL // len(counts))
    blocks = [min(count, most_blocks) for count in counts]
    chosen = np.split(_subsets(sum(blocks)), np.cumsum(blocks)[:-1])
    found = []
    for count, weights in zip(counts, chosen, strict=True):
        starts = np.arange(len(weights)) * count // len(weights)
        if _keeps_mix(counts):
            weights = weights | ~weights.any(axis=0)
            weights = weights * count / (np.diff(starts, append=count) @ weights)
        found.append((starts, weights.astype(float)))
    return found


def _keeps_mix(counts: Sequence[int] | Array) -> bool:
    return len(counts) > 1 and min(counts) >= MIN_FIELDS


def _subsets(size: int) -> Array:
    """(size, 1 + halves) booleans: the whole set, then its subsets, or some if they are many."""
    if 2**size - 1 <= _MOST_HALVES:
        subsets = (np.arange(1, 2**size) >> np.arange(size)[:, None]) % 2 == 1
    else:
        subsets = np.random.default_rng(0).integers(2, size=(size, _MOST_HALVES), dtype=bool)
    return np.column_stack([np.ones(size, bool), subsets])


def _quantile(ordered: Array, share: float) -> Array:
    """n sorted values cut the line into n + 1 equally likely parts. NaN comes last."""
    count = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
    place = np.maximum(share * (count + 1) - 1, 0)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=-1)
    return (below + (above - below) * (place % 1))[..., 0]
