"""Fit the constants of `adaptive-wiener` on the project's own halo mocks, and print them.

Run it as `python tools/fit_adaptive_wiener.py`. It starts from the current constants.
"""

from dataclasses import asdict

import numpy as np
from scipy.optimize import least_squares

from bench import Array, ShearField
from bench_datasets.shear_mocks import ShearMock
from bench_reconstructors.adaptive import AdaptiveWiener, Constants, adapt

SURVEYS = [
    ShearMock(pixels=160, pixel_arcmin=0.3, z0=0.9, galaxies_per_arcmin2=35),
    ShearMock(pixels=160, pixel_arcmin=0.45, z0=0.7, galaxies_per_arcmin2=100),
    ShearMock(pixels=160, pixel_arcmin=0.6, z0=0.6, galaxies_per_arcmin2=30, mask_percent=35),
]
FIRST_SEED = 1000
FIELDS_PER_SURVEY = 3

SIGNED_CONSTANTS = ("mean_slope", "void_bend", "ridge_bend", "peak_bend")
LOWEST_SIGNED = -2.0
LOWEST_POSITIVE = 0.02
HIGHEST = 50.0
LEAST_SCALE = 0.3
"""The optimiser measures each constant in units of its starting value, or of this."""
RELATIVE_STEP = 0.02
LEAST_STEP = 0.01
"""The finite differences are wide, as the solver's own tolerance would swamp narrow ones."""
MOST_EVALUATIONS = 5


class Mock:
    """A field with its true convergence, and the error that the ordinary Wiener filter makes."""

    def __init__(self, field: ShearField, true_kappa: Array) -> None:
        self._field = field
        self._true_kappa = true_kappa
        self._wiener_error = np.linalg.norm(self._errors(Constants(), rounds=0))

    def relative_errors(self, constants: Constants) -> Array:
        """The errors in the observed pixels; their norm is 1 for the ordinary filter."""
        return self._errors(constants, AdaptiveWiener.rounds) / self._wiener_error

    def _errors(self, constants: Constants, rounds: int) -> Array:
        kappa = adapt(self._field, rounds, constants).kappa
        errors = (kappa - self._true_kappa)[self._field.mask]
        # Shear says nothing about the mean convergence.
        return errors - errors.mean()


def main() -> None:
    """Print the constants, and the error that they give, at each step of the fit."""
    mocks = make_mocks()

    def residuals(numbers: Array) -> Array:
        constants = Constants(*numbers.tolist())
        errors = [mock.relative_errors(constants) for mock in mocks]
        return np.concatenate(errors) / np.sqrt(len(mocks))

    def jacobian(numbers: Array) -> Array:
        here = residuals(numbers)
        rounded = Constants(*numbers.round(2).tolist())
        print(f"{np.linalg.norm(here):.4f} of the Wiener filter's error", rounded, flush=True)
        steps = np.maximum(RELATIVE_STEP * np.abs(numbers), LEAST_STEP)
        slopes = []
        for step, offset in zip(steps, np.diag(steps), strict=True):
            slopes.append((residuals(numbers + offset) - here) / step)
        return np.column_stack(slopes)

    current = asdict(Constants())
    start = np.array(list(current.values()))
    lowest = [LOWEST_SIGNED if name in SIGNED_CONSTANTS else LOWEST_POSITIVE for name in current]
    least_squares(
        residuals,
        start,
        jac=jacobian,
        bounds=(lowest, HIGHEST),
        x_scale=np.maximum(start, LEAST_SCALE),
        max_nfev=MOST_EVALUATIONS,
    )


def make_mocks() -> list[Mock]:
    """Some fields of each survey, which has a seed of its own."""
    mocks = []
    for seed, survey in enumerate(SURVEYS, start=FIRST_SEED):
        for index in range(FIELDS_PER_SURVEY):
            field, truth = survey.make(index, seed)
            mocks.append(Mock(field, truth.kappa))
    return mocks


if __name__ == "__main__":
    main()
