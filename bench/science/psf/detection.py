"""Finding sources in an image, and cutting stamps around them."""

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.statistics import robust_sigma
from bench.science.psf.profiles import STAMP_PIXELS

_DETECTION_SIGMAS = 10.0
_LEAST_SHARE_OF_BRIGHTEST = 1e-4
"""The threshold in an image without noise."""
_SMOOTHING_SIGMA_PIXELS = 1.2
_BACKGROUND_BOX_PIXELS = 65
_ISOLATION_BOX_PIXELS = 31
"""A source is the highest point of a box this wide."""
_SAMPLE = np.s_[::7, ::7]
"""Enough of an image's pixels for its level and its noise."""
_STAMP_MIDDLE = (STAMP_PIXELS + 1) / 2
"""In pixels that count from 1."""


def cut_stamps(image: Array, positions: Array) -> tuple[Array, Array]:
    """Stamps around positions that count from 1, NaN beyond the image, and their exact middles."""
    # A missing or absurd position is moved to one off the image that an integer can hold.
    far = 10.0 * max(image.shape)
    bounded = np.clip(np.nan_to_num(positions, nan=-far), -far, far)
    corners = np.round(bounded - _STAMP_MIDDLE)

    stamps = np.full((len(corners), STAMP_PIXELS, STAMP_PIXELS), np.nan, np.float32)
    for stamp, (x, y) in zip(stamps, corners.astype(int), strict=True):
        rows = slice(max(y, 0), max(y + STAMP_PIXELS, 0))
        columns = slice(max(x, 0), max(x + STAMP_PIXELS, 0))
        part = image[rows, columns]
        height, width = part.shape
        first_row = max(-y, 0)
        first_column = max(-x, 0)
        stamp[first_row : first_row + height, first_column : first_column + width] = part

    middles = np.where(np.isfinite(positions), corners + _STAMP_MIDDLE, np.nan)
    return stamps, middles


def find_sources(image: Array) -> Array:
    """The (n, 2) x and y, counting from 1, of isolated and significant maxima."""
    filled = np.where(np.isfinite(image), image, np.nanmedian(image[_SAMPLE]))
    smooth = ndimage.gaussian_filter(filled, _SMOOTHING_SIGMA_PIXELS)
    smooth -= ndimage.uniform_filter(filled, _BACKGROUND_BOX_PIXELS)

    level = np.median(smooth[_SAMPLE])
    noise = robust_sigma(smooth[_SAMPLE], positive=False)
    least_height = max(_DETECTION_SIGMAS * noise, _LEAST_SHARE_OF_BRIGHTEST * smooth.max())
    significant = smooth > level + least_height
    isolated = smooth == ndimage.maximum_filter(smooth, _ISOLATION_BOX_PIXELS)
    y, x = np.nonzero(isolated & significant)
    return np.column_stack([x, y]) + 1.0
