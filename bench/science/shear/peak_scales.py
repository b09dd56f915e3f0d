"""The peaks of a convergence map, scale by scale."""

import itertools

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.science.shear.aperture import find_peaks

SCALES_PIXELS = (1, 2, 4, 8)
"""Each band is the map smoothed by a Gaussian of half this sigma, less that smoothed by this."""


def bands(kappa: Array) -> list[Array]:
    """The map in each band of scales. It is mirrored at its edges."""
    sigmas = (SCALES_PIXELS[0] / 2, *SCALES_PIXELS)
    smoothed = [scipy.ndimage.gaussian_filter(kappa.astype(float), sigma) for sigma in sigmas]
    return [finer - coarser for finer, coarser in itertools.pairwise(smoothed)]


def peak_heights(images: list[Array], counted: Array | bool = True) -> list[Array]:
    """For each of a map's `bands`, those of its peaks that lie in the `counted` pixels."""
    return [band[find_peaks(band) & counted] for band in images]


def counts_above(heights: Array, thresholds: Array) -> Array:
    """How many exceed each threshold."""
    return np.sum(heights[:, None] > thresholds, axis=0)
