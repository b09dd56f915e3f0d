"""Finding sources in an image, and cutting stamps around them."""

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.statistics import robust_sigma
from bench.science.psf.profiles import STAMP_PIXELS

_DETECTION_SIGMAS = 10.0


def cut_stamps(image: Array, positions: Array) -> tuple[Array, Array]:
    """Stamps around positions that count from 1, NaN beyond the image, and their exact middles."""
    far = 10.0 * max(image.shape)
    corners = np.round(
        np.clip(np.nan_to_num(positions, nan=-far), -far, far) - (STAMP_PIXELS + 1) / 2
    )
    stamps = np.full((len(corners), STAMP_PIXELS, STAMP_PIXELS), np.nan, np.float32)
    for stamp, (x, y) in zip(stamps, corners.astype(int), strict=True):
        part = image[max(y, 0) : max(y + STAMP_PIXELS, 0), max(x, 0) : max(x + STAMP_PIXELS, 0)]
        stamp[max(-y, 0) :, max(-x, 0) :][: part.shape[0], : part.shape[1]] = part
    return stamps, corners + (STAMP_PIXELS + 1) / 2 + 0 * positions


def find_sources(image: Array) -> Array:
    """The positions of isolated, significant maxima."""
    filled = np.where(np.isfinite(image), image, np.nanmedian(image[::7, ::7]))
    smooth = ndimage.gaussian_filter(filled, 1.2)
    smooth -= ndimage.uniform_filter(filled, 65)
    level = np.median(smooth[::7, ::7])
    noise = robust_sigma(smooth[::7, ::7], positive=False)
    highest = smooth == ndimage.maximum_filter(smooth, 31)
    y, x = np.nonzero(
        highest & (smooth > level + max(_DETECTION_SIGMAS * noise, 1e-4 * smooth.max()))
    )
    return np.column_stack([x, y]) + 1.0
