"""How the galaxies' scatter varies over a field, as where a survey's depth or seeing changes."""

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array

_GALAXIES_PER_ESTIMATE = 250
_LEAST_FACTOR = 0.02
_CLEAR_SIGMAS = 5.0
_LEAST_RELATIVE_RMS = 0.04
"""Less variation than this changes no S/N by more than 2%."""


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
