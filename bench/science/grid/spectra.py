"""Spectra moved onto other channels, and averaged."""

import numpy as np

from bench.core.arrays import Array

_WHOLE_CHANNEL = 1e-3
"""An edge this near to one of the input's is taken to be on it."""
_LEAST_COVERED_SHARE = 0.5


def resampled(spectra: Array, edges: Array) -> Array:
    """The mean of each spectrum between new edges, which conserves its integral.

    `spectra` is (n, ..., channels). `edges` is (n, new channels + 1), in units in which the input's
    channel i reaches from i to i + 1. A channel that is mostly NaN or beyond the input is NaN.
    """
    channels = spectra.shape[-1]
    nearest = np.round(edges)
    edges = np.where(np.abs(edges - nearest) < _WHOLE_CHANNEL, nearest, edges)
    edges = edges.reshape(len(edges), *[1] * (spectra.ndim - 2), -1)
    inside = np.clip(edges, 0, channels)
    index = np.minimum(inside.astype(np.int64), channels - 1)

    def integrals(heights: Array) -> Array:
        below = np.cumsum(heights, axis=-1, dtype=float) - heights
        at_edges = np.take_along_axis(below, index, -1)
        at_edges += np.take_along_axis(heights, index, -1) * (inside - index)
        return np.diff(at_edges, axis=-1)

    present = np.isfinite(spectra)
    covered = np.diff(inside, axis=-1) if present.all() else integrals(present)
    widths = np.abs(np.diff(edges, axis=-1))
    is_covered = (np.abs(covered) >= _LEAST_COVERED_SHARE * widths) & (widths > 0)
    means = integrals(np.where(present, spectra, 0)) / np.where(is_covered, covered, np.nan)
    return means.astype(spectra.dtype)


def averaged(
    spectra: Array, count: int, weights: Array | None = None
) -> tuple[Array, Array | None]:
    """The means of each `count` channels that have values; with weights, also their own."""
    grouped = spectra.reshape(*spectra.shape[:-1], -1, count)
    own = np.ones((), spectra.dtype) if weights is None else weights.reshape(grouped.shape)
    own = np.where(np.isfinite(grouped) & np.isfinite(own), own, 0)
    total = own.sum(axis=-1)
    means = np.sum(np.nan_to_num(grouped) * own, axis=-1) / np.where(total > 0, total, np.nan)
    return means.astype(spectra.dtype), None if weights is None else total / count
