"""Kaiser-Squires inversion with Gaussian smoothing."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

import bench
from bench import InputError, Reconstruction, ShearField
from bench_reconstructors.credit import OURS

_PADDING = 0.25
_RADIANS_PER_ARCMIN = np.pi / (180 * 60)


@dataclass
class KaiserSquires:
    """Kaiser-Squires inversion of the zero-filled shear, smoothed with a Gaussian.

    The map is padded with zeros, so that its opposite edges do not meet. Only the E mode is kept.

    Parameters
    ----------
    smoothing_arcmin : float
        The Gaussian's sigma; 0 for no smoothing.

    References
    ----------
    Kaiser & Squires (1993), ApJ 404, 441.
    """

    about = OURS | {"paper": "Kaiser & Squires (1993), ApJ 404, 441"}

    smoothing_arcmin: float = 1.0

    search_space: ClassVar = {"smoothing_arcmin": [0.25, 0.5, 0.75, 1, 1.5, 2, 3]}

    def __post_init__(self) -> None:
        if not self.smoothing_arcmin >= 0:
            raise InputError("smoothing_arcmin must not be negative")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Invert and smooth the shear.

        Parameters
        ----------
        field : ShearField
            The observed shear, which is 0 in the masked pixels.

        Returns
        -------
        Reconstruction
            The convergence and its shear.
        """
        rows, columns = field.shear.shape
        padded = bench.padded_shape(field.shear.shape, _PADDING)
        g1, g2 = fft.rfft2([field.shear.real, field.shear.imag], padded)
        cosine, sine = bench.shear_phases(padded)
        ell = bench.multipoles(padded, field.pixel_arcmin)
        smoothing = np.exp(-0.5 * (ell * self.smoothing_arcmin * _RADIANS_PER_ARCMIN) ** 2)
        kappa = fft.irfft2(smoothing * (cosine * g1 + sine * g2), padded)
        return Reconstruction(bench.shear_of(kappa)[:rows, :columns], kappa[:rows, :columns])
