"""One flat field of shear: what its own modes say of it, and its maps by one method."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bench.apply.galaxies.flat_sky import turns_to_map
from bench.apply.galaxies.pixels import pixelise
from bench.apply.galaxies.settings import Settings
from bench.apply.methods import Maker
from bench.core import calls
from bench.core.arrays import Array
from bench.core.errors import warn
from bench.core.progress import Progress
from bench.discovery.labels import split_label
from bench.io.sky.sky_maps import SkyMap
from bench.science.shear.aperture import Aperture
from bench.science.shear.catalogue import Galaxies
from bench.science.shear.eb import Excess, FilteredModes, NullTest, measure_excess, null_test
from bench.science.shear.field import ShearField, without_mean_shear
from bench.science.shear.lensing import shear_of
from bench.science.shear.reduced import true_shear, zero_level
from bench.science.shear.spectrum import Spectrum
from bench.tracks.answers import Answer
from bench.tracks.protocol import MAIN, answer_of
from bench.tracks.shear import TRACK, contract
from bench.tracks.shear.maps import Maps, kappa_in, mass_of, shear_in

_NOISE_REALISATIONS = 12
_ERROR_SIMULATIONS = 6
_LEAST_STRONG_SHARE = 1e-3
_LINEAR_FILTER = "wiener"
_LINEAR_WITHIN = 0.02
_PROBE_KAPPA = 0.5
Solver = Callable[[ShearField], Answer]


@dataclass(frozen=True)
class Examined:
    """A field without its mean shear, and with the prior that it came with."""

    field: ShearField
    mean_shear: complex
    noise_share: float
    excess: Excess
    tested: NullTest

    @classmethod
    def of(
        cls,
        field: ShearField,
        noise_share: float,
        turns: Array | float = 1.0,
        *,
        is_catalogue: bool = False,
    ) -> Self:
        """`noise_share` is the part of the field's variance that is not the shear's own.

        `turns` are the factors by which the shear was turned from the sky's axes.
        """
        field, mean_shear = without_mean_shear(field)
        excess = measure_excess(field, turns)
        tested = null_test(field, excess.amplitude, noise_share)
        if is_catalogue and tested.verdict == "undecided":
            excess = _noiseless_excess(field, turns)
        return cls(field, mean_shear, noise_share, excess, tested)

    @classmethod
    def of_galaxies(cls, galaxies: Galaxies, sky_map: SkyMap, prior: Spectrum) -> Self:
        """That of their means in the map's pixels."""
        field, noise_share = pixelise(galaxies, sky_map, prior)
        turns = turns_to_map(field.mask, sky_map, galaxies.frame)
        return cls.of(field, noise_share, turns, is_catalogue=True)


@dataclass(frozen=True)
class Solved:
    """A method's maps, the error of its convergence, and the field that they are of."""

    examined: Examined
    maps: Maps
    """The linear filter's, for the S/N; but the shear and the convergence are the method's."""
    mass_e: Array
    mass_b: Array
    """The method's own aperture masses."""
    kappa_err: Array

    @property
    def highest_in_noise(self) -> Array:
        """The highest S/N in each realisation of pure noise."""
        seen = self.examined.field.mask & np.isfinite(self.maps.noise_rms)
        noise = self.maps.noise_rms[seen]
        return np.array([np.max(each[seen] / noise, initial=0) for each in self.maps.noise_masses])


def _noiseless_excess(field: ShearField, turns: Array | float) -> Excess:
    """For a simulation, in which what scatters within a pixel is the shear itself.

    More galaxies hardly lower that, so all pixels weigh alike. The modes are measured again, under
    a prior that fits them.
    """
    level = np.median(field.noise_variance[field.mask])
    field = replace(field, noise_variance=np.full(field.mask.shape, level))
    rough = measure_excess(field, turns)
    scale = max(rough.amplitude, rough.flipped, rough.error)
    found = measure_excess(replace(field, spectrum=field.spectrum.scaled(scale)), turns)
    amplitude, flipped, error = scale * np.array([found.amplitude, found.flipped, found.error])
    return Excess(amplitude, flipped, error, found.skewness)


def prior_amplitude(excess: Excess) -> float:
    """The factor on the default prior."""
    if excess.detected:
        return excess.amplitude
    warn("no E-mode power is detected, so the prior keeps the default cosmology's amplitude")
    return 1.0


def linear_filter_for(maker: Maker) -> Maker | None:
    """The Wiener filter, whose S/N is Gaussian on pure noise; None if the method is another such.

    The method is tried on a small field with a cluster, and on that times -2.
    """
    if split_label(maker.label)[0] == _LINEAR_FILTER:
        return maker
    noise = TRACK.example()
    y, x = np.indices(noise.mask.shape) - len(noise.mask) / 2
    lensed = noise.shear + noise.mask * shear_of(_PROBE_KAPPA / (1 + np.hypot(x, y)))
    aperture = Aperture(noise.pixel_arcmin)
    # One that cannot solve the probe is taken to be nonlinear. The real field shows its faults.
    with warnings.catch_warnings(), calls.within(notes=[]), contextlib.suppress(Exception):
        warnings.simplefilter("ignore")
        once, scaled = (
            mass_of(answer_of(TRACK, maker.create(), replace(noise, shear=k * lensed)), aperture)
            / k
            for k in (1, -2)
        )
        if np.std(scaled - once) <= _LINEAR_WITHIN * np.std(once):
            return None
    return replace(maker, label=_LINEAR_FILTER, own=None)


def solve(
    examined: Examined,
    settings: Settings,
    *,
    amplitude: float,
    aperture: Aperture,
    progress: Progress | None = None,
) -> Solved:
    """With the prior scaled by `amplitude`."""
    own = solver_of(settings.maker, amplitude)
    if settings.reduced:
        examined = _with_true_shear(examined, own)
    field = examined.field
    noise_rng = np.random.default_rng(np.count_nonzero(field.mask))
    problems = contract.problems(field, _NOISE_REALISATIONS, noise_rng)
    problems[contract.ROTATED] = replace(field, shear=-1j * examined.tested.residual)
    if settings.linear:
        answers = _answers(problems, solver_of(settings.linear, amplitude), progress)
        # Its shear also holds the mass beyond the edge, and so finds peaks near that better.
        answers = {name: {"g1": each["g1"], "g2": each["g2"]} for name, each in answers.items()}
        main, rotated = own(problems[MAIN]), own(problems[contract.ROTATED])
    else:
        answers = _answers(problems, own, progress)
        main, rotated = answers[MAIN], answers[contract.ROTATED]

    kappa = kappa_in(main)
    if settings.reduced:
        kappa = kappa - zero_level(kappa, field.mask)
    shear = shear_in(main) + examined.mean_shear
    maps = Maps.of(field, answers, aperture)
    maps = replace(maps, shear=shear, kappa_e=kappa, kappa_b=kappa_in(rotated))
    kappa_err = main.get("kappa_err")
    if kappa_err is None:
        kappa_err = _smooth_rms(_simulated_errors(field, own, amplitude), field, aperture)
    return Solved(examined, maps, mass_of(main, aperture), mass_of(rotated, aperture), kappa_err)


def solver_of(maker: Maker, amplitude: float) -> Solver:
    method = maker.create()

    def answer(problem: ShearField) -> Answer:
        # A method may overwrite what it is given, and the field is needed afterwards.
        copy = replace(problem, spectrum=problem.spectrum.scaled(amplitude))
        return answer_of(TRACK, method, copy)

    return answer


def _answers(
    problems: dict[str, ShearField], solver: Solver, progress: Progress | None
) -> dict[str, Answer]:
    answers = {}
    for name, problem in problems.items():
        answers[name] = solver(problem)
        if progress:
            progress(len(answers), len(problems))
    return answers


def _with_true_shear(examined: Examined, solver: Solver) -> Examined:
    """In place of the reduced shear."""
    # Near a cluster much of the galaxies' scatter is the shear's own, and no noise.
    share = float(np.clip(examined.noise_share, _LEAST_STRONG_SHARE, 1))
    measured = replace(
        examined.field,
        shear=examined.field.shear + examined.mean_shear,
        noise_variance=share * examined.field.noise_variance,
    )
    corrected = true_shear(measured, lambda problem: kappa_in(solver(problem)))
    as_noisy = replace(corrected, noise_variance=corrected.noise_variance / share)
    examined = Examined.of(as_noisy, examined.noise_share)
    return replace(examined, field=replace(corrected, shear=examined.field.shear))


def _simulated_errors(field: ShearField, solver: Solver, amplitude: float) -> list[Array]:
    """Those of the convergence, on Gaussian skies under the field's mask and noise."""
    modes = FilteredModes(replace(field, spectrum=field.spectrum.scaled(amplitude)))
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(_ERROR_SIMULATIONS):
        kappa, shear = modes.draw_sky(rng)
        mock, _ = without_mean_shear(replace(field, shear=shear + field.noise(rng).shear))
        error = kappa_in(solver(mock)) - kappa
        errors.append(error - error[field.mask].mean())
    return errors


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
