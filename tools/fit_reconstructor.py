"""Fit a reconstructor's constants on the project's own halo mocks, and print them.

Run it as `python tools/fit_reconstructor.py adaptive-wiener`, or with `halo-wiener`. It starts from
the current constants.
"""

import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np
from scipy.optimize import least_squares

from bench import Aperture, Array, Reconstruction, ShearField, ShearTruth
from bench_datasets.shear_mocks import ShearMock
from bench_reconstructors.adaptive import AdaptiveWiener, Constants, adapt
from bench_reconstructors.halo_counts import Population
from bench_reconstructors.halo_wiener import HaloConstants, HaloWiener, with_haloes

DEEP_SURVEYS = [
    ShearMock(pixels=160, pixel_arcmin=0.3, z0=0.9, galaxies_per_arcmin2=35),
    ShearMock(pixels=160, pixel_arcmin=0.45, z0=0.7, galaxies_per_arcmin2=100),
    ShearMock(pixels=160, pixel_arcmin=0.6, z0=0.6, galaxies_per_arcmin2=30, mask_percent=35),
]
FIRST_SEED = 1000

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


@dataclass(frozen=True)
class Task:
    """What is fitted, on what, and how much the aperture mass counts beside the convergence."""

    start: dict[str, float]
    solve: Callable[[ShearField, list[float]], Reconstruction]
    surveys: list[ShearMock]
    fields: int
    aperture_weight: float


def solve_adaptive(field: ShearField, numbers: list[float]) -> Reconstruction:
    return adapt(field, AdaptiveWiener.rounds, Constants(*numbers))


def solve_haloes(field: ShearField, numbers: list[float]) -> Reconstruction:
    count = len(asdict(Population()))
    constants = HaloConstants(Population(*numbers[:count]), Constants(*numbers[count:]))
    return with_haloes(field, HaloWiener.rounds, constants)


TASKS = {
    "adaptive-wiener": Task(asdict(Constants()), solve_adaptive, DEEP_SURVEYS, 3, 0.0),
    "halo-wiener": Task(
        start=asdict(HaloConstants().population) | asdict(HaloConstants().background),
        solve=solve_haloes,
        surveys=[*DEEP_SURVEYS, DEEP_SURVEYS[0], ShearMock(pixels=160)],
        fields=4,
        aperture_weight=0.5,
    ),
}


class Mock:
    """A field with its truth, and the errors that the ordinary Wiener filter makes."""

    def __init__(self, field: ShearField, truth: ShearTruth, aperture_weight: float) -> None:
        self.field = field
        self._truth = truth
        of_wiener = [np.linalg.norm(each) for each in self._errors(adapt(field, 0, Constants()))]
        weights = np.array([1, aperture_weight])
        self._factors = weights / np.linalg.norm(weights) / of_wiener

    def relative_errors(self, result: Reconstruction) -> Array:
        """The errors in the observed pixels; their norm is 1 for the ordinary filter."""
        return (self._factors[:, None] * self._errors(result)).ravel()

    def _errors(self, result: Reconstruction) -> Array:
        mask = self.field.mask
        of_kappa = (result.kappa - self._truth.kappa)[mask]
        of_mass = Aperture(self.field.pixel_arcmin).mass(result.shear - self._truth.shear)
        # Shear says nothing about the mean convergence.
        return np.array([of_kappa - of_kappa.mean(), of_mass.real[mask]])


def main(method: str) -> None:
    """Print the constants, and the error that they give, at each step of the fit."""
    task = TASKS[method]
    mocks = [
        Mock(*survey.make(index, seed), task.aperture_weight)
        for seed, survey in enumerate(task.surveys, start=FIRST_SEED)
        for index in range(task.fields)
    ]

    def residuals(numbers: Array) -> Array:
        errors = [mock.relative_errors(task.solve(mock.field, numbers.tolist())) for mock in mocks]
        return np.concatenate(errors) / np.sqrt(len(mocks))

    def jacobian(numbers: Array) -> Array:
        here = residuals(numbers)
        rounded = dict(zip(task.start, numbers.round(2).tolist(), strict=True))
        print(f"{np.linalg.norm(here):.4f} of the Wiener filter's error", rounded, flush=True)
        steps = np.maximum(RELATIVE_STEP * np.abs(numbers), LEAST_STEP)
        slopes = []
        for step, offset in zip(steps, np.diag(steps), strict=True):
            slopes.append((residuals(numbers + offset) - here) / step)
        return np.column_stack(slopes)

    start = np.array(list(task.start.values()))
    lowest = [LOWEST_SIGNED if name in SIGNED_CONSTANTS else LOWEST_POSITIVE for name in task.start]
    least_squares(
        residuals,
        start,
        jac=jacobian,
        bounds=(lowest, HIGHEST),
        x_scale=np.maximum(start, LEAST_SCALE),
        max_nfev=MOST_EVALUATIONS,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
