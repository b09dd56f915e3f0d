"""Aperture mass, its noise and its peaks: Eqs. 18-22 of VanderPlas et al. (2012)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.units import arcminutes
from bench.science.shear.lensing import shear_phases

_REACH = 1.25
"""In radii. The filter is below 1e-7 there."""
_MIRRORED_REACHES = 2
_TINY = 1e-30
"""Keeps tanh(x) / x from being 0 / 0."""
_NEGLIGIBLE_COVERAGE = 1e-6
"""As a share of the largest. Dividing by less would only magnify the FFT's rounding."""

_LEAST_COVERAGE = 0.05
"""Of an aperture whose noise is fitted."""
_DEPTH_SCALES = np.array([0.15, 0.4, 1.0])
"""In radii: the sigmas over which the depth of the data is averaged, each to give one feature."""
_LOGARITHM_FLOOR = 1e-3
"""As a share of a feature's largest value."""
_DEPTH_OFFSET = 0.01
"""Added to the relative depth, so that its root is not steep where there are no data."""
_FITTED_PIXELS = 50_000
"""The most that enter the regression."""
_SINGULAR_CUTOFF = 1e-7
"""Without a mask, some features are the same; the pseudo-inverse drops such directions."""
_SCORING_STEPS = 25
_LARGEST_RESIDUAL = 20
"""In units of the fitted variance. The cap keeps an early step from overshooting."""


@dataclass(frozen=True)
class Aperture:
    """The NFW-matched filter, on pixels of a given size.

    With x the distance over the radius, it is Eq. 19 of VanderPlas et al. (2012)::

        Q(x) = tanh(x / core) / (x / core) / (1 + exp(6 - 150 x) + exp(-47 + 50 x))

    divided by its sum over the pixels. The equations that the methods name are that paper's.

    Parameters
    ----------
    pixel_arcmin : float
        The side of the maps' pixels, in arcminutes.
    radius_arcmin : float
        Where the filter is cut off, in arcminutes. The default is the paper's.
    core : float
        The paper's x_c, in radii: beyond it the filter falls as 1 / x.

    Raises
    ------
    InputError
        Unless the pixel and the core are positive, and the radius is 1.5 to 1000 pixels.
    """

    pixel_arcmin: float
    radius_arcmin: float = 5.6
    core: float = 0.15

    def __post_init__(self) -> None:
        for name in ("pixel_arcmin", "radius_arcmin"):
            self.__dict__[name] = arcminutes(getattr(self, name), name)
        if not (self.pixel_arcmin > 0 and 0 < self.core < np.inf):
            raise InputError(
                "an aperture needs a positive pixel and core, "
                f"not {self.pixel_arcmin} and {self.core}"
            )
        if not 1.5 <= self.radius_arcmin / self.pixel_arcmin <= 1000:
            raise InputError(
                f"an aperture of {self.radius_arcmin:.3g} arcmin must span 1.5 to 1000 pixels, "
                f"but they are {self.pixel_arcmin:.3g} arcmin"
            )

    def kernel(self) -> Array:
        """-Q exp(-2 i phi), with Q summing to 1: convolving the shear with it gives E + iB.

        Returns
        -------
        ndarray
            A complex square of an odd side, which reaches 1.25 radii from its central pixel. Phi
            is a pixel's direction from that one, from x towards y.
        """
        reach = int(_REACH * self.radius_arcmin / self.pixel_arcmin)
        steps = np.arange(-reach, reach + 1)
        offsets = steps + 1j * steps[:, None]
        x = np.maximum(np.abs(offsets) * self.pixel_arcmin / self.radius_arcmin, _TINY)
        # The last factor of Eq. 19, in a form that cannot overflow.
        cutoffs = scipy.special.expit(-np.logaddexp(6 - 150 * x, 50 * x - 47))
        cores = x / self.core
        q = np.tanh(cores) / cores * cutoffs
        # The central pixel has no tangential direction.
        q[reach, reach] = 0
        return -q / q.sum() * np.exp(-2j * np.angle(offsets))

    def mass(self, shear: Array, weights: Array | None = None) -> Array:
        """The aperture mass around each pixel: the sum of Q times the tangential shear (Eq. 20).

        Parameters
        ----------
        shear : ndarray
            The complex (rows, columns) shear g1 + i g2, with no NaN. Beyond its edges it counts
            as 0.
        weights : ndarray, optional
            (rows, columns) weights w, such as a mask. With them the result is renormalised to
            sum(Q w shear) / sum(Q w), as in Eq. 21, and is 0 where an aperture holds no weight.

        Returns
        -------
        ndarray
            The complex (rows, columns) E + iB, where B is the same sum of the cross shear.
        """
        if weights is None:
            return _convolve(shear, self.kernel())
        coverage = self.coverage(weights)
        usable = coverage > _NEGLIGIBLE_COVERAGE * coverage.max()
        weighted = _convolve(shear * weights, self.kernel())
        return np.where(usable, weighted, 0) / np.where(usable, coverage, 1)

    def mass_of_kappa(self, kappa: Array) -> Array:
        """The aperture mass of a convergence map: that of the shear which it causes.

        A constant makes no shear, and so changes nothing.

        Parameters
        ----------
        kappa : ndarray
            The real (rows, columns) convergence, with no NaN. It is mirrored beyond its edges.

        Returns
        -------
        ndarray
            The real (rows, columns) E mode.
        """
        rows, columns = kappa.shape
        margin = _MIRRORED_REACHES * len(self.kernel()) // 2
        shape = tuple(scipy.fft.next_fast_len(side + 2 * margin, True) for side in kappa.shape)
        widths = [(margin, shape[0] - rows - margin), (margin, shape[1] - columns - margin)]
        mirrored = np.pad(kappa.astype(float), widths, mode="symmetric")
        mass = scipy.fft.irfft2(scipy.fft.rfft2(mirrored) * _response(self, shape), shape)
        return mass[margin : margin + rows, margin : margin + columns]

    def coverage(self, weights: Array) -> Array:
        """The filter-weighted mean of the weights around each pixel: the denominator of Eq. 21.

        Parameters
        ----------
        weights : ndarray
            (rows, columns) weights, or a mask that is true where there are data. Beyond the edges
            they count as 0.

        Returns
        -------
        ndarray
            (rows, columns) sum(Q w). For a mask it runs from 0 to 1.
        """
        q = np.abs(self.kernel())
        return _convolve(weights.astype(float), q).real

    def variance(self, noise_variance: Array) -> Array:
        """The aperture mass's variance from independent noise: sum(Q^2 N) / 2 (Eq. 22).

        Parameters
        ----------
        noise_variance : ndarray
            (rows, columns) N, the variance of each pixel's shear summed over both components.

        Returns
        -------
        ndarray
            The (rows, columns) variance of E, which is also that of B.
        """
        q = np.abs(self.kernel())
        return 0.5 * _convolve(noise_variance, q**2).real

    def fitted_noise(
        self, realisations: Sequence[Array], mask: Array, noise_variance: Array
    ) -> Array:
        """A method's noise RMS in each pixel, from its aperture masses of pure noise.

        A few realisations say little about one pixel, and scatter in the noise would make false
        peaks. So their squares are regressed on the amount and depth of data around each pixel.

        Parameters
        ----------
        realisations : sequence of ndarray
            Real (rows, columns) aperture masses, each of the method's answer to a field of noise.
        mask : ndarray
            (rows, columns) booleans, true where there are data.
        noise_variance : ndarray
            The (rows, columns) variance of each pixel's shear, summed over both components.

        Returns
        -------
        ndarray
            The (rows, columns) RMS. It is NaN where the coverage is 5% or less, and everywhere if
            the realisations are all zero.
        """
        coverage = self.coverage(mask)
        usable = coverage > _LEAST_COVERAGE
        features = self._noise_features(mask, noise_variance, coverage, usable)
        squares = np.mean([mass[usable] ** 2 for mass in realisations], axis=0)
        noise = np.full(mask.shape, np.nan)
        if squares.size and squares.mean() > 0:
            noise[usable] = np.sqrt(_fitted_variance(squares, features))
        return noise

    def interior(self, shape: tuple[int, ...]) -> Array:
        """The pixels whose aperture lies inside the field, or all of a field too small for that.

        Parameters
        ----------
        shape : tuple of int
            The field's (rows, columns).

        Returns
        -------
        ndarray
            Booleans of that shape.
        """
        margin = int(np.ceil(self.radius_arcmin / self.pixel_arcmin))
        inside = np.zeros(shape, bool)
        inside[margin:-margin, margin:-margin] = True
        return inside if inside.any() else np.ones(shape, bool)

    def _noise_features(
        self, mask: Array, noise_variance: Array, coverage: Array, usable: Array
    ) -> Array:
        """(usable pixels, features) on which the logarithm of the noise may depend linearly."""
        features = [np.ones(usable.sum())]

        zero_filled_variance = self.variance(noise_variance * mask)
        share_in_field = self.coverage(np.ones(mask.shape))
        for factor in (zero_filled_variance, coverage, share_in_field):
            floor = _LOGARITHM_FLOOR * factor.max()
            features.append(np.log(np.maximum(factor[usable], floor)))

        depth = np.where(mask, 1 / noise_variance, 0)
        depth /= depth[mask].mean()
        for sigma_pixels in _DEPTH_SCALES * self.radius_arcmin / self.pixel_arcmin:
            local_depth = scipy.ndimage.gaussian_filter(depth, sigma_pixels, mode="constant")
            features.append(np.sqrt(local_depth[usable] + _DEPTH_OFFSET))
        return np.column_stack(features)


def find_peaks(image: Array) -> Array:
    """Whether each pixel exceeds its eight neighbours.

    Parameters
    ----------
    image : ndarray
        A real (rows, columns) map. NaN is no peak, and hides none.

    Returns
    -------
    ndarray
        Booleans of the same shape. A pixel on the edge is never a peak.
    """
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    filled = np.where(np.isnan(image), -np.inf, image)
    highest_neighbour = scipy.ndimage.maximum_filter(
        filled, footprint=ring, mode="constant", cval=np.inf
    )
    return filled > highest_neighbour


@functools.lru_cache(maxsize=2)
def _response(aperture: Aperture, shape: tuple[int, ...]) -> Array:
    """The factor from each `rfft2` mode of a periodic convergence to its aperture mass."""
    kernel = aperture.kernel()
    padded = np.pad(kernel, [(0, side - len(kernel)) for side in shape])
    centred = np.roll(padded, -(len(kernel) // 2), axis=(0, 1))
    of_g1, of_g2 = scipy.fft.rfft2([centred.real, -centred.imag]).real
    cosine, sine = shear_phases(shape)
    return cosine * of_g1 + sine * of_g2


def _fitted_variance(squares: Array, features: Array) -> Array:
    """The expected squares, by Fisher scoring for a gamma distribution with a logarithmic link."""
    level = squares.mean()
    stride = len(squares) // _FITTED_PIXELS + 1
    sample_squares = squares[::stride]
    sample_features = features[::stride]
    solver = np.linalg.pinv(sample_features, _SINGULAR_CUTOFF)
    coefficients = np.zeros(features.shape[1])
    for _ in range(_SCORING_STEPS):
        ratios = sample_squares / level * np.exp(-sample_features @ coefficients)
        coefficients += solver @ np.minimum(ratios - 1, _LARGEST_RESIDUAL)
    return level * np.exp(features @ coefficients)


def _convolve(image: Array, kernel: Array) -> Array:
    """The complex convolution with a centred kernel, with zeros beyond the image's edges."""
    rows, columns = image.shape
    reach = len(kernel) // 2
    shape = [scipy.fft.next_fast_len(length + 2 * reach) for length in image.shape]
    full = scipy.fft.ifft2(scipy.fft.fft2(image, shape) * scipy.fft.fft2(kernel, shape))
    return full[reach : reach + rows, reach : reach + columns]
