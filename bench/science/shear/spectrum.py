"""A convergence power spectrum, and the correlations that follow from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError

RADIANS_PER_ARCMIN = np.pi / 10800
_CUTOFF_ELL = 2e6
_NODES = 6


@dataclass(frozen=True)
class Spectrum:
    """C_ell of the convergence: a power law between the given points and above them.

    >>> Spectrum([100, 10_000], [1e-8, 1e-12])(1000).round(14).item()
    1e-10
    """

    ell: Array
    cl: Array

    def __post_init__(self) -> None:
        ell, cl = as_floats(self.ell, "ell"), as_floats(self.cl, "cl")
        if ell.ndim != 1 or ell.shape != cl.shape or (cl < 0).any():
            raise InputError("a spectrum needs one C_ell, which is not negative, for each ell")
        usable = (ell > 0) & (cl > 0) & np.isfinite(ell + cl)
        ell, first = np.unique(ell[usable], return_index=True)
        if len(ell) < 2:
            raise InputError("a spectrum needs positive values at two or more ell")
        self.__dict__.update(ell=ell, cl=cl[usable][first])

    def __call__(self, ell: ArrayLike) -> Array:
        x, known_x, known_y = np.log(np.maximum(ell, 1e-30)), np.log(self.ell), np.log(self.cl)
        # At least as steep as ell^-1, whatever noise the last points of a measured one have.
        slope = min(
            -1.0,
            np.interp(known_x[-1], known_x, known_y) - np.interp(known_x[-1] - 1, known_x, known_y),
        )
        return np.exp(np.interp(x, known_x, known_y) + slope * np.maximum(x - known_x[-1], 0))

    def scaled(self, amplitude: float) -> "Spectrum":
        return Spectrum(self.ell, amplitude * self.cl)

    def xi_plus(self, theta_arcmin: ArrayLike) -> Array:
        """The shear correlation, the integral of ell C_ell J0(ell theta) / 2 pi, by FFTLog."""
        ell = np.geomspace(1e-4, 1e9, 4096)
        step = np.log(ell[1] / ell[0])
        transform = fft.fht(ell * self(ell) * np.exp(-((ell / _CUTOFF_ELL) ** 2)), step, mu=0)
        theta = 1 / ell[::-1]
        wanted = np.log(
            np.maximum(np.multiply(theta_arcmin, RADIANS_PER_ARCMIN), 0.1 / _CUTOFF_ELL)
        )
        return np.interp(wanted, np.log(theta), transform / (2 * np.pi * theta))

    def pixel_covariance(self, size: int, pixel_arcmin: float) -> Array:
        """xi+ averaged over two pixels that are [dy, dx] apart: Eq. 7 without its noise term."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        # The offset between points of two pixels has a triangular distribution.
        offsets = np.r_[nodes - 1, nodes + 1] / 2
        weights = np.r_[weights, weights] / 2 * (1 - np.abs(offsets))
        along = (np.arange(size)[:, None] + offsets) * pixel_arcmin
        xi = self.xi_plus(np.hypot(along[:, :, None, None], along))
        return np.einsum("aibj,i,j->ab", xi, weights, weights)

    def on_grid(self, shape: tuple[int, ...], pixel_arcmin: float) -> Array:
        """The variance of each orthonormal `rfft2` mode of a pixel-averaged map of mean zero."""
        fy, fx = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
        window = (np.sinc(fx) * np.sinc(fy) / (pixel_arcmin * RADIANS_PER_ARCMIN)) ** 2
        variance = self(multipoles(shape, pixel_arcmin)) * window
        variance[0, 0] = 0
        return variance


def multipoles(shape: tuple[int, ...], pixel_arcmin: float) -> Array:
    """The ell of each `rfft2` mode."""
    frequencies = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    return frequencies * (2 * np.pi / (pixel_arcmin * RADIANS_PER_ARCMIN))
