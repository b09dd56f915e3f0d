"""Cutting stamps out of an image."""

import numpy as np

from bench.core.arrays import Array
from bench.science.psf.profiles import STAMP_PIXELS


def cut_stamps(image: Array, positions: Array, size: int = STAMP_PIXELS) -> tuple[Array, Array]:
    """Stamps around positions that count from 1, NaN beyond the image, and their exact middles."""
    middle = (size + 1) / 2
    # A missing or absurd position is moved to one off the image that an integer can hold.
    far = 10.0 * max(image.shape)
    bounded = np.clip(np.nan_to_num(positions, nan=-far), -far, far)
    corners = np.round(bounded - middle)

    stamps = np.full((len(corners), size, size), np.nan, np.float32)
    for stamp, (x, y) in zip(stamps, corners.astype(int), strict=True):
        rows = slice(max(y, 0), max(y + size, 0))
        columns = slice(max(x, 0), max(x + size, 0))
        part = image[rows, columns]
        height, width = part.shape
        first_row = max(-y, 0)
        first_column = max(-x, 0)
        stamp[first_row : first_row + height, first_column : first_column + width] = part

    middles = np.where(np.isfinite(positions), corners + middle, np.nan)
    return stamps, middles
