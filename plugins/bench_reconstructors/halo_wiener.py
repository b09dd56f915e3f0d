"""`halo-wiener`: a population of haloes, on a background whose power follows the density.

Its constants were fitted on the project's halo mocks, by tools/fit_reconstructor.py.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import bench
from bench import Reconstruction, ShearField
from bench_reconstructors.adaptive import AdaptivePrior, Constants, ordinary_filter
from bench_reconstructors.credit import OURS
from bench_reconstructors.halo_counts import Population, halo_modes
from bench_reconstructors.uncertainty import posterior_rms

_MOST_ROUNDS = 20
_POPULATION = Population()
_BACKGROUND = Constants(
    middle_edge=0.33,
    fine_edge=2.5,
    middle_slope=0.37,
    fine_slope=0.2,
    middle_blur=0.46,
    fine_blur=0.15,
    mean_blur=0.53,
    middle_gain=1.36,
    fine_gain=0.93,
    floor=0.89,
    saturation=21.87,
    mean_slope=-0.18,
    void_bend=-0.16,
    ridge_bend=-0.65,
    peak_bend=-1.28,
    highpass=0.15,
)


@dataclass(frozen=True)
class HaloConstants:
    """The fitted numbers.

    Parameters
    ----------
    population : Population
        Of the haloes.
    background : Constants
        Of the adaptive prior for all else.
    """

    population: Population = _POPULATION
    background: Constants = _BACKGROUND


@dataclass
class HaloWiener:
    """NFW haloes on an adaptive background: finds peaks, and keeps a cluster's amplitude.

    The method is not linear, so its S/N is not a Gaussian significance.

    Parameters
    ----------
    rounds : int
        How often the background is solved again with the last map as its guide, from 1 to 20.

    Notes
    -----
    From the residuals of a Wiener filter it finds the odds of a halo of each of 5 sizes and 12
    strengths in every pixel. The haloes' expected convergence becomes the prior mean of the filter
    of `adaptive-wiener`.
    """

    about = OURS

    rounds: int = 3

    search_space: ClassVar = {"rounds": [1, 2, 3, 5]}

    def __post_init__(self) -> None:
        if not 1 <= self.rounds <= _MOST_ROUNDS:
            raise bench.InputError(f"rounds must be from 1 to {_MOST_ROUNDS}")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Estimate the convergence, and from it the shear.

        Parameters
        ----------
        field : ShearField
            The observed shear, with its mask, noise and prior spectrum.

        Returns
        -------
        Reconstruction
            The E-mode shear, and the convergence with its error, in every pixel.
        """
        return with_haloes(field, self.rounds, HaloConstants())


def with_haloes(field: ShearField, rounds: int, constants: HaloConstants) -> Reconstruction:
    """The method with any constants, so that they can be fitted."""
    system, modes = ordinary_filter(field)
    haloes = halo_modes(field, system, system.residuals(modes), constants.population)
    prior = AdaptivePrior(field, system, constants.background, first_modes=modes)
    modes = prior.solve(rounds, haloes)
    error = posterior_rms(system) * prior.roughness(modes)
    return replace(system.reconstruction(modes), kappa_err=error)
