"""Kaiser-Squires inversion with Gaussian smoothing."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft

import bench
from bench import InputError, Reconstruction, ShearField
from bench_reconstructors.credit import OURS
from bench_reconstructors.strips import strips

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
        across = padded[1] // 2 + 1
        # Transforming the rows first spares those of the padding, on the way there and back.
        modes = np.empty((3, rows, across), complex)
        row_strips = strips(rows, modes[:, 0].nbytes)
        for strip in row_strips:
            shear = field.shear[strip]
            modes[:2, strip] = fft.rfft([shear.real, shear.imag], padded[1])

        phases = bench.shear_phases(padded)
        sigma = 2 * np.pi * self.smoothing_arcmin / field.pixel_arcmin
        down = np.exp(-0.5 * (sigma * fft.fftfreq(padded[0])) ** 2)[:, None]
        along = np.exp(-0.5 * (sigma * fft.rfftfreq(padded[1])) ** 2)
        for strip in strips(across, modes[..., 0].nbytes):
            g1, g2 = fft.fft(modes[:2, :, strip], padded[0], axis=1)
            cosine, sine = phases[..., strip]
            kappa = (g1 * cosine + g2 * sine) * (down * along[strip])
            for plane, factor in zip(modes, (cosine, sine, 1), strict=True):
                plane[:, strip] = fft.ifft(kappa * factor, axis=0, overwrite_x=True)[:rows]

        shear, kappa = np.empty((rows, columns), complex), np.empty((rows, columns))
        for strip in row_strips:
            maps = fft.irfft(modes[:, strip], padded[1])[..., :columns]
            shear[strip].real, shear[strip].imag, kappa[strip] = maps
        return Reconstruction(shear, kappa)
