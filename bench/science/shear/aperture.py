"""Aperture mass, its noise and its peaks: Eqs. 18-22 of VanderPlas et al. (2012)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from bench.core.arrays import Array
from bench.core.errors import InputError

_REACH = 1.25
"""In radii. The filter is below 1e-7 there."""
_FITTED_PIXELS = 50_000
_LEAST_COVERAGE = 0.05


@dataclass(frozen=True)
class Aperture:
    """The NFW-matched filter, on pixels of a given size."""

    pixel_arcmin: float
    radius_arcmin: float = 5.6
    core: float = 0.15

    def __post_init__(self) -> None:
        if not 1.5 <= self.radius_arcmin / self.pixel_arcmin <= 1000:
            raise InputError(
                f"an aperture of {self.radius_arcmin:.3g} arcmin must span 1.5 to 1000 pixels, "
                f"but they are {self.pixel_arcmin:.3g} arcmin"
            )

    def kernel(self) -> Array:
        """-Q exp(-2 i phi), with Q summing to 1: convolving the shear with it gives E + iB."""
        reach = int(_REACH * self.radius_arcmin / self.pixel_arcmin)
        steps = np.arange(-reach, reach + 1)
        offsets = steps + 1j * steps[:, None]
        x = np.maximum(np.abs(offsets) * self.pixel_arcmin / self.radius_arcmin, 1e-30)
        q = (
            np.tanh(x / self.core)
            / (x / self.core)
            * special.expit(-np.logaddexp(6 - 150 * x, 50 * x - 47))
        )
        # The central pixel has no tangential direction.
        q[reach, reach] = 0
        return -q / q.sum() * np.exp(-2j * np.angle(offsets))

    def mass(self, shear: Array, weights: Array | None = None) -> Array:
        """The aperture mass, E + iB. With weights it is renormalised by them, as in Eq. 21."""
        if weights is None:
            return _convolve(shear, self.kernel())
        covered = self.coverage(weights)
        usable = covered > 1e-6 * covered.max()
        return np.where(usable, _convolve(shear * weights, self.kernel()), 0) / np.where(
            usable, covered, 1
        )

    def coverage(self, weights: Array) -> Array:
        """The filter-weighted mean of the weights around each pixel."""
        return _convolve(weights.astype(float), np.abs(self.kernel())).real

    def variance(self, noise_variance: Array) -> Array:
        """Eq. 22: the aperture mass's variance from independent noise in both components."""
        return 0.5 * _convolve(noise_variance, np.abs(self.kernel()) ** 2).real

    def fitted_noise(
        self, realisations: Sequence[Array], mask: Array, noise_variance: Array
    ) -> Array:
        """A method's noise RMS in each pixel, from its aperture masses of pure noise.

        A few realisations say little about one pixel, and scatter in the noise would make false
        peaks. So their squares are regressed on the amount and depth of data around each pixel.
        """
        depth = np.where(mask, 1 / noise_variance, 0)
        depth /= depth[mask].mean()
        coverage = self.coverage(mask)
        usable = coverage > _LEAST_COVERAGE
        scales = np.array([0.15, 0.4, 1.0]) * self.radius_arcmin / self.pixel_arcmin
        local = [ndimage.gaussian_filter(depth, scale, mode="constant") for scale in scales]
        exact = [self.variance(noise_variance * mask), coverage, self.coverage(np.ones(mask.shape))]
        features = np.column_stack(
            [np.ones(usable.sum())]
            + [np.log(np.maximum(f[usable], 1e-3 * f.max())) for f in exact]
            + [np.sqrt(f[usable] + 0.01) for f in local]
        )
        squares = np.mean([mass[usable] ** 2 for mass in realisations], axis=0)
        noise = np.full(mask.shape, np.nan)
        if squares.size and (level := squares.mean()) > 0:
            some = slice(None, None, len(squares) // _FITTED_PIXELS + 1)
            solver, fit = np.linalg.pinv(features[some], 1e-7), np.zeros(features.shape[1])
            # Fisher scoring for a gamma distribution with a logarithmic link.
            for _ in range(25):
                ratios = squares[some] / level * np.exp(-features[some] @ fit)
                fit += solver @ np.minimum(ratios - 1, 20)
            noise[usable] = np.sqrt(level * np.exp(features @ fit))
        return noise

    def interior(self, shape: tuple[int, ...]) -> Array:
        """The pixels whose aperture lies inside the field, or all of a field too small for that."""
        margin = int(np.ceil(self.radius_arcmin / self.pixel_arcmin))
        inside = np.zeros(shape, bool)
        inside[margin:-margin, margin:-margin] = True
        return inside if inside.any() else ~inside


def find_peaks(image: Array) -> Array:
    """Whether each pixel exceeds its eight neighbours. NaN is no peak, and hides none."""
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    filled = np.where(np.isnan(image), -np.inf, image)
    return filled > ndimage.maximum_filter(filled, footprint=ring, mode="constant", cval=np.inf)


def _convolve(image: Array, kernel: Array) -> Array:
    reach = len(kernel) // 2
    shape = [fft.next_fast_len(n + 2 * reach) for n in image.shape]
    full = fft.ifft2(fft.fft2(image, shape) * fft.fft2(kernel, shape))
    return full[reach : reach + image.shape[0], reach : reach + image.shape[1]]
