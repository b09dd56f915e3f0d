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
_FEWEST_PATCHES = 5


class NoiseLevel:
    """It takes in chunks of samples, and is not moved by sources that fill a minority of them."""

    def __init__(self) -> None:
        self._total: Array | float = 0.0
        self._rows: Array | float = 0.0
        self._patches = _FIRST_PATCHES

    def add(self, samples: Samples) -> None:
        """Measure one chunk."""
        found = [_variances(samples, band, self._patches) for band in _bands(samples)]
        variances = np.vstack([np.empty((0, samples.values[0].size)), *found])
        if len(variances):
            self._patches = _LATER_PATCHES
            medians = np.ma.median(np.ma.masked_invalid(variances), axis=0).filled(0)
            known = np.isfinite(variances).sum(axis=0) >= min(_FEWEST_PATCHES, len(variances))
            self._total = self._total + len(samples.lon) * known * medians
            self._rows = self._rows + len(samples.lon) * known

    def variances(self) -> Array | None:
        """Of a sample of weight 1, in each channel; None if the samples are too few to tell."""
        if not np.any(self._rows):
            return None
        known = np.asarray(self._rows) > 0
        found = self._total / np.where(known, self._rows, np.nan)
        return np.where(known, found, np.median(found[known]))


def _bands(samples: Samples) -> list[Array]:
    """The rows of each, in an order that does not depend on theirs."""
    lon, lat = samples.lon, samples.lat
    some = lat[:: len(lat) // _GLANCED_SAMPLES + 1]
    some = some[np.isfinite(some)]
    if not len(some):
        return []
    count = min(len(lat) // _BAND_SAMPLES + 1, _BANDS)
    reach = min(_BAND_SAMPLES / len(lat), 1 / count) / 2
    bands = []
    for middle in (np.arange(count) + 0.5) / count:
        low, high = np.quantile(some, np.clip([middle - reach, middle + reach], 0, 1))
        rows = np.flatnonzero((lat >= low) & (lat <= high))
        rows = rows[np.isfinite(lon[rows])]
        # A scan line may hold far more samples than a band should.
        bands.append(rows[np.lexsort((lat[rows], lon[rows]))][: 2 * _BAND_SAMPLES])
    return [rows for rows in bands if len(rows) > 3]


def _variances(samples: Samples, rows: Array, patches: int) -> Array:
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

    values = samples.values[rows[nearest]].reshape(*nearest.shape, -1).astype(float)
    spreads = np.ones((*nearest.shape, 1))
    if samples.weights is not None:
        weights = samples.weights[rows[nearest]].reshape(*nearest.shape, -1).astype(float)
        spreads = 1 / np.where(weights > 0, weights, np.nan)
    # The fit ignores the weights, so that one serves all channels, and none affects another.
    bases, strengths, _ = np.linalg.svd(terms, full_matrices=False)
    bases *= (strengths > _FLAT_SHARE * strengths[:, :1])[:, None, :]
    to_residuals = np.eye(count) - bases @ bases.swapaxes(1, 2)
    squares = np.sum((to_residuals @ (values - values[:, :1])) ** 2, axis=1)
    expected = np.einsum("pii,pic->pc", to_residuals, spreads)
    # Satterthwaite's degrees of freedom, and the median of a chi-squared by Wilson and Hilferty.
    freedom = expected**2 / np.sum(spreads * (to_residuals**2 @ spreads), axis=1)
    return squares / (expected * (1 - 2 / (9 * freedom)) ** 3)
