"""Where the fit of a star starts: its sky, centre, peak and width, read off the pixels."""

import math

import numpy as np

from bench.core.arrays import Array
from bench.core.jit import compiled, inlined
from bench.science.psf.least_squares import FWHM, PEAK, SKY, X, Y

SEARCH_PIXELS = 4
"""How far from a stamp's middle its star is looked for."""
_LEAST_FWHM_PIXELS = 1.3
_TINY = 1e-300
"""Keeps a divisor from being zero."""


def edge_medians(stamps: Array) -> Array:
    """The median of the finite pixels on each stamp's edge, or 0 where there are none."""
    sides = [stamps[:, 0], stamps[:, -1], stamps[:, :, 0], stamps[:, :, -1]]
    # NaN sorts last.
    edges = np.sort(np.hstack(sides))
    middles = np.isfinite(edges).sum(axis=1) // 2
    return np.nan_to_num(edges[np.arange(len(edges)), middles])


@compiled
def guess_star(stamp: Array, p: Array) -> None:
    """Fill in the centre, the peak and the FWHM of parameters that already hold the sky.

    The centre is the centroid of the light above a quarter of the peak, and the FWHM follows from
    the area above half of it. Both are taken in a box that grows until that area stops growing.
    """
    rows, columns = stamp.shape
    x0, y0, peak = _brightest_spot(stamp, p[SKY])
    quarter_peak = 0.25 * peak
    area = 0
    for reach in range(2, min(rows, columns) // 2 + 1):
        previous_area = area
        area = 0
        sum_x = sum_y = 0.0
        total = _TINY
        for row in range(max(0, y0 - reach), min(rows, y0 + reach + 1)):
            for column in range(max(0, x0 - reach), min(columns, x0 + reach + 1)):
                excess = stamp[row, column] - p[SKY] - quarter_peak
                if 0 < excess < np.inf:
                    sum_x += excess * (column - x0)
                    sum_y += excess * (row - y0)
                    total += excess
                    if excess > quarter_peak:
                        area += 1
        if area == previous_area:
            break
    p[X] = x0 + sum_x / total
    p[Y] = y0 + sum_y / total
    p[PEAK] = peak
    p[FWHM] = max(2 * math.sqrt(area / math.pi), _LEAST_FWHM_PIXELS)


@inlined
def _brightest_spot(stamp: Array, sky: float) -> tuple[int, int, float]:
    """The x and y of the brightest 3 x 3 block near the middle, and its peak above the sky."""
    rows, columns = stamp.shape
    first_row = max(1, rows // 2 - SEARCH_PIXELS)
    stop_row = min(rows - 1, rows // 2 + SEARCH_PIXELS)
    first_column = max(1, columns // 2 - SEARCH_PIXELS)
    stop_column = min(columns - 1, columns // 2 + SEARCH_PIXELS)

    best_flux = -np.inf
    best_row = rows // 2
    best_column = columns // 2
    best_peak = 0.0
    for row in range(first_row, stop_row):
        for column in range(first_column, stop_column):
            flux = peak = 0.0
            for dy in range(-1, 2):
                for dx in range(-1, 2):
                    value = stamp[row + dy, column + dx] - sky
                    if math.isfinite(value):
                        flux += value
                        peak = max(peak, value)
            if flux > best_flux:
                best_flux = flux
                best_row = row
                best_column = column
                best_peak = peak
    return best_column, best_row, best_peak
