"""Samples in the order of their scan lines, laid in a plane."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

import bench
from bench import Array, Samples

_WIDEST_RADIUS_DEG = 60.0
_GLANCED_SAMPLES = 20_000
_FEWEST_SAMPLES = 50
_HEADINGS = 36
_LEAST_HEADING_SHARE = 0.01
_HEADING_SAMPLES = 7
_CROSSING_DEG = 15.0
_LEAST_CROSSING_SHARE = 0.05
_BRIDGED_SAMPLES = 2
"""A channel's gap of no more than so many is filled from both sides."""


@dataclass(frozen=True)
class Scan:
    """The usable samples, line after line."""

    rows: Array
    """Which of the given samples they are."""
    lon: Array
    lat: Array
    places: Array
    """(n, 2), in degrees. The first axis is that along which they spread most."""
    line: Array
    """Numbered from 0, in order."""
    ticks: Array
    """The time since the line's start, in the usual steps between samples."""
    values: Array
    """(n, channels), all finite."""
    is_known: Array
    """(n, channels): whether a value was measured, or lies in a short gap between such."""
    weights: Array
    """(n,), with a median of 1."""

    @classmethod
    def of(cls, samples: Samples) -> Self | None:
        """None if no usable samples lie on lines."""
        if samples.line is None:
            return None
        values = samples.values.reshape(len(samples.lon), -1)
        is_known = np.isfinite(values)
        weights = np.ones(len(values))
        if samples.weights is not None:
            own = np.nan_to_num(samples.weights).reshape(len(values), -1)
            is_known &= own > 0
            weights = own.mean(axis=1, dtype=float)
        time = np.arange(len(values), dtype=float) if samples.time is None else samples.time
        rows = np.flatnonzero(is_known.any(axis=1) & np.isfinite(samples.lon + samples.lat + time))
        rows = _in_order(rows, samples.line, time)
        line = _renumbered(samples.line[rows])
        if len(rows) < _FEWEST_SAMPLES or line[-1] + 1 > len(rows) / 2:
            return None
        lon, lat = samples.lon[rows], samples.lat[rows]
        values, is_known = _bridged(values[rows], is_known[rows])
        weights = weights[rows]
        weights /= np.median(weights[:: len(rows) // _GLANCED_SAMPLES + 1])
        ticks = _ticks(time[rows], line)
        return cls(rows, lon, lat, _plane(lon, lat), line, ticks, values, is_known, weights)

    @cached_property
    def starts(self) -> Array:
        """The first sample of each line, and then the number of all."""
        return np.searchsorted(self.line, np.arange(self.line[-1] + 2))

    @cached_property
    def steps(self) -> Array:
        """Each sample's move in a tick, as a complex number. It is taken over two steps."""
        count = len(self.line)
        here = np.arange(count)
        before = np.maximum(here - 1, self.starts[self.line])
        after = np.minimum(here + 1, self.starts[self.line + 1] - 1)
        places = self.places @ [1, 1j]
        return (places[after] - places[before]) / np.maximum(
            self.ticks[after] - self.ticks[before], 1
        )

    @cached_property
    def headings(self) -> tuple[Array, Array]:
        """The usual moves in a tick, whichever way along a line, and the share of each."""
        squares = self.steps[:: len(self.line) // _GLANCED_SAMPLES + 1] ** 2
        kinds = np.round(np.angle(squares) / (2 * np.pi) * _HEADINGS).astype(int) % _HEADINGS
        shares = np.bincount(kinds) / len(kinds)
        common = np.flatnonzero(shares >= _LEAST_HEADING_SHARE)
        means = [
            np.median(own.real) + 1j * np.median(own.imag)
            for own in (squares[kinds == k] for k in common)
        ]
        return np.sqrt(np.array(means)), shares[common] / shares[common].sum()

    @cached_property
    def is_across(self) -> Array:
        """Whether each sample moves at an angle to the commonest heading."""
        moves, shares = self.headings
        turns = self.steps**2 * moves[shares.argmax()].conj() ** 2
        # Pointing jitters, so a heading is that of several steps.
        along, across = (
            scipy.ndimage.uniform_filter1d(each, _HEADING_SAMPLES)
            for each in (turns.real, turns.imag)
        )
        return np.abs(np.arctan2(across, along)) > np.radians(2 * _CROSSING_DEG)

    @property
    def has_crossings(self) -> bool:
        """Whether a fair share of the samples do."""
        return bool(self.is_across.mean() >= _LEAST_CROSSING_SHARE)

    def flagged_alike(self) -> list["Channels"]:
        """The channels in sets that lack the same samples, with the largest set first.

        One is left out if it has too few samples, or has lost the lines that cross.
        """
        sets: dict[bytes, list[int]] = {}
        is_whole = np.asarray(self.is_known.all(axis=0))
        for channel in np.flatnonzero(np.ptp(self.values, axis=0) > 0).tolist():
            flags = b"" if is_whole[channel] else np.packbits(self.is_known[:, channel]).tobytes()
            sets.setdefault(flags, []).append(channel)
        found = []
        for flags, numbers in sets.items():
            inside = np.flatnonzero(self.is_known[:, numbers[0]])
            if len(inside) < _FEWEST_SAMPLES:
                continue
            own = replace(self, values=self.values[:, numbers], is_known=self.is_known[:, numbers])
            if flags:
                own = own._only(inside, self.line[inside])
            if flags and self.has_crossings and not own.has_crossings:
                bench.warn("some channels are flagged in one direction, and keep their own drifts")
            else:
                found.append(Channels(inside, np.array(numbers), own))
        return sorted(found, key=lambda each: -each.scan.values.size)

    def patch(self, most: int) -> Self:
        """No more than about so many samples, around the middle."""
        if len(self.line) <= most:
            return self
        some = self.places[:: len(self.line) // _GLANCED_SAMPLES + 1]
        middle = some[np.abs(some - np.median(some, axis=0)).sum(axis=1).argmin()]
        reach = np.quantile(np.abs(some - middle).max(axis=1), most / len(self.line))
        x, y = (np.abs(self.places[:, axis] - middle[axis]) <= reach for axis in (0, 1))
        inside = np.flatnonzero(x & y)
        # A line that leaves the patch and comes back counts as two: the samples that were left out
        # before each one are added to its line's number.
        left_out = inside - np.arange(len(inside))
        return self._only(inside, self.line[inside] + left_out)

    def _only(self, inside: Array, labels: Array) -> Self:
        line = _renumbered(labels)
        ticks = self.ticks[inside]
        ticks = ticks - ticks[np.searchsorted(line, line)]
        names = ("rows", "lon", "lat", "places", "values", "is_known", "weights")
        return replace(self, line=line, ticks=ticks, **{n: getattr(self, n)[inside] for n in names})


class Channels(NamedTuple):
    """Some of a scan's channels, at the samples that they have."""

    inside: Array
    """Which of the scan's samples those are."""
    numbers: Array
    scan: Scan

    def add_to(self, whole: Array, own: Array) -> None:
        """Add numbers like their values to numbers like the whole scan's."""
        if len(self.inside) == len(whole):
            whole[:, self.numbers] += own
        else:
            whole[np.ix_(self.inside, self.numbers)] += own


def _in_order(rows: Array, line: Array, time: Array) -> Array:
    line_steps, time_steps = np.diff(line[rows]), np.diff(time[rows])
    if np.all((line_steps > 0) | ((line_steps == 0) & (time_steps >= 0))):
        return rows
    return rows[np.lexsort((time[rows], line[rows]))]


def _renumbered(labels: Array) -> Array:
    return np.cumsum(np.diff(labels, prepend=labels[:1]) != 0)


def _plane(lon: Array, lat: Array) -> Array:
    some = slice(None, None, len(lon) // _GLANCED_SAMPLES + 1)
    places = bench.stereographic(lon, lat, bench.mean_direction(lon[some], lat[some]))
    if not np.abs(places).max() < _WIDEST_RADIUS_DEG:
        raise bench.Skip(f"the scan reaches over {_WIDEST_RADIUS_DEG:g} degrees from its middle")
    variances, axes = np.linalg.eigh(np.cov(places[some].T))
    return places @ axes[:, ::-1] if variances[1] > 2 * variances[0] else places


def _bridged(values: Array, is_known: Array) -> tuple[Array, Array]:
    long_gap = np.ones(_BRIDGED_SAMPLES + 1)
    for channel in np.flatnonzero(~is_known.all(axis=0)):
        known = np.flatnonzero(is_known[:, channel])
        own = values[:, channel]
        own[:] = np.interp(np.arange(len(own)), known, own[known]) if len(known) else 0
        is_known[:, channel] = ~scipy.ndimage.binary_opening(~is_known[:, channel], long_gap)
    return values, is_known


def _ticks(time: Array, line: Array) -> Array:
    steps = np.diff(time)[np.diff(line) == 0]
    usual = np.median(steps[:_GLANCED_SAMPLES])
    # A clock that is coarser than the samples tells no more than their order.
    ticks = time / usual if usual > 0 else np.arange(len(time), dtype=float)
    return ticks - ticks[np.searchsorted(line, np.arange(line[-1] + 1))][line]
