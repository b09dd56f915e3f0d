"""`inpaint`: sparse inpainting of the convergence, after Pires et al. (2009)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft, special

import bench
from bench import Array, Reconstruction, ShearField
from bench_reconstructors.credit import OURS
from bench_reconstructors.strips import strips

_THRESHOLD_FALL = 2.8
"""The last threshold is erfc of this, 8e-5, times the largest coefficient."""


@dataclass
class Inpaint:
    """Fills the gaps so that the convergence is sparse in the DCT, and keeps the noisy data.

    Each iteration keeps the cosine coefficients above a threshold that falls to zero, and copies
    the shear that they imply into the masked pixels and a margin around the field. Whether a
    coefficient is kept can turn on rounding, so the noise that fills the gaps differs between
    processors, by a tenth of the map's RMS or so. The scores hardly do.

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
        plane = _Plane(field, shape)

        largest = plane.largest_coefficient()
        steps = np.arange(1, self.iterations + 1)
        thresholds = special.erfc(_THRESHOLD_FALL * steps / self.iterations) * largest
        for threshold in thresholds:
            plane.keep_above(np.float32(threshold))
            plane.restore_data()

        shear = plane.shear()
        kappa = bench.kaiser_squires(shear, padding=0).real
        return Reconstruction(np.where(field.mask, field.shear, shear[inside]), kappa[inside])


class _Plane:
    """The padded shear, which is kept Fourier transformed along its rows.

    Transforms along one axis commute with those along the other. So an iteration's twelve are
    grouped into four sweeps: down the columns, along the rows, and both once more.
    """

    def __init__(self, field: ShearField, shape: tuple[int, ...]) -> None:
        rows, columns = shape
        self._mask = field.mask
        self._data = field.shear.astype(np.complex64)
        self._modes = np.zeros(shape, np.complex64)
        itemsize = self._modes.itemsize
        self._rows = strips(rows, columns * itemsize)
        self._observed_rows = strips(len(field.mask), columns * itemsize)
        self._columns = strips(columns, rows * itemsize)
        phase = _shear_phase(shape)
        self._to_shear = [phase[:, strip].copy() for strip in self._columns]
        self._to_kappa = [factor.conj() for factor in self._to_shear]
        self.restore_data()

    def shear(self) -> Array:
        """In each pixel, with those of the margin."""
        return fft.ifft(self._modes)

    def restore_data(self) -> None:
        """Put the data back into the observed pixels."""
        columns = self._mask.shape[1]
        for strip in self._observed_rows:
            shear = fft.ifft(self._modes[strip], overwrite_x=True)
            np.copyto(shear[:, :columns], self._data[strip], where=self._mask[strip])
            self._modes[strip] = fft.fft(shear, overwrite_x=True)

    def largest_coefficient(self) -> float:
        """Of the cosine coefficients of the E and of the B convergence."""
        half_done = self._cosines_down(np.empty_like(self._modes))
        return float(np.abs(_cosines_along(half_done)).max())

    def keep_above(self, threshold: np.float32) -> None:
        """Drop the smaller cosine coefficients of the E and of the B convergence."""
        modes = self._cosines_down(self._modes)
        for strip in self._rows:
            coefficients = _cosines_along(modes[strip])
            coefficients *= np.abs(coefficients) >= threshold
            kappa = fft.idct(coefficients, axis=1, norm="ortho", overwrite_x=True)
            modes[strip] = fft.fft(kappa.view(np.complex64)[..., 0], overwrite_x=True)
        for strip, factor in zip(self._columns, self._to_shear, strict=True):
            kappa = fft.idct(modes[:, strip].view(np.float32), axis=0, norm="ortho")
            modes[:, strip] = _filtered_down(kappa.view(np.complex64), factor)

    def _cosines_down(self, out: Array) -> Array:
        """The convergence, with a cosine transform down its columns."""
        for strip, factor in zip(self._columns, self._to_kappa, strict=True):
            kappa = _filtered_down(self._modes[:, strip].copy(), factor).view(np.float32)
            cosines = fft.dct(kappa, axis=0, norm="ortho", overwrite_x=True)
            out[:, strip] = cosines.view(np.complex64)
        return out


def _filtered_down(columns: Array, factor: Array) -> Array:
    """Multiply each Fourier mode of some columns, which are overwritten."""
    modes = fft.fft(columns, axis=0, overwrite_x=True)
    modes *= factor
    return fft.ifft(modes, axis=0, overwrite_x=True)


def _cosines_along(rows: Array) -> Array:
    """From the Fourier modes of some rows, which are overwritten, to (rows, cosines, E and B)."""
    e_and_b = fft.ifft(rows, overwrite_x=True)[..., None].view(np.float32)
    return fft.dct(e_and_b, axis=1, norm="ortho", overwrite_x=True)


def _shear_phase(shape: tuple[int, ...]) -> Array:
    """exp(2 i phi) of each `fft2` mode: the factor from convergence to shear."""
    rows, columns = shape
    fy = fft.fftfreq(rows)[:, None]
    fx = fft.fftfreq(columns)
    return np.exp(2j * np.arctan2(fy, fx)).astype(np.complex64)
