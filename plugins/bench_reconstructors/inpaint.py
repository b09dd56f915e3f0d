"""`inpaint`: sparse inpainting of the convergence, after Pires et al. (2009)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft, special

import bench
from bench import Array, Reconstruction, ShearField
from bench_reconstructors.credit import OURS

_THRESHOLD_FALL = 2.8
"""The last threshold is erfc of this, 8e-5, times the largest coefficient."""


@dataclass
class Inpaint:
    """Fills the gaps so that the convergence is sparse in the DCT, and keeps the noisy data.

    Each iteration keeps the cosine coefficients above a threshold that falls to zero, and copies
    the shear that they imply into the masked pixels and a margin around the field.

    Parameters
    ----------
    iterations : int
        The number of thresholds, n. The i-th is erfc(2.8 i / n) times the largest coefficient of
        the data.
    padding : float
        The size of the margin as a fraction of the field, from 0 to 3.

    References
    ----------
    Pires et al. (2009).
    """

    about = OURS | {"paper": "Pires et al. (2009), MNRAS 395, 1265"}

    iterations: int = 100
    padding: float = 0.25

    search_space: ClassVar = {"iterations": [30, 100, 300]}

    def __post_init__(self) -> None:
        if self.iterations < 1 or not 0 <= self.padding <= 3:
            raise bench.InputError("iterations must be at least 1, and padding from 0 to 3")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Fill the masked pixels.

        Parameters
        ----------
        field : ShearField
            The observed shear and its mask. Its noise and spectrum are not used.

        Returns
        -------
        Reconstruction
            The shear, unchanged in the observed pixels, and its Kaiser-Squires convergence.
        """
        rows, columns = field.mask.shape
        inside = np.s_[:rows, :columns]
        shape = bench.padded_shape(field.mask.shape, self.padding)
        phase = _shear_phase(shape)
        shear = np.zeros(shape, np.complex64)
        shear[inside] = field.shear

        largest = np.abs(_cosine_coefficients(shear, phase)).max()
        steps = np.arange(1, self.iterations + 1)
        thresholds = special.erfc(_THRESHOLD_FALL * steps / self.iterations) * largest
        for threshold in thresholds:
            coefficients = _cosine_coefficients(shear, phase)
            coefficients *= np.abs(coefficients) >= np.float32(threshold)
            shear = _implied_shear(coefficients, phase)
            np.copyto(shear[inside], field.shear, where=field.mask)

        kappa = bench.kaiser_squires(shear, padding=0).real
        return Reconstruction(np.where(field.mask, field.shear, shear[inside]), kappa[inside])


def _shear_phase(shape: tuple[int, ...]) -> Array:
    """exp(2 i phi) of each `fft2` mode: the factor from convergence to shear."""
    rows, columns = shape
    fy = fft.fftfreq(rows)[:, None]
    fx = fft.fftfreq(columns)
    return np.exp(2j * np.arctan2(fy, fx)).astype(np.complex64)


def _cosine_coefficients(shear: Array, phase: Array) -> Array:
    """The DCT of the E and of the B convergence, stacked."""
    kappa = fft.ifft2(fft.fft2(shear) * phase.conj(), overwrite_x=True)
    return fft.dctn([kappa.real, kappa.imag], axes=(1, 2), norm="ortho", overwrite_x=True)


def _implied_shear(coefficients: Array, phase: Array) -> Array:
    """The inverse of `_cosine_coefficients`."""
    e_mode, b_mode = fft.idctn(coefficients, axes=(1, 2), norm="ortho", overwrite_x=True)
    return fft.ifft2(fft.fft2(e_mode + 1j * b_mode, overwrite_x=True) * phase, overwrite_x=True)
