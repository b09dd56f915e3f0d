"""The noise of samples, from how they scatter about a quadratic through their neighbours."""

import numpy as np

from bench import Array, Samples

_NEIGHBOURS = 12
_BANDS = 3
"""Of latitude. Neighbours are looked for within these alone, which is quick for any number."""
_BAND_SAMPLES = 1200
_FIRST_PATCHES = 400
_LATER_PATCHES = 40
"""In each band of the first chunk, and of the others."""
_GLANCED_SAMPLES = 50_000
_FLAT_SHARE = 1e-4
"""Neighbours that spread less than this across their line cannot tell a slope across it."""
_LEAST_PATCH_SHARE = 0.2
_BLOCK_VALUES = 2**16


class NoiseLevel:
    """It takes in chunks of samples, and is not moved by sources that fill a minority of them."""

    def __init__(self) -> None:
        self._total: Array | float = 0.0
        self._rows: Array | float = 0.0
        self._patches = _FIRST_PATCHES

    def add(self, samples: Samples) -> None:
        """Measure one chunk."""
        is_usable: Array = np.isfinite(samples.values).reshape(len(samples.lon), -1)
        if samples.weights is not None:
            is_usable &= samples.weights.reshape(len(samples.lon), -1) > 0
        self._measure(samples, np.asarray(is_usable.any(axis=1)), slice(None))
        # One flagged neighbour voids a patch, so a channel with many is measured on its own rows.
        for channel in np.flatnonzero(np.logical_not(self._rows) & is_usable.any(axis=0)):
            self._measure(samples, is_usable[:, channel], slice(channel, channel + 1))
        if np.any(self._rows):
            self._patches = _LATER_PATCHES

    def _measure(self, samples: Samples, is_usable: Array, channels: slice) -> None:
        bands = _bands(samples.lon, np.where(is_usable, samples.lat, np.nan))
        if not bands:
            return
        found = np.vstack([_variances(samples, b, channels, self._patches) for b in bands])
        medians = np.ma.median(np.ma.masked_invalid(found), axis=0).filled(0)
        rows = np.zeros(samples.values[0].size)
        rows[channels] = is_usable.sum() * (np.isfinite(found).mean(axis=0) >= _LEAST_PATCH_SHARE)
        self._rows = self._rows + rows
        rows[channels] *= medians
        self._total = self._total + rows

    def variances(self) -> Array | None:
        """Of a sample of weight 1, in each channel; None if the samples are too few to tell."""
        if not np.any(self._rows):
            return None
        known = np.asarray(self._rows) > 0
        found = self._total / np.where(known, self._rows, np.nan)
        return np.where(known, found, np.median(found[known]))


def _bands(lon: Array, lat: Array) -> list[Array]:
    """The rows of each, in an order that does not depend on theirs."""
    known = lat[np.isfinite(lat)]
    if not len(known):
        return []
    some = known[:: len(known) // _GLANCED_SAMPLES + 1]
    count = min(len(known) // _BAND_SAMPLES + 1, _BANDS)
    reach = min(_BAND_SAMPLES / len(known), 1 / count) / 2
    bands = []
    for middle in (np.arange(count) + 0.5) / count:
        low, high = np.quantile(some, np.clip([middle - reach, middle + reach], 0, 1))
        rows = np.flatnonzero((lat >= low) & (lat <= high))
        rows = rows[np.isfinite(lon[rows])]
        # A scan line may hold far more samples than a band should.
        bands.append(rows[np.lexsort((lat[rows], lon[rows]))][: 2 * _BAND_SAMPLES])
    return [rows for rows in bands if len(rows) > 3]


def _variances(samples: Samples, rows: Array, channels: slice, patches: int) -> Array:
    """(patches, channels), scaled so that their median is the variance."""
    lon, lat = np.radians(samples.lon[rows]), np.radians(samples.lat[rows])
    middles = np.arange(0, len(rows), len(rows) // patches + 1)
    east = ((lon - lon[middles, None] + np.pi) % (2 * np.pi) - np.pi) * np.cos(lat[middles, None])
    north = lat - lat[middles, None]
    count = min(_NEIGHBOURS, len(rows))
    nearest = np.argpartition(east**2 + north**2, count - 1, axis=1)[:, :count]
    x, y = (np.take_along_axis(each, nearest, axis=1) for each in (east, north))
    size = np.hypot(x, y).max(axis=1, keepdims=True) + 1e-300
    x, y = x / size, y / size
    terms = np.stack([x**0, x, y, x * x, x * y, y * y][: 6 if count == _NEIGHBOURS else 1], axis=-1)

    # The fit ignores the weights, so that one serves all channels, and none affects another.
    bases, strengths, _ = np.linalg.svd(terms, full_matrices=False)
    bases *= (strengths > _FLAT_SHARE * strengths[:, :1])[:, None, :]
    to_residuals = np.eye(count) - bases @ bases.swapaxes(1, 2)
    values = samples.values.reshape(len(samples.lon), -1)[:, channels]
    weights = np.ones(1) if samples.weights is None else samples.weights
    weights = weights[:, channels] if weights.ndim > 1 else weights[:, None]
    weights = np.broadcast_to(weights, (len(values), weights.shape[1]))
    found = []
    step = _BLOCK_VALUES // (count * values.shape[1]) + 1
    for start in range(0, len(middles), step):
        own = rows[nearest[start : start + step]]
        found.append(_of_patches(to_residuals[start : start + step], values[own], weights[own]))
    return np.vstack(found)


def _of_patches(to_residuals: Array, values: Array, weights: Array) -> Array:
    spreads = 1 / np.where(weights > 0, weights.astype(float), np.nan)
    squares = np.sum((to_residuals @ (values - values[:, :1])) ** 2, axis=1)
    expected = np.einsum("pii,pic->pc", to_residuals, spreads)
    # Satterthwaite's degrees of freedom, and the median of a chi-squared by Wilson and Hilferty.
    freedom = expected**2 / np.sum(spreads * (to_residuals**2 @ spreads), axis=1)
    return squares / (expected * (1 - 2 / (9 * freedom)) ** 3)
