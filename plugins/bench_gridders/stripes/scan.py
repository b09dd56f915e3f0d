"""Samples in the order of their scan lines, laid in a plane."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

import bench
from bench import Array, Samples

_WIDEST_RADIUS_DEG = 60.0
_GLANCED_SAMPLES = 20_000
_FEWEST_SAMPLES = 50
_HEADINGS = 36
_LEAST_HEADING_SHARE = 0.01
_CROSSING_DEG = 15.0
_LEAST_CROSSING_SHARE = 0.05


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
    """(n, channels), with a channel's gaps bridged along the line."""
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
        values = _bridged(values[rows], is_known[rows])
        weights = weights[rows]
        weights /= np.median(weights[:: len(rows) // _GLANCED_SAMPLES + 1])
        return cls(
            rows, lon, lat, _plane(lon, lat), line, _ticks(time[rows], line), values, weights
        )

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
        """Whether each line runs at an angle to the commonest heading."""
        moves, shares = self.headings
        squares = np.add.reduceat(self.steps**2, self.starts[:-1])
        return (
            np.abs(np.angle(squares * moves[shares.argmax()].conj() ** 2, deg=True))
            > 2 * _CROSSING_DEG
        )

    @property
    def has_crossings(self) -> bool:
        """Whether a fair share of the samples are on such lines."""
        return bool(self.is_across[self.line].mean() >= _LEAST_CROSSING_SHARE)

    def patch(self, most: int) -> Self:
        """No more than about so many samples, around the middle."""
        if len(self.line) <= most:
            return self
        some = self.places[:: len(self.line) // _GLANCED_SAMPLES + 1]
        middle = some[np.abs(some - np.median(some, axis=0)).sum(axis=1).argmin()]
        reach = np.quantile(np.abs(some - middle).max(axis=1), most / len(self.line))
        x, y = (np.abs(self.places[:, axis] - middle[axis]) <= reach for axis in (0, 1))
        inside = np.flatnonzero(x & y)
        # A line that leaves the patch and comes back counts as two.
        line = _renumbered(self.line[inside] + inside - np.arange(len(inside)))
        ticks = self.ticks[inside]
        ticks = ticks - ticks[np.searchsorted(line, line)]
        names = ("rows", "lon", "lat", "places", "values", "weights")
        return replace(self, line=line, ticks=ticks, **{n: getattr(self, n)[inside] for n in names})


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


def _bridged(values: Array, is_known: Array) -> Array:
    for channel in np.flatnonzero(~is_known.all(axis=0)):
        known = np.flatnonzero(is_known[:, channel])
        own = values[:, channel]
        own[:] = np.interp(np.arange(len(own)), known, own[known]) if len(known) else 0
    return values


def _ticks(time: Array, line: Array) -> Array:
    steps = np.diff(time)[np.diff(line) == 0]
    usual = np.median(steps[:_GLANCED_SAMPLES])
    # A clock that is coarser than the samples tells no more than their order.
    ticks = time / usual if usual > 0 else np.arange(len(time), dtype=float)
    return ticks - ticks[np.searchsorted(line, np.arange(line[-1] + 1))][line]
