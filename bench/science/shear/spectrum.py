"""A convergence power spectrum, and the correlations that follow from it."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError

RADIANS_PER_ARCMIN = np.pi / 10800
_CUTOFF_ELL = 2e6
"""The scale of a Gaussian taper, which makes the correlation's integral converge."""
_LEAST_THETA_RAD = 0.1 / _CUTOFF_ELL
"""Well inside the taper's scale, where the correlation is flat."""
_SHALLOWEST_SLOPE = -1.0
"""Of the power law above the last point, whatever noise the last points of a measured one have."""
_NODES = 6
"""Gauss-Legendre nodes across one pixel."""
_TINY = 1e-30
"""Keeps the logarithm of ell = 0 finite."""


@dataclass(frozen=True)
class Spectrum:
    """C_ell of the convergence: a power law between the given points and above them.

    Below the first point it is constant. Above the last it keeps the slope of the last e-fold in
    ell, but falls at least as fast as 1 / ell.

    Parameters
    ----------
    ell : array_like
        (n,) multipoles, in any order. They are kept sorted, and of equal ones only the first.
    cl : array_like
        (n,) the power at each, in steradians and with no factor of ell (ell + 1) / 2 pi. A point
        is dropped unless both of its numbers are positive and finite.

    Raises
    ------
    InputError
        If the lengths differ, a power is negative, or fewer than two points are left.

    Examples
    --------
    >>> Spectrum([100, 10_000], [1e-8, 1e-12])(1000).round(14).item()
    1e-10
    """

    ell: Array
    cl: Array

    def __post_init__(self) -> None:
        ell = as_floats(self.ell, "ell")
        cl = as_floats(self.cl, "cl")
        if ell.ndim != 1 or ell.shape != cl.shape or (cl < 0).any():
            raise InputError("a spectrum needs one C_ell, which is not negative, for each ell")
        usable = (ell > 0) & (cl > 0) & np.isfinite(ell + cl)
        ell, first = np.unique(ell[usable], return_index=True)
        if len(ell) < 2:
            raise InputError("a spectrum needs positive values at two or more ell")
        self.__dict__.update(ell=ell, cl=cl[usable][first])

    def __call__(self, ell: ArrayLike) -> Array:
        """The power at any multipoles.

        Parameters
        ----------
        ell : array_like
            Multipoles, of any shape.

        Returns
        -------
        ndarray
            C_ell in steradians, of the same shape.
        """
        log_ell = np.log(np.maximum(ell, _TINY))
        known_log_ell = np.log(self.ell)
        known_log_cl = np.log(self.cl)

        last_log_ell = known_log_ell[-1]
        one_e_fold_earlier = np.interp(last_log_ell - 1, known_log_ell, known_log_cl)
        slope = min(_SHALLOWEST_SLOPE, known_log_cl[-1] - one_e_fold_earlier)
        e_folds_beyond = np.maximum(log_ell - last_log_ell, 0)

        log_cl = np.interp(log_ell, known_log_ell, known_log_cl)
        return np.exp(log_cl + slope * e_folds_beyond)

    def scaled(self, amplitude: float) -> "Spectrum":
        """The same shape at another amplitude.

        Parameters
        ----------
        amplitude : float
            The positive factor on every C_ell.

        Returns
        -------
        Spectrum
        """
        return Spectrum(self.ell, amplitude * self.cl)

    def xi_plus(self, theta_arcmin: ArrayLike) -> Array:
        """The shear correlation, the integral of ell C_ell J0(ell theta) / 2 pi over ell.

        This is Eq. 8 of VanderPlas et al. (2012). It is computed by FFTLog, with the spectrum
        tapered away around ell = 2e6.

        Parameters
        ----------
        theta_arcmin : array_like
            Separations in arcminutes, of any shape. They may be 0.

        Returns
        -------
        ndarray
            xi+ at each, which has no unit.
        """
        # Far wider than any spectrum, as FFTLog rings at the ends of its range.
        ell = np.geomspace(1e-4, 1e9, 4096)
        log_step = np.log(ell[1] / ell[0])
        taper = np.exp(-((ell / _CUTOFF_ELL) ** 2))
        transform = scipy.fft.fht(ell * self(ell) * taper, log_step, mu=0)
        known_theta_rad = 1 / ell[::-1]
        known_xi = transform / (2 * np.pi * known_theta_rad)

        theta_rad = np.multiply(theta_arcmin, RADIANS_PER_ARCMIN)
        log_theta = np.log(np.maximum(theta_rad, _LEAST_THETA_RAD))
        return np.interp(log_theta, np.log(known_theta_rad), known_xi)

    def pixel_covariance(self, size: int, pixel_arcmin: float) -> Array:
        """xi+ averaged over two square pixels, for each offset between them.

        This is Eq. 7 of VanderPlas et al. (2012), without its noise term.

        Parameters
        ----------
        size : int
            The offsets run from 0 to `size` - 1 pixels along each axis.
        pixel_arcmin : float
            A pixel's side, in arcminutes.

        Returns
        -------
        ndarray
            (size, size): the covariance of the complex shear of pixels that are [dy, dx] apart.
        """
        nodes, node_weights = np.polynomial.legendre.leggauss(_NODES)
        # The offset between points of two pixels has a triangular distribution from -1 to 1,
        # each side of which gets a rule of its own.
        offsets = np.concatenate([nodes - 1, nodes + 1]) / 2
        triangle = 1 - np.abs(offsets)
        weights = np.tile(node_weights, 2) / 2 * triangle
        along_arcmin = (np.arange(size)[:, None] + offsets) * pixel_arcmin
        separations_arcmin = np.hypot(along_arcmin[:, :, None, None], along_arcmin)
        xi = self.xi_plus(separations_arcmin)
        return np.einsum("aibj,i,j->ab", xi, weights, weights)

    def on_grid(self, shape: tuple[int, ...], pixel_arcmin: float) -> Array:
        """The variance of each orthonormal `rfft2` mode of a pixel-averaged map of mean zero.

        It is C_ell (sinc(fx) sinc(fy))^2 over a pixel's area in steradians, where fx and fy are
        in cycles a pixel and sinc(f) = sin(pi f) / (pi f).

        Parameters
        ----------
        shape : tuple of int
            The map's (rows, columns).
        pixel_arcmin : float
            A pixel's side, in arcminutes.

        Returns
        -------
        ndarray
            (rows, columns // 2 + 1) variances, with 0 for the mean.
        """
        fy = scipy.fft.fftfreq(shape[0])[:, None]
        fx = scipy.fft.rfftfreq(shape[1])
        pixel_rad = pixel_arcmin * RADIANS_PER_ARCMIN
        window_over_area = (np.sinc(fx) * np.sinc(fy) / pixel_rad) ** 2
        variance = self(multipoles(shape, pixel_arcmin)) * window_over_area
        variance[0, 0] = 0
        return variance


def multipoles(shape: tuple[int, ...], pixel_arcmin: float) -> Array:
    """The ell of each `rfft2` mode: 2 pi over its wavelength in radians.

    Parameters
    ----------
    shape : tuple of int
        The map's (rows, columns).
    pixel_arcmin : float
        A pixel's side, in arcminutes.

    Returns
    -------
    ndarray
        (rows, columns // 2 + 1) multipoles.
    """
    fy = scipy.fft.fftfreq(shape[0])[:, None]
    fx = scipy.fft.rfftfreq(shape[1])
    cycles_per_pixel = np.hypot(fy, fx)
    pixel_rad = pixel_arcmin * RADIANS_PER_ARCMIN
    return cycles_per_pixel * (2 * np.pi / pixel_rad)
