"""One flat field of shear: what its own modes say of it, and its maps by one method."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bench.apply.galaxies.excess import Excess, measure_excess
from bench.apply.galaxies.filtered_modes import FilteredModes
from bench.apply.galaxies.null_test import NullTest, null_test
from bench.apply.galaxies.pixelising import without_mean_shear
from bench.apply.galaxies.reduced import true_shear, zero_level
from bench.core.arrays import Array
from bench.core.errors import warn
from bench.core.progress import Progress
from bench.science.shear.aperture import Aperture
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, answer_of
from bench.tracks.shear import TRACK, contract
from bench.tracks.shear.contract import ShearField
from bench.tracks.shear.maps import Maps, kappa_in

_NOISE_REALISATIONS = 12
_ERROR_SIMULATIONS = 6
_LEAST_STRONG_SHARE = 1e-3


@dataclass(frozen=True)
class Examined:
    """A field without its mean shear, and with the prior that it came with."""

    field: ShearField
    mean_shear: complex
    noise_share: float
    excess: Excess
    tested: NullTest

    @classmethod
    def of(cls, field: ShearField, noise_share: float, turns: Array | float = 1.0) -> Self:
        """`noise_share` is the part of the field's variance that is not the shear's own.

        `turns` are the factors by which the shear was turned from the sky's axes.
        """
        field, mean_shear = without_mean_shear(field)
        excess = measure_excess(field, turns)
        tested = null_test(field, excess.amplitude, noise_share)
        return cls(field, mean_shear, noise_share, excess, tested)


@dataclass(frozen=True)
class Solved:
    """A method's maps, the error of its convergence, and the field that they are of."""

    examined: Examined
    maps: Maps
    kappa_err: Array

    @property
    def highest_in_noise(self) -> Array:
        """The highest S/N in each realisation of pure noise."""
        seen = self.examined.field.mask & np.isfinite(self.maps.noise_rms)
        noise = self.maps.noise_rms[seen]
        return np.array([np.max(each[seen] / noise, initial=0) for each in self.maps.noise_masses])


def prior_amplitude(excess: Excess) -> float:
    """The factor on the default prior."""
    if excess.detected:
        return excess.amplitude
    warn("no E-mode power is detected, so the prior keeps the default cosmology's amplitude")
    return 1.0


def solve(
    examined: Examined,
    reconstructor: Any,
    *,
    amplitude: float,
    aperture: Aperture,
    reduced: bool,
    progress: Progress | None = None,
) -> Solved:
    """With the prior scaled by `amplitude`. With `reduced`, the data are reduced shears."""

    def answer(problem: ShearField) -> Answer:
        # A method may overwrite what it is given, and the field is needed afterwards.
        copy = replace(problem, spectrum=problem.spectrum.scaled(amplitude))
        return answer_of(TRACK, reconstructor, copy)

    if reduced:
        # Near a cluster much of the galaxies' scatter is the shear's own, and no noise.
        share = float(np.clip(examined.noise_share, _LEAST_STRONG_SHARE, 1))
        measured = replace(
            examined.field,
            shear=examined.field.shear + examined.mean_shear,
            noise_variance=share * examined.field.noise_variance,
        )
        corrected = true_shear(measured, lambda problem: kappa_in(answer(problem)))
        as_noisy = replace(corrected, noise_variance=corrected.noise_variance / share)
        examined = Examined.of(as_noisy, examined.noise_share)
        examined = replace(examined, field=replace(corrected, shear=examined.field.shear))
    field = examined.field
    noise_rng = np.random.default_rng(np.count_nonzero(field.mask))
    problems = contract.problems(field, _NOISE_REALISATIONS, noise_rng)
    problems[contract.ROTATED] = replace(field, shear=-1j * examined.tested.residual)
    answers = {}
    for name, problem in problems.items():
        answers[name] = answer(problem)
        if progress:
            progress(len(answers), len(problems))
    maps = Maps.of(field, answers, aperture)
    maps = replace(maps, shear=maps.shear + examined.mean_shear)
    if reduced:
        maps = replace(maps, kappa_e=maps.kappa_e - zero_level(maps.kappa_e, field.mask))
    if "kappa_err" in answers[MAIN]:
        return Solved(examined, maps, answers[MAIN]["kappa_err"])

    modes = FilteredModes(replace(field, spectrum=field.spectrum.scaled(amplitude)))
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(_ERROR_SIMULATIONS):
        kappa, shear = modes.draw_sky(rng)
        mock, _ = without_mean_shear(replace(field, shear=shear + field.noise(rng).shear))
        error = kappa_in(answer(mock)) - kappa
        errors.append(error - error[field.mask].mean())
    return Solved(examined, maps, _smooth_rms(errors, field, aperture))


def _smooth_rms(errors: list[Array], field: ShearField, aperture: Aperture) -> Array:
    """Pixels with data and those without are fitted apart, as their errors can differ widely."""
    rms = aperture.fitted_noise(errors, field.mask, field.noise_variance)
    squares = np.mean(np.square(errors), axis=0)
    fitted = np.isfinite(rms)
    for part in (fitted & field.mask, fitted & ~field.mask):
        if part.any():
            rms[part] *= np.sqrt(np.mean(squares[part] / rms[part] ** 2))
    if not fitted.all():
        rms[~fitted] = np.sqrt(squares[~fitted].mean())
    return rms
