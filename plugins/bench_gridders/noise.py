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
        sums, squares = self.stream(targets, kernel), self.stream(targets, _squared(kernel))
        level = NoiseLevel()
        for chunk in chunks:
            sums.add(chunk)
            squares.add(_rows_of(chunk))
            level.add(chunk)
        values, weights = sums.result(), sums.weights()
        # A channel that lacks some of the samples has less weight, and is noisier by as much.
        by_channel = weights.reshape(len(weights), -1)
        by_channel = by_channel[:, :1] if by_channel.strides[1] == 0 else by_channel
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = (squares.weights() / np.abs(by_channel).max(axis=1))[:, None] / np.abs(
                by_channel
            )
        return {
            "values": values,
            "weights": weights,
            "noise": noise_of(values, gains, level.variances()),
        }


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
    """(targets, 1): the variance that a linear gridder leaves of samples of variance 1 / weight."""
    rows = _rows_of(samples)
    sigmas = np.where(np.isfinite(rows.values), np.float32(1), np.float32(np.nan))
    if rows.weights is not None:
        sigmas /= np.sqrt(np.where(rows.weights > 0, rows.weights, np.nan)).astype(np.float32)
    batches = math.ceil(_DRAWS * len(sigmas) / _MOST_DRAWN_VALUES)
    rng = np.random.default_rng(0)
    squares = []
    for _ in range(min(batches, _DRAWS)):
        signs = 2 * rng.integers(2, size=(len(sigmas), math.ceil(_DRAWS / batches)), dtype="i1") - 1
        drawn = gridder.grid(replace(rows, values=sigmas[:, None] * signs), targets, kernel)
        squares.append(np.mean(drawn.astype(float) ** 2, axis=1, keepdims=True))
    return np.mean(squares, axis=0)


def noise_of(values: Array, gains: Array, variances: Array | None) -> Array | None:
    """Like the values, from the channels' variances and the (targets, 1 or channels) gains."""
    if variances is None:
        return None
    noise = np.sqrt(gains, dtype=values.dtype) * np.sqrt(variances).astype(values.dtype)
    noise = noise.reshape(values.shape)
    np.copyto(noise, np.nan, where=np.isnan(values))
    return noise


def _rows_of(samples: Samples) -> Samples:
    """The samples as a map, in which each has the weight of its best channel."""
    values, weights = samples.values, samples.weights
    if values.ndim == 1:
        return samples
    if weights is not None and weights.ndim > 1:
        weights = np.fmax.reduce(np.where(np.isfinite(values), weights, 0), axis=1)
    return replace(samples, values=np.fmax.reduce(values, axis=1), weights=weights)


def _squared(kernel: Kernel) -> Kernel:
    if kernel.name.startswith("gauss"):
        return replace(kernel.widened(0.5**0.5), radius=kernel.radius)
    return Kernel.radial(lambda distance: kernel.profile(distance) ** 2, kernel.radius)
