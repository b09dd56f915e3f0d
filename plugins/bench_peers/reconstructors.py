"""lenspack's Kaiser-Squires inversion."""

from dataclasses import dataclass
from typing import ClassVar

import scipy

from bench import InputError, Reconstruction, ShearField
from bench_peers import credit
from bench_peers.peer import Peer


@dataclass
class Lenspack(Peer):
    """lenspack's Kaiser-Squires inversion, smoothed by a Gaussian of this sigma.

    Parameters
    ----------
    smoothing_arcmin : float
        The sigma of the Gaussian that smooths the E and the B convergence.
    """

    about = credit.LENSPACK

    package = "lenspack"

    smoothing_arcmin: float = 1.0

    search_space: ClassVar = {"smoothing_arcmin": [0.25, 0.5, 0.75, 1, 1.5, 2, 3]}

    def __post_init__(self) -> None:
        if not self.smoothing_arcmin >= 0:
            raise InputError("smoothing_arcmin must not be negative")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Invert the shear, smooth the convergence, and turn that back into shear.

        Parameters
        ----------
        field : ShearField
            The observed shear. Masked pixels count as 0, and the noise and spectrum are not used.

        Returns
        -------
        Reconstruction
            The shear of both smoothed modes, and the smoothed E-mode convergence.
        """
        from lenspack.image.inversion import ks93, ks93inv

        sigma_pixels = self.smoothing_arcmin / field.pixel_arcmin
        e_mode, b_mode = ks93(field.shear.real, field.shear.imag)
        e_mode = scipy.ndimage.gaussian_filter(e_mode, sigma_pixels)
        b_mode = scipy.ndimage.gaussian_filter(b_mode, sigma_pixels)
        g1, g2 = ks93inv(e_mode, b_mode)
        return Reconstruction(g1 + 1j * g2, e_mode)
