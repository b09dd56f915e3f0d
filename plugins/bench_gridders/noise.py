"""A map with its standard error, for gridders that are linear in the samples' values."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bench import Array, Kernel, Samples, Targets
from bench_gridders.noise_level import NoiseLevel

Products = dict[str, Any]
_DRAWS = 32
_MOST_DRAWN_VALUES = 2**25


class WeightedMean:
    """For a gridder whose `stream` sums a kernel K. Its variance is sum(w K^2) / sum(w K)^2."""

    stream: Any

    def with_noise(self, chunks: Iterable[Samples], targets: Targets, kernel: Kernel) -> Products:
        """Grid samples that come in chunks, and say how noisy the result is.

        Parameters
        ----------
        chunks : iterable of Samples
            The measurements. Their noise is taken to be independent, with variances in inverse
            proportion to their weights, and is measured from their neighbours.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            The weight as a function of a sample's offset from a target.

        Returns
        -------
        dict
            `values`, `weights` and `noise`, each (targets,) or (targets, channels). `noise` is None
            if the samples are too few to tell.
        """
        sums = self.stream(targets, kernel)
        # Channels that are weighted and flagged alike share one map of squares.
        squares: dict[int, Any] = {}
        level = NoiseLevel()
        for chunk in chunks:
            sums.add(chunk)
            level.add(chunk)
            own = _as_map(chunk) or chunk
            if own.values.ndim not in squares:
                squares[own.values.ndim] = self._beside(sums, targets, _squared(kernel))
            squares[own.values.ndim].add(own)
        values, weights = sums.result(), sums.weights()
        total = sum(_columns(each.weights()) for each in squares.values())
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = np.where(total > 0, total, np.nan) / np.square(_columns(weights), dtype=float)
        return {
            "values": values,
            "weights": weights,
            "noise": noise_of(values, gains, level.variances()),
        }

    def _beside(self, sums: Any, targets: Targets, kernel: Kernel) -> Any:
        """Another stream on the same targets, for a kernel of the same radius."""
        return self.stream(targets, kernel)


class LinearInValues:
    """For a gridder that needs all samples at once. Its noise is found by gridding random signs."""

    grid: Any

    def with_noise(self, chunks: Iterable[Samples], targets: Targets, kernel: Kernel) -> Products:
        """Grid samples, and say how noisy the result is, to within about 12% at each target.

        Parameters
        ----------
        chunks : iterable of Samples
            One chunk, which holds all the measurements.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            As for `grid`.

        Returns
        -------
        dict
            `values` and `noise`, as for `convolve`.
        """
        (samples,) = chunks
        values = self.grid(samples, targets, kernel)
        level = NoiseLevel()
        level.add(samples)
        gains = drawn_gains(self, samples, targets, kernel)
        return {"values": values, "noise": noise_of(values, gains, level.variances())}


def drawn_gains(gridder: Any, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
    """(targets, 1 or channels): the variance that a linear gridder leaves of 1 / weight."""
    count = len(samples.lon)
    weights = np.ones(count) if samples.weights is None else samples.weights
    is_known = np.isfinite(samples.values).reshape(count, -1)
    by_channel = np.where(is_known, weights.reshape(count, -1).astype(np.float32), np.nan).T
    found: dict[bytes, Array] = {}
    columns = []
    for own in by_channel:
        if (key := own.tobytes()) not in found:
            channel = Samples(samples.lon, samples.lat, own, np.nan_to_num(own))
            found[key] = _drawn(gridder, channel, targets, kernel)
        columns.append(found[key])
    return np.column_stack(columns if len(found) > 1 else columns[:1])


def _drawn(gridder: Any, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
    weights = np.asarray(samples.weights)
    if not weights.any():
        return np.full(len(targets.lon), np.nan)
    sigmas = np.where(weights > 0, weights, np.nan) ** -0.5
    batches = math.ceil(_DRAWS * len(sigmas) / _MOST_DRAWN_VALUES)
    rng = np.random.default_rng(0)
    squares = []
    for _ in range(min(batches, _DRAWS)):
        signs = 2 * rng.integers(2, size=(len(sigmas), math.ceil(_DRAWS / batches)), dtype="i1") - 1
        noise = Samples(samples.lon, samples.lat, sigmas[:, None] * signs, weights)
        squares.append(np.mean(gridder.grid(noise, targets, kernel).astype(float) ** 2, axis=1))
    return np.mean(squares, axis=0)


def noise_of(values: Array, gains: Array, variances: Array | None) -> Array | None:
    """Like the values, from the channels' variances and the (targets, 1 or channels) gains."""
    if variances is None:
        return None
    noise = np.empty_like(values)
    sigmas = np.sqrt(variances).astype(values.dtype)
    np.multiply(np.sqrt(gains, dtype=values.dtype), sigmas, out=noise.reshape(len(noise), -1))
    np.copyto(noise, np.nan, where=np.isnan(values))
    return noise


def _as_map(samples: Samples) -> Samples | None:
    """One channel that stands for all; None if they are weighted or flagged differently."""
    values, weights = samples.values, samples.weights
    if values.ndim == 1:
        return samples
    if weights is not None and weights.ndim > 1:
        return None
    is_known = np.isfinite(values)
    if not (is_known.all() or np.array_equal(is_known.all(axis=1), is_known.any(axis=1))):
        return None
    return replace(samples, values=values[:, 0])


def _columns(weights: Array) -> Array:
    """(targets, channels), or (targets, 1) if all channels share them."""
    columns = weights.reshape(len(weights), -1)
    return columns[:, :1] if columns.strides[1] == 0 else columns


def _squared(kernel: Kernel) -> Kernel:
    if kernel.name.startswith("gauss"):
        return replace(kernel.widened(0.5**0.5), radius=kernel.radius)
    return Kernel.radial(lambda distance: kernel.profile(distance) ** 2, kernel.radius)
