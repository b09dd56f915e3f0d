"""Adaptive second moments: those of the elliptical Gaussian that best matches an image."""

import math

import numpy as np

from bench.core.arrays import Array
from bench.core.jit import compiled, inlined

_MOST_ITERATIONS = 200
_CUTOFF = 30.0
"""The weight is exp(-15) at this squared radius."""


def adaptive_moments(stamps: Array) -> Array:
    """(n, 3): e1, e2 and R2 = Ixx + Iyy in square pixels; NaN where they do not converge.

    |e| = (1 - q) / (1 + q). Unweighted moments will not do, as a pseudo-Airy's have no limit.
    """
    found = np.full((len(stamps), 3), np.nan)
    _measure(np.ascontiguousarray(stamps, np.float32), found)
    xx, xy, yy = found.T
    denominator = xx + yy + 2 * np.sqrt(xx * yy - xy**2)
    return np.column_stack([(xx - yy) / denominator, 2 * xy / denominator, xx + yy])


@compiled
def _measure(stamps: Array, found: Array) -> None:
    for n in range(len(stamps)):
        y0, x0, xx, xy, yy = (stamps.shape[1] - 1) / 2, (stamps.shape[2] - 1) / 2, 2.0, 0.0, 2.0
        for _ in range(_MOST_ITERATIONS):
            total, mx, my, mxx, mxy, myy = _weighted(stamps[n], x0, y0, xx, xy, yy)
            if not total > 0:
                break
            # For a Gaussian this step, four times the mismatch, lands on the answer at once.
            steps = 4 * mxx / total - 2 * xx, 4 * mxy / total - 2 * xy, 4 * myy / total - 2 * yy
            size = (abs(steps[0]) + 2 * abs(steps[1]) + abs(steps[2])) / (
                math.sqrt(xx * yy - xy * xy)
            )
            share = min(1.0, 0.5 / (size + 1e-30))
            xx, xy, yy = xx + share * steps[0], xy + share * steps[1], yy + share * steps[2]
            x0, y0 = x0 + 2 * mx / total, y0 + 2 * my / total
            if not (xx > 0 and xx * yy - xy * xy > 1e-4):
                break
            if size < 1e-5:
                found[n, 0], found[n, 1], found[n, 2] = xx, xy, yy
                break


@inlined
def _weighted(
    stamp: Array, x0: float, y0: float, xx: float, xy: float, yy: float
) -> tuple[float, float, float, float, float, float]:
    a, b, c = yy / (xx * yy - xy * xy), -xy / (xx * yy - xy * xy), xx / (xx * yy - xy * xy)
    across, up = math.sqrt(_CUTOFF * xx), math.sqrt(_CUTOFF * yy)
    first, last = max(0, int(x0 - across)), min(stamp.shape[1], int(x0 + across) + 2)
    total = mx = my = mxx = mxy = myy = 0.0
    for row in range(max(0, int(y0 - up)), min(stamp.shape[0], int(y0 + up) + 2)):
        dx, dy = first - x0, row - y0
        # Along a row the Gaussian follows from two multiplications a pixel.
        weight = math.exp(-0.5 * (a * dx * dx + 2 * b * dx * dy + c * dy * dy))
        ratio, curvature = math.exp(-a * (dx + 0.5) - b * dy), math.exp(-a)
        for column in range(first, last):
            value = weight * stamp[row, column]
            total, mx, my = total + value, mx + value * dx, my + value * dy
            mxx, mxy, myy = mxx + value * dx * dx, mxy + value * dx * dy, myy + value * dy * dy
            weight, ratio, dx = weight * ratio, ratio * curvature, dx + 1
    return total, mx, my, mxx, mxy, myy
