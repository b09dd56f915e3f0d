"""The Levenberg-Marquardt fit of one star, with analytic derivatives.

The parameters are x, y, e1, e2, fwhm, 1 / beta, the peak and the sky. In 1 / beta the Gaussian is
at a finite distance, and the error surface is nearly a parabola.
"""

import math
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.jit import compiled, inlined
from bench.science.psf.profiles import AIRY, NODES, WEIGHTS, nodes_needed, profile, quadratic_form

PARAMETERS = 8
X, Y, E1, E2, FWHM, WINGS, PEAK, SKY = range(PARAMETERS)
"""The place of each parameter in `p`. `WINGS` is 1 / beta, and stays 0 for a pseudo-Airy."""
LEAST_WINGS = 1 / 50
MOST_WINGS = 1 / 1.1

_RESIDUAL = PARAMETERS
"""The place of the residuals, which are one more column of the Jacobian J.

That row of J'J then holds the right side of the normal equations, and ends in the sum of squares.
"""
_COLUMNS = PARAMETERS + 1
_FINENESS = 8.0
"""Nodes across the narrowest width of the model, in its core."""

_MOST_ITERATIONS = 40
_LEAST_PIXELS = 2 * PARAMETERS + 1
_FIRST_DAMPING = 1e-3
_DAMPING_FACTOR = 10
_LEAST_DAMPING_AFTER_FAILURE = 1e-2
_HOLDING_STIFFNESS = 1e12
"""A parameter whose curvature is multiplied by this does not move."""

_TOLERANCE = 0.02
"""A fall in chi-squared this small is a step of a seventh of an error bar."""
_TOLERANCE_GROWTH = 1.15
"""For each iteration, as the pseudo-Airy's kink can keep a fit circling its minimum."""
_ROUNDING = 1e-13
"""A fall in the sum of squares below this many squared peaks is lost in rounding."""
_TINY = 1e-200
"""Keeps a divisor from being zero."""

_MOST_E_SQUARED = 0.8
_LEAST_FWHM_PIXELS = 0.3
_MOST_FWHM_RADII = 4
"""In radii of the window."""


class Workspace(NamedTuple):
    """The scratch arrays of a fit, which a kernel cannot allocate for itself."""

    normal: Array
    """J'J at the current parameters."""
    trial_normal: Array
    """J'J at the trial parameters."""
    cholesky: Array
    """The lower factor of the damped J'J."""
    photons: Array
    """J'J with each pixel weighted by the variance that the star's own photons add."""
    trial: Array
    step: Array
    jacobian_row: Array
    unit_vector: Array
    inverse_column: Array


class Pixels(NamedTuple):
    """A stamp, and how far each of its pixels is to be trusted."""

    values: Array
    scales: Array
    """The typical noise over each pixel's own, without the star."""
    gain: float
    """Electrons for each unit of the values; 0 if that is not known."""
    frees_wings: bool
    """Whether they can tell the wings. If not, those stay as they are."""


class _Window(NamedTuple):
    """The circle of pixels that are fitted."""

    x: float
    y: float
    radius: float


class _PixelIntegrals(NamedTuple):
    """Over one pixel: the profile, its derivative by beta, and the moments of that by s."""

    value: float
    by_beta: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float


def new_workspace() -> Workspace:
    """Scratch arrays for any number of fits, one after another."""
    return Workspace(
        normal=np.zeros((_COLUMNS, _COLUMNS)),
        trial_normal=np.zeros((_COLUMNS, _COLUMNS)),
        cholesky=np.zeros((PARAMETERS, PARAMETERS)),
        photons=np.zeros((_COLUMNS, _COLUMNS)),
        trial=np.zeros(PARAMETERS),
        step=np.zeros(PARAMETERS),
        jacobian_row=np.zeros(_COLUMNS),
        unit_vector=np.zeros(PARAMETERS),
        inverse_column=np.zeros(PARAMETERS),
    )


@compiled
def fit_star(
    stamp: Pixels, radius: float, p: Array, errors: Array, work: Workspace
) -> tuple[float, float, int, bool]:
    """Improve `p` on the finite pixels within `radius` of its start, and fill in its errors.

    Returns the residuals' RMS, the star's S/N, the number of pixels, and whether the fit converged.
    """
    normal = work.normal
    trial_normal = work.trial_normal
    trial = work.trial
    window = _Window(p[X], p[Y], radius)
    damping = _FIRST_DAMPING
    converged = False
    pixels = _accumulate(stamp, window, p, normal, work.jacobian_row, False)

    iterations = _MOST_ITERATIONS if pixels >= _LEAST_PIXELS else 0
    for iteration in range(iterations):
        if not _find_step(normal, damping, p[WINGS], work.cholesky, work.step):
            break
        fall = _take_step(p, work.step, normal, trial)
        squares = normal[_RESIDUAL, _RESIDUAL]
        tolerance = _TOLERANCE * _TOLERANCE_GROWTH**iteration
        least_fall = tolerance * squares / pixels + _ROUNDING * p[PEAK] ** 2
        converged = fall * (1 + damping) < least_fall

        accepted = _is_plausible(trial, radius)
        if accepted and not converged:
            _accumulate(stamp, window, trial, trial_normal, work.jacobian_row, False)
            accepted = trial_normal[_RESIDUAL, _RESIDUAL] <= squares
        if not accepted:
            damping = max(_DAMPING_FACTOR * damping, _LEAST_DAMPING_AFTER_FAILURE)
            converged = False
            continue
        for i in range(PARAMETERS):
            p[i] = trial[i]
        if converged:
            break
        normal, trial_normal = trial_normal, normal
        damping /= _DAMPING_FACTOR

    freedom = max(pixels - PARAMETERS, 1)
    variance = normal[_RESIDUAL, _RESIDUAL] / freedom
    converged &= _factorise(normal, 0.0, work.cholesky)
    sky_variance = variance
    if converged and stamp.gain:
        _accumulate(stamp, window, p, work.photons, work.jacobian_row, True)
        sky_variance = max(variance - work.photons[_RESIDUAL, _RESIDUAL] / pixels, 0.0)
    for i in range(PARAMETERS):
        errors[i] = np.nan
        if converged:
            own_variance = sky_variance * _inverse_diagonal(i, work)
            if stamp.gain:
                own_variance += _photon_variance(work)
            errors[i] = math.sqrt(own_variance)
    # That of the peak alone, beside the sky. An undersampled star's peak and width trade off.
    information = normal[PEAK, PEAK] - normal[PEAK, SKY] ** 2 / max(normal[SKY, SKY], _TINY)
    snr = p[PEAK] * math.sqrt(max(information, 0.0) / max(variance, _TINY))
    return math.sqrt(variance), snr, pixels, converged


@inlined
def _photon_variance(work: Workspace) -> float:
    """c' (J' V J) c, for the column c of the inverse of J'J that was last solved for."""
    total = 0.0
    for i in range(PARAMETERS):
        for j in range(PARAMETERS):
            total += work.inverse_column[i] * work.photons[i, j] * work.inverse_column[j]
    return total


@compiled
def _find_step(normal: Array, damping: float, wings: float, cholesky: Array, step: Array) -> bool:
    """Solve the damped normal equations for `step`, and say whether they have a solution."""
    if not _factorise(normal, damping, cholesky):
        return False
    _solve(cholesky, normal[_RESIDUAL], step)
    # At a bound, the wings are held and the other parameters go on.
    bound_ahead = LEAST_WINGS if step[WINGS] < 0 else MOST_WINGS
    if wings == bound_ahead:
        curvature = normal[WINGS, WINGS]
        normal[WINGS, WINGS] *= _HOLDING_STIFFNESS
        _factorise(normal, damping, cholesky)
        normal[WINGS, WINGS] = curvature
        _solve(cholesky, normal[_RESIDUAL], step)
    return True


@inlined
def _take_step(p: Array, step: Array, normal: Array, trial: Array) -> float:
    """Set `trial` to `p` plus the step, and return the expected fall in the sum of squares."""
    fall = 0.0
    for i in range(PARAMETERS):
        trial[i] = p[i] + step[i]
        fall += step[i] * normal[_RESIDUAL, i]
    if p[WINGS]:
        trial[WINGS] = min(max(trial[WINGS], LEAST_WINGS), MOST_WINGS)
    else:
        trial[WINGS] = 0.0
    return fall


@inlined
def _is_plausible(p: Array, radius: float) -> bool:
    e_squared = p[E1] ** 2 + p[E2] ** 2
    return e_squared < _MOST_E_SQUARED and _LEAST_FWHM_PIXELS < p[FWHM] < _MOST_FWHM_RADII * radius


@compiled
def _inverse_diagonal(i: int, work: Workspace) -> float:
    """Entry [i, i] of the inverse of the matrix whose factor is in `work`."""
    for j in range(PARAMETERS):
        work.unit_vector[j] = 0.0
    work.unit_vector[i] = 1.0
    _solve(work.cholesky, work.unit_vector, work.inverse_column)
    return work.inverse_column[i]


@compiled
def _accumulate(
    stamp: Pixels, window: _Window, p: Array, normal: Array, jacobian_row: Array, of_photons: bool
) -> int:
    """Fill `normal` with J'J at `p`, and return the number of pixels that went into it.

    With `of_photons` it is J'VJ for the photons' variance V, and ends in the sum of V.
    """
    values = stamp.values
    e1, e2, fwhm, wings, peak = p[E1], p[E2], p[FWHM], p[WINGS], p[PEAK]
    beta = 1 / wings if wings else AIRY
    form = quadratic_form(e1, e2, fwhm, beta)
    a, b, c = form
    e_squared = e1 * e1 + e2 * e2
    # The factor that a, b and c share, and the derivative of its logarithm by the wings.
    scale = (a + c) / (2 * (1 + e_squared))
    log_scale_by_wings = math.log(2) * 2**wings / (2**wings - 1) if wings else 0.0

    for i in range(_COLUMNS):
        for j in range(_COLUMNS):
            normal[i, j] = 0.0
    first_row = max(0, int(window.y - window.radius))
    stop_row = min(values.shape[0], int(window.y + window.radius) + 1)
    first_column = max(0, int(window.x - window.radius))
    stop_column = min(values.shape[1], int(window.x + window.radius) + 1)
    pixels = 0
    for row in range(first_row, stop_row):
        for column in range(first_column, stop_column):
            distance_squared = (column - window.x) ** 2 + (row - window.y) ** 2
            if distance_squared > window.radius**2 or not math.isfinite(values[row, column]):
                continue
            pixel = _integrate_pixel(column - p[X], row - p[Y], p, form, beta)
            by_log_scale = a * pixel.xx + 2 * b * pixel.xy + c * pixel.yy
            # Twice the derivative by |e|^2, through which e1 and e2 act alike.
            radial = 2 * (scale * (pixel.xx + pixel.yy) + by_log_scale / (1 - e_squared))
            by_wings = by_log_scale * log_scale_by_wings - pixel.by_beta * beta**2

            jacobian_row[X] = -2 * peak * (a * pixel.x + b * pixel.y)
            jacobian_row[Y] = -2 * peak * (b * pixel.x + c * pixel.y)
            jacobian_row[E1] = peak * (e1 * radial - 2 * scale * (pixel.xx - pixel.yy))
            jacobian_row[E2] = peak * (e2 * radial - 4 * scale * pixel.xy)
            jacobian_row[FWHM] = -2 * peak * by_log_scale / fwhm
            jacobian_row[WINGS] = peak * by_wings * stamp.frees_wings
            jacobian_row[PEAK] = pixel.value
            jacobian_row[SKY] = 1.0
            jacobian_row[_RESIDUAL] = values[row, column] - peak * pixel.value - p[SKY]
            factor = np.float64(stamp.scales[row, column])
            if of_photons:
                jacobian_row[_RESIDUAL] = 1 / factor
                factor *= factor * math.sqrt(max(peak * pixel.value, 0.0) / stamp.gain)
            for i in range(_COLUMNS):
                jacobian_row[i] *= factor
            for i in range(_COLUMNS):
                for j in range(_COLUMNS):
                    normal[i, j] += jacobian_row[i] * jacobian_row[j]
            pixels += 1
    if not (wings and stamp.frees_wings):
        # The model then does not depend on the wings, which would leave J'J singular.
        normal[WINGS, WINGS] = 1.0
    return pixels


@inlined
def _integrate_pixel(
    x: float, y: float, p: Array, form: tuple[float, float, float], beta: float
) -> _PixelIntegrals:
    """The integrals over the pixel that is (x, y) from the star's centre."""
    a, b, c = form
    count = nodes_needed(x, y, p[E1], p[E2], p[FWHM], beta, fineness=_FINENESS)
    value = by_beta = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for i in range(count):
        for j in range(count):
            dx = x + NODES[count, j]
            dy = y + NODES[count, i]
            weight = WEIGHTS[count, i] * WEIGHTS[count, j]
            s = a * dx * dx + 2 * b * dx * dy + c * dy * dy
            height, height_by_s, height_by_beta = profile(s, beta)
            value += weight * height
            by_beta += weight * height_by_beta
            slope = weight * height_by_s
            sum_x += slope * dx
            sum_y += slope * dy
            sum_xx += slope * dx * dx
            sum_xy += slope * dx * dy
            sum_yy += slope * dy * dy
    return _PixelIntegrals(value, by_beta, x=sum_x, y=sum_y, xx=sum_xx, xy=sum_xy, yy=sum_yy)


# No `inlined` helper calls this: it would be inlined too, and round differently without damping.
@compiled
def _factorise(normal: Array, damping: float, cholesky: Array) -> bool:
    """Factorise J'J with its diagonal times 1 + damping; false unless it is positive definite."""
    for i in range(PARAMETERS):
        for j in range(i + 1):
            # A branch here would change which products are fused, and so the last bits of a fit.
            on_diagonal = i == j
            entry = normal[i, j] * (1 + damping * on_diagonal)
            for k in range(j):
                entry -= cholesky[i, k] * cholesky[j, k]
            if i == j and not entry > 0:
                return False
            cholesky[i, j] = math.sqrt(entry) if i == j else entry / cholesky[j, j]
    return True


@compiled
def _solve(cholesky: Array, right_side: Array, solution: Array) -> None:
    """Forward and then back substitution."""
    for i in range(PARAMETERS):
        entry = right_side[i]
        for k in range(i):
            entry -= cholesky[i, k] * solution[k]
        solution[i] = entry / cholesky[i, i]
    for i in range(PARAMETERS - 1, -1, -1):
        for k in range(i + 1, PARAMETERS):
            solution[i] -= cholesky[k, i] * solution[k]
        solution[i] /= cholesky[i, i]
