"""Rows that list one galaxy again, which would make the noise seem lower than it is."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.units import ARCSEC_PER_DEG

_REACH_ARCSEC = 0.5
_NEIGHBOURS = 4
_FEWEST_PAIRS = 20
_LEAST_CORRELATION = 0.5
_GALAXIES_PER_ESTIMATE = 250
_LEAST_FACTOR = 0.02
_CLEAR_SIGMAS = 5.0
_LEAST_RELATIVE_RMS = 0.04
"""Less variation than this changes no S/N by more than 2%."""


def galaxy_of_row(lon: Array, lat: Array, shapes: Array) -> Array:
    """A number for each row, from 0, which is shared by the rows of one galaxy.

    Rows with the same position and shape are one galaxy. So are rows within half an arcsecond, as
    from overlapping tiles, if such rows' shapes are clearly correlated.
    """
    order = np.lexsort((shapes.imag, shapes.real, lat, lon))
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.any([np.diff(values[order]) != 0 for values in (lon, lat, shapes)], axis=0)
    distinct = order[is_new]
    copy_of = np.empty(len(order), np.int64)
    copy_of[order] = np.cumsum(is_new) - 1
    return _remeasured(lon[distinct], lat[distinct], shapes[distinct])[copy_of]


def _remeasured(lon: Array, lat: Array, shapes: Array) -> Array:
    count = len(lon)
    vectors = sphere.unit_vectors(lon, lat)
    reach = np.radians(_REACH_ARCSEC / ARCSEC_PER_DEG)
    tree = KDTree(vectors, balanced_tree=False)
    _, near = tree.query(vectors, _NEIGHBOURS, distance_upper_bound=reach)
    first, rank = np.nonzero((near < count) & (near != np.arange(count)[:, None]))
    second = near[first, rank]
    if len(first) < 2 * _FEWEST_PAIRS:
        return np.arange(count)
    centred = shapes - shapes.mean()
    covariance = np.mean((centred[first] * centred[second].conj()).real)
    if covariance <= _LEAST_CORRELATION * np.mean(np.abs(centred[first]) ** 2):
        return np.arange(count)
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    _, galaxy = connected_components(links, directed=False)
    return galaxy


def relative_variance(
    pixels: Array, ellipticity: Array, expected: Array, shape: tuple[int, int]
) -> tuple[Array, float]:
    """The galaxies' variance over the expected one: each pixel's over the typical, and the typical.

    The first is 1 unless it clearly varies. The second is below 1 where the shear itself is strong.
    """
    size = shape[0] * shape[1]
    counts = np.bincount(pixels, minlength=size)
    sums = np.bincount(pixels, ellipticity.real, size) + 1j * np.bincount(
        pixels, ellipticity.imag, size
    )
    # About the pixel's own mean, so that a cluster's shear is not taken for noise.
    company = counts[pixels]
    centre = np.where(company > 1, sums[pixels] / company, ellipticity.mean())
    ratios = np.abs(ellipticity - centre) ** 2 / expected * company / np.maximum(company - 1, 1)
    typical = float(ratios.mean())
    ratios /= ratios.mean() or 1.0

    per_pixel = len(pixels) / np.count_nonzero(counts)
    sigma_pixels = np.sqrt(_GALAXIES_PER_ESTIMATE / (4 * np.pi * per_pixel))

    def smoothed(values: Array, sigma: float = sigma_pixels) -> Array:
        return ndimage.gaussian_filter(values.reshape(shape).astype(float), sigma, mode="constant")

    observed = counts.reshape(shape) > 0
    nearby = smoothed(counts)[observed]
    local = smoothed(np.bincount(pixels, ratios, size))[observed] / nearby
    # The square of a Gaussian kernel is one that is narrower by the root of 2.
    squared_kernel = smoothed(counts, sigma_pixels / np.sqrt(2)) / (4 * np.pi * sigma_pixels**2)
    chance = ratios.var() * (1 + 1 / per_pixel) * squared_kernel[observed] / nearby**2

    excess = np.mean((local - 1) ** 2) - chance.mean()
    estimates = len(pixels) / _GALAXIES_PER_ESTIMATE
    error = chance.mean() * np.sqrt(2 / estimates)
    factors = np.ones(shape)
    if excess > max(_CLEAR_SIGMAS * error, _LEAST_RELATIVE_RMS**2):
        shrunk = 1 + (local - 1) * excess / (excess + chance)
        factors[observed] = np.maximum(shrunk, _LEAST_FACTOR)
    return factors, typical
