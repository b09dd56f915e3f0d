"""The Levenberg-Marquardt fit of one star, with analytic derivatives.

The parameters are x, y, e1, e2, fwhm, 1 / beta, the peak and the sky. In 1 / beta the Gaussian is
at a finite distance, and the error surface is nearly a parabola.
"""

import math

import numpy as np

from bench.core.arrays import Array
from bench.core.jit import compiled, inlined
from bench.science.psf.profiles import AIRY, NODES, WEIGHTS, metric, nodes_needed, profile

PARAMETERS = 8
X, Y, E1, E2, FWHM, WINGS, PEAK, SKY = range(PARAMETERS)
LEAST_WINGS, MOST_WINGS = 1 / 50, 1 / 1.1
_MOST_ITERATIONS = 40
_FINENESS = 8.0


@compiled
def fit_star(
    stamp: Array, radius: float, p: Array, errors: Array, room: Array
) -> tuple[float, int, bool]:
    """Improve `p` on the finite pixels within `radius` of its start, and fill in its errors.

    Returns the residuals' RMS, the number of pixels, and whether the fit converged.
    """
    normal, trial_normal, factor = room[0], room[1], room[2]
    trial, step, slopes = room[3, 0], room[3, 1], room[3, 2]
    window, damping, converged = (p[X], p[Y], radius), 1e-3, False
    count = _accumulate(stamp, window, p, normal, slopes)
    for iteration in range(_MOST_ITERATIONS if count > 2 * PARAMETERS else 0):
        if not _factorise(normal, damping, factor):
            break
        _solve(factor, normal[PARAMETERS], step)
        # At a bound, the wings are held and the other parameters go on.
        if p[WINGS] == (LEAST_WINGS if step[WINGS] < 0 else MOST_WINGS):
            curvature = normal[WINGS, WINGS]
            normal[WINGS, WINGS] *= 1e12
            _factorise(normal, damping, factor)
            normal[WINGS, WINGS] = curvature
            _solve(factor, normal[PARAMETERS], step)
        gain = 0.0
        for i in range(PARAMETERS):
            trial[i], gain = p[i] + step[i], gain + step[i] * normal[PARAMETERS, i]
        trial[WINGS] = min(max(trial[WINGS], LEAST_WINGS), MOST_WINGS) if p[WINGS] else 0.0
        squares = normal[PARAMETERS, PARAMETERS]
        # Done when the step is a seventh of an error bar, or is lost in rounding. The bar is
        # lowered slowly, as the pseudo-Airy's kink can keep a fit circling its minimum.
        converged = (
            gain * (1 + damping) < 0.02 * 1.15**iteration * squares / count + 1e-13 * p[PEAK] ** 2
        )
        sound = trial[E1] ** 2 + trial[E2] ** 2 < 0.8 and 0.3 < trial[FWHM] < 4 * radius
        if sound and not converged:
            _accumulate(stamp, window, trial, trial_normal, slopes)
        if sound and (converged or trial_normal[PARAMETERS, PARAMETERS] <= squares):
            for i in range(PARAMETERS):
                p[i] = trial[i]
            if converged:
                break
            normal, trial_normal, damping = trial_normal, normal, damping / 10
        else:
            damping, converged = max(10 * damping, 1e-2), False
    variance = normal[PARAMETERS, PARAMETERS] / max(count - PARAMETERS, 1)
    converged &= _factorise(normal, 0.0, factor)
    for i in range(PARAMETERS):
        for j in range(PARAMETERS):
            trial[j] = i == j
        _solve(factor, trial, step)
        errors[i] = math.sqrt(variance * step[i]) if converged else np.nan
    return math.sqrt(variance), count, converged


@compiled
def _accumulate(
    stamp: Array, window: tuple[float, float, float], p: Array, normal: Array, d: Array
) -> int:
    """J'J, with the residuals as J's last column. `d` is scratch."""
    e1, e2, fwhm, wings, peak = p[E1], p[E2], p[FWHM], p[WINGS], p[PEAK]
    beta = 1 / wings if wings else AIRY
    a, b, c = metric(e1, e2, fwhm, beta)
    square = e1 * e1 + e2 * e2
    unit = (a + c) / (2 * (1 + square))
    widening = math.log(2) * 2**wings / (2**wings - 1) if wings else 0.0
    for i in range(PARAMETERS + 1):
        for j in range(PARAMETERS + 1):
            normal[i, j] = 0.0
    (x0, y0, radius), count = window, 0
    for row in range(max(0, int(y0 - radius)), min(stamp.shape[0], int(y0 + radius) + 1)):
        for column in range(max(0, int(x0 - radius)), min(stamp.shape[1], int(x0 + radius) + 1)):
            if (column - x0) ** 2 + (row - y0) ** 2 > radius**2 or not math.isfinite(
                stamp[row, column]
            ):
                continue
            value, by_beta, mx, my, mxx, mxy, myy = _pixel(
                column - p[X], row - p[Y], p, a, b, c, beta
            )
            by_scale = a * mxx + 2 * b * mxy + c * myy
            shared = 2 * (unit * (mxx + myy) + by_scale / (1 - square))
            d[X], d[Y] = -2 * peak * (a * mx + b * my), -2 * peak * (b * mx + c * my)
            d[E1], d[E2] = (
                peak * (e1 * shared - 2 * unit * (mxx - myy)),
                peak * (e2 * shared - 4 * unit * mxy),
            )
            d[FWHM], d[WINGS] = (
                -2 * peak * by_scale / fwhm,
                peak * (by_scale * widening - by_beta * beta**2),
            )
            d[PEAK], d[SKY], d[PARAMETERS] = value, 1.0, stamp[row, column] - peak * value - p[SKY]
            for i in range(PARAMETERS + 1):
                for j in range(PARAMETERS + 1):
                    normal[i, j] += d[i] * d[j]
            count += 1
    if not wings:
        normal[WINGS, WINGS] = 1.0
    return count


@inlined
def _pixel(
    x: float, y: float, p: Array, a: float, b: float, c: float, beta: float
) -> tuple[float, float, float, float, float, float, float]:
    """Over one pixel: the profile, its derivative by beta, and the moments of that by s."""
    count = nodes_needed(x, y, p[E1], p[E2], p[FWHM], beta, _FINENESS)
    value = by_beta = mx = my = mxx = mxy = myy = 0.0
    for i in range(count):
        for j in range(count):
            dx, dy, weight = (
                x + NODES[count, j],
                y + NODES[count, i],
                WEIGHTS[count, i] * WEIGHTS[count, j],
            )
            height, slope, change = profile(a * dx * dx + 2 * b * dx * dy + c * dy * dy, beta)
            value, by_beta, slope = (
                value + weight * height,
                by_beta + weight * change,
                weight * slope,
            )
            mx, my = mx + slope * dx, my + slope * dy
            mxx, mxy, myy = mxx + slope * dx * dx, mxy + slope * dx * dy, myy + slope * dy * dy
    return value, by_beta, mx, my, mxx, mxy, myy


@compiled
def _factorise(normal: Array, damping: float, factor: Array) -> bool:
    for i in range(PARAMETERS):
        for j in range(i + 1):
            entry = normal[i, j] * (1 + damping * (i == j))
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if i == j and not entry > 0:
                return False
            factor[i, j] = math.sqrt(entry) if i == j else entry / factor[j, j]
    return True


@compiled
def _solve(factor: Array, right: Array, out: Array) -> None:
    for i in range(PARAMETERS):
        entry = right[i]
        for k in range(i):
            entry -= factor[i, k] * out[k]
        out[i] = entry / factor[i, i]
    for i in range(PARAMETERS - 1, -1, -1):
        for k in range(i + 1, PARAMETERS):
            out[i] -= factor[k, i] * out[k]
        out[i] /= factor[i, i]
