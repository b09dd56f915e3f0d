"""Kaiser-Squires inversion with Gaussian smoothing."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

import bench
from bench import Array, InputError, Reconstruction, ShearField
from bench_reconstructors.credit import OURS

_PADDING = 0.25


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
        # Transforming the rows first spares those of the padding, on the way there and back.
        along_rows = fft.rfft([field.shear.real, field.shear.imag], padded[1])
        g1, g2 = fft.fft(along_rows, padded[0], axis=1)
        cosine, sine = bench.shear_phases(padded)
        sigma = 2 * np.pi * self.smoothing_arcmin / field.pixel_arcmin
        g1 *= cosine
        g2 *= sine
        kappa = np.add(g1, g2, out=g1)
        kappa *= np.exp(-0.5 * (sigma * fft.fftfreq(padded[0])) ** 2)[:, None]
        kappa *= np.exp(-0.5 * (sigma * fft.rfftfreq(padded[1])) ** 2)

        def cropped(factor: Array | float) -> Array:
            modes = fft.ifft(np.multiply(kappa, factor, out=g2), axis=0, overwrite_x=True)
            return fft.irfft(modes[:rows], padded[1])[:, :columns]

        return Reconstruction(cropped(cosine) + 1j * cropped(sine), cropped(1))
