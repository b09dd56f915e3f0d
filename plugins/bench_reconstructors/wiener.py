"""`wiener`: the E-mode Wiener filter, exact for any mask and any noise in each pixel."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

import bench
from bench import Reconstruction, ShearField
from bench_reconstructors.credit import OURS
from bench_reconstructors.uncertainty import posterior_rms
from bench_reconstructors.wiener_system import LensingSystem

_LEAST_SINGLE_TOLERANCE = 1e-5
"""Single precision reaches it, in half the time."""


@dataclass
class Wiener:
    """The posterior mean under a Gaussian E-mode prior, by preconditioned conjugate gradients.

    The convergence lives on a grid that is larger than the field, so that the field is not taken
    to be periodic and mass outside it may shear it.

    Parameters
    ----------
    padding : float
        By what fraction of the field that grid is larger, from 0 to 3. It is lowered where it
        would add more than a degree to the shorter side. With 0 the field is periodic.
    tolerance : float
        The relative residual at which the solver stops, between 0 and 1.

    Notes
    -----
    The convergence is (S^-1 + P' N^-1 P)^-1 P' N^-1 g, where g is the observed shear, N its noise
    covariance, S the covariance that the field's spectrum implies, and P the map from convergence
    to shear in the observed pixels. No pixel counts over 1e5 times as much as the shallower ones.
    """

    about = OURS | {"paper": "Jeffrey et al. (2018), MNRAS 479, 2871"}

    padding: float = 0.4
    tolerance: float = 1e-5

    search_space: ClassVar = {"padding": [0, 0.4, 1]}

    def __post_init__(self) -> None:
        if not (0 <= self.padding <= 3 and 0 < self.tolerance < 1):
            raise bench.InputError("padding must be from 0 to 3, and tolerance between 0 and 1")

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
        is_rough = self.tolerance >= _LEAST_SINGLE_TOLERANCE
        system = LensingSystem(field, self.padding, np.float32 if is_rough else np.float64)
        modes = system.solve_stationary(self.tolerance)
        return replace(system.reconstruction(modes), kappa_err=posterior_rms(system))
