"""Adaptive second moments: those of the elliptical Gaussian that best matches an image."""

import math
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError
from bench.core.jit import compiled, inlined

_MOST_ITERATIONS = 200
_CUTOFF = 30.0
"""The weight is exp(-15) at this squared radius."""
_FIRST_VARIANCE = 2.0
"""Of the round Gaussian that the iteration starts from, in square pixels."""
_LARGEST_CHANGE = 0.5
"""Of the moments in one step, relative to their size. A longer step is shortened to this."""
_CONVERGED_CHANGE = 1e-5
_LEAST_DETERMINANT = 1e-4
"""In pixels^4. Below it, the Gaussian has collapsed onto one pixel or one line."""
_TINY = 1e-30
"""Keeps a divisor from being zero."""


class _Sums(NamedTuple):
    """Sums of the weighted pixels, times 1 and times powers of their offsets from the centre."""

    total: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float


def adaptive_moments(stamps: Array) -> Array:
    """The ellipticity and size of each image, from its adaptive second moments.

    The moments I are those of the elliptical Gaussian weight under which the image's own moments
    are I / 2, as they are for a Gaussian image that equals the weight. Unweighted moments will not
    do, as a pseudo-Airy's have no limit. Then::

        R2 = Ixx + Iyy
        e1 + i e2 = (Ixx - Iyy + 2i Ixy) / (R2 + 2 sqrt(Ixx Iyy - Ixy^2))

    so that |e| = (1 - q) / (1 + q) for an axis ratio q.

    Parameters
    ----------
    stamps : ndarray
        (n, rows, columns) images without sky, each with a star near its middle.

    Returns
    -------
    ndarray
        (n, 3): e1, e2, and R2 in square pixels. A row is NaN where the moments do not converge,
        or a pixel near the star is masked or NaN.

    Raises
    ------
    InputError
        If the stamps do not have three axes.
    """
    images = as_floats(stamps, "stamps", np.float32)
    if images.ndim != 3:
        raise InputError(f"stamps must be (n, rows, columns), not {images.shape}")
    moments = np.full((len(images), 3), np.nan)
    _measure(images, moments)
    xx, xy, yy = moments.T
    r2 = xx + yy
    denominator = r2 + 2 * np.sqrt(xx * yy - xy**2)
    e1 = (xx - yy) / denominator
    e2 = 2 * xy / denominator
    return np.column_stack([e1, e2, r2])


@compiled
def _measure(stamps: Array, moments: Array) -> None:
    """Write Ixx, Ixy and Iyy into the row of each stamp for which they converge."""
    for n in range(len(stamps)):
        y0 = (stamps.shape[1] - 1) / 2
        x0 = (stamps.shape[2] - 1) / 2
        xx = yy = _FIRST_VARIANCE
        xy = 0.0
        for _ in range(_MOST_ITERATIONS):
            sums = _weighted_sums(stamps[n], x0, y0, xx, xy, yy)
            if not sums.total > 0:
                break
            # For a Gaussian this step, four times the mismatch, lands on the answer at once.
            step_xx = 4 * sums.xx / sums.total - 2 * xx
            step_xy = 4 * sums.xy / sums.total - 2 * xy
            step_yy = 4 * sums.yy / sums.total - 2 * yy
            step_length = abs(step_xx) + 2 * abs(step_xy) + abs(step_yy)
            change = step_length / math.sqrt(xx * yy - xy * xy)
            share = min(1.0, _LARGEST_CHANGE / (change + _TINY))
            xx += share * step_xx
            xy += share * step_xy
            yy += share * step_yy
            x0 += 2 * sums.x / sums.total
            y0 += 2 * sums.y / sums.total
            if not (xx > 0 and xx * yy - xy * xy > _LEAST_DETERMINANT):
                break
            if change < _CONVERGED_CHANGE:
                moments[n, 0], moments[n, 1], moments[n, 2] = xx, xy, yy
                break


@inlined
def _weighted_sums(stamp: Array, x0: float, y0: float, xx: float, xy: float, yy: float) -> _Sums:
    """The sums under the Gaussian at (x0, y0) that has these second moments."""
    determinant = xx * yy - xy * xy
    a = yy / determinant
    b = -xy / determinant
    c = xx / determinant
    reach_x = math.sqrt(_CUTOFF * xx)
    reach_y = math.sqrt(_CUTOFF * yy)
    first_column = max(0, int(x0 - reach_x))
    stop_column = min(stamp.shape[1], int(x0 + reach_x) + 2)
    first_row = max(0, int(y0 - reach_y))
    stop_row = min(stamp.shape[0], int(y0 + reach_y) + 2)

    total = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for row in range(first_row, stop_row):
        dx = first_column - x0
        dy = row - y0
        # Along a row the Gaussian follows from two multiplications a pixel.
        weight = math.exp(-0.5 * (a * dx * dx + 2 * b * dx * dy + c * dy * dy))
        ratio = math.exp(-a * (dx + 0.5) - b * dy)
        curvature = math.exp(-a)
        for column in range(first_column, stop_column):
            value = weight * stamp[row, column]
            total += value
            sum_x += value * dx
            sum_y += value * dy
            sum_xx += value * dx * dx
            sum_xy += value * dx * dy
            sum_yy += value * dy * dy
            weight *= ratio
            ratio *= curvature
            dx += 1
    return _Sums(total, sum_x, sum_y, sum_xx, sum_xy, sum_yy)
