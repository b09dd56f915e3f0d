"""`adaptive-wiener`: a Wiener filter whose prior follows the local density.

In the real sky small-scale structure is strong where the density is high, and all but absent in
voids. The method solves with the ordinary prior, takes that map as a guide, and solves again with
the power of each band of scales modulated by the guide, and with a prior mean that offsets the
guide's own noise, which would otherwise be counted twice. It uses no training data: its constants
were fitted on the project's halo mocks, by tools/fit_reconstructor.py.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import fft

import bench
from bench import Array, Reconstruction, ShearField
from bench_reconstructors.credit import OURS
from bench_reconstructors.modulated import ModulatedFilter
from bench_reconstructors.wiener_system import LensingSystem, gaussian

_MOST_ROUNDS = 20
_PADDING = 0.3
_FIRST_TOLERANCE = 2e-2
_GUIDE_TOLERANCE = 0.25
_LAST_TOLERANCE = 0.03
_NOISELESS_SIGNAL = 1e3
"""Beyond it a better prior gains little, and single precision is too rough to apply one."""
_FULL_SKEWNESS = 0.2
"""The skewness of the first map's middle band from which the modulation has its full strength."""
_EDGE_WIDTH = 0.4
"""Of a band, in ln(ell)."""
_CORNER_WIDTH = 0.5
_TINY = 1e-30

# The densities at which the prior mean bends.
_VOID_DENSITY = -1.0
_RIDGE_DENSITY = 0.5
_PEAK_DENSITY = 2.5

# The guide is a stack of three maps: for the middle band, the fine band and the prior mean.
_FOR_BANDS = slice(0, 2)
_FOR_MEAN = 2


@dataclass(frozen=True)
class Constants:
    """The fitted numbers. Scales are in units of the guide's resolution, and densities of its RMS.

    Parameters
    ----------
    middle_edge, fine_edge : float
        The ell at which the middle and the fine band begin. The coarse one is not modulated.
    middle_slope, fine_slope : float
        How fast each band's amplitude rises with the density.
    middle_blur, fine_blur, mean_blur : float
        The smoothing of the guide: for each band, and for the prior mean.
    middle_gain, fine_gain : float
        Factors on each band's power.
    floor : float
        The least amplitude, in voids.
    saturation : float
        The density beyond which the guide levels off.
    mean_slope : float
        How fast the prior mean rises with the density, in the deepest voids.
    void_bend, ridge_bend, peak_bend : float
        How that slope changes at three densities.
    highpass : float
        The ell below which the prior mean is left to the data.
    """

    middle_edge: float = 0.6
    fine_edge: float = 1.15
    middle_slope: float = 0.51
    fine_slope: float = 0.44
    middle_blur: float = 0.46
    fine_blur: float = 0.05
    mean_blur: float = 0.4
    middle_gain: float = 0.94
    fine_gain: float = 0.9
    floor: float = 0.63
    saturation: float = 9.36
    mean_slope: float = -0.17
    void_bend: float = -0.16
    ridge_bend: float = -0.09
    peak_bend: float = -0.34
    highpass: float = 0.29


@dataclass
class AdaptiveWiener:
    """A Wiener filter whose small-scale power follows the local density.

    The modulation fades out where the first map is not skewed, so that a Gaussian field or pure
    noise gets the ordinary Wiener filter. The method is not linear, so its S/N is not a Gaussian
    significance.

    Parameters
    ----------
    rounds : int
        How often it solves again with the last map as its guide, from 0 to 20. With 0 it is the
        ordinary Wiener filter.

    Notes
    -----
    The spectrum is split into a coarse, a middle and a fine band. The prior covariance of the
    convergence is S_coarse + w_middle S_middle w_middle + w_fine S_fine w_fine, where each w is a
    map that rises with the smoothed last map, and has an RMS of 1 over the observed pixels.
    """

    about = OURS

    rounds: int = 3

    search_space: ClassVar = {"rounds": [1, 2, 3, 5]}

    def __post_init__(self) -> None:
        if not 0 <= self.rounds <= _MOST_ROUNDS:
            raise bench.InputError(f"rounds must be from 0 to {_MOST_ROUNDS}")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Estimate the convergence, and from it the shear.

        Parameters
        ----------
        field : ShearField
            The observed shear, with its mask, noise and prior spectrum.

        Returns
        -------
        Reconstruction
            The E-mode shear and the convergence in every pixel.
        """
        return adapt(field, self.rounds, Constants())


def adapt(field: ShearField, rounds: int, constants: Constants) -> Reconstruction:
    """The method with any constants, so that they can be fitted."""
    system, modes = ordinary_filter(field)
    prior = AdaptivePrior(field, system, constants, first_modes=modes)
    if prior.strength > 0:
        modes = prior.solve(rounds)
    return system.reconstruction(modes)


def ordinary_filter(field: ShearField) -> tuple[LensingSystem, Array]:
    """The system, and the modes of the first guide."""
    system = LensingSystem(field, _PADDING, np.float32)
    return system, system.solve_stationary(system.strict(_FIRST_TOLERANCE))


class _Bands(NamedTuple):
    """The share of each mode's power that lies in each band. They sum to 1."""

    coarse: Array
    middle: Array
    fine: Array


class AdaptivePrior:
    """The prior that goes with a guide. The first, ordinary Wiener map sets its scales."""

    def __init__(
        self, field: ShearField, system: LensingSystem, constants: Constants, first_modes: Array
    ) -> None:
        self._shares = (field.mask / field.mask.sum()).astype(np.float32)
        self._system = system
        self._constants = constants
        self._first_modes = first_modes

        ell = bench.multipoles(system.shape, field.pixel_arcmin).astype(np.float32)
        relative_ell = ell / _resolution(field, system, ell)
        bands = _split(relative_ell, constants)
        self._highpass = -np.expm1(-((relative_ell / constants.highpass) ** 2))
        blurs = [constants.middle_blur, constants.fine_blur, constants.mean_blur]
        self._smoothings = np.array([gaussian(blur * relative_ell) for blur in blurs])

        self._first_guide = system.to_map(self._smoothings * first_modes)
        self._levels = self._means(self._first_guide)
        self._spreads = np.sqrt(self._means((self._first_guide - self._levels) ** 2))

        self.strength = self._strength(first_modes * bands.middle)
        slopes = np.array([constants.middle_slope, constants.fine_slope], np.float32)
        self._slopes = self.strength * slopes[:, None, None]
        self._band_powers = self._powers(bands)

    def solve(self, rounds: int, extra_mean: Array | float = 0) -> Array:
        """The modes after so many rounds, of which each has the last one's map as its guide."""
        modes = self._first_modes
        if self._system.signal > _NOISELESS_SIGNAL:
            return modes
        wiener = ModulatedFilter(self._system, self._band_powers, modes)
        for left in reversed(range(rounds)):
            is_first = modes is self._first_modes
            densities = self._densities(self._first_guide if is_first else self._guide(modes))
            amplitudes = self._amplitudes(densities[_FOR_BANDS])
            mean = self._mean(densities[_FOR_MEAN]) + extra_mean
            modes = wiener.solve(amplitudes, mean, _GUIDE_TOLERANCE if left else _LAST_TOLERANCE)
        return modes

    def roughness(self, modes: Array) -> Array:
        """The fine band's amplitude in the field's pixels, in which most of the error lies."""
        densities = self._densities(self._guide(modes))
        return self._system.cropped(self._amplitudes(densities[_FOR_BANDS])[-1])

    def _guide(self, modes: Array) -> Array:
        return self._system.to_map(self._smoothings * modes)

    def _densities(self, smoothed: Array) -> Array:
        """A guide in units of the first one's RMS."""
        saturation = self._constants.saturation
        densities = smoothed - self._levels
        densities /= saturation * np.maximum(self._spreads, _TINY)
        np.tanh(densities, out=densities)
        densities *= saturation
        return densities

    def _amplitudes(self, band_densities: Array) -> Array:
        amplitudes = _rising(1 + self._slopes * band_densities, self._constants.floor)
        return amplitudes / np.sqrt(self._means(amplitudes**2))

    def _mean(self, density: Array) -> Array:
        """The modes of the prior mean, which is a bent line in the density."""
        constants = self._constants
        bends = constants.void_bend * _rising(density, _VOID_DENSITY)
        bends += constants.ridge_bend * _rising(density, _RIDGE_DENSITY)
        bends += constants.peak_bend * _rising(density, _PEAK_DENSITY)
        mean_density = constants.mean_slope * density + bends
        mean_kappa = self.strength * self._spreads[_FOR_MEAN] * mean_density
        return self._highpass * fft.rfft2(mean_kappa)

    def _strength(self, middle_modes: Array) -> float:
        """How far to adapt: from 0 for a map that is flat or not skewed, to 1."""
        if not self._spreads.all():
            return 0.0
        kappa = self._system.to_map(middle_modes)
        kappa -= self._means(kappa)
        kappa /= np.sqrt(self._means(kappa**2))
        skewness = self._means(kappa**2 * kappa).item()
        return float(np.clip(skewness / _FULL_SKEWNESS, 0, 1))

    def _powers(self, bands: _Bands) -> Array:
        """The three bands' power, with their gains applied as far as the strength says."""
        gained_bands = _Bands(
            coarse=bands.coarse,
            middle=self._constants.middle_gain * bands.middle,
            fine=self._constants.fine_gain * bands.fine,
        )
        plain = (np.array(bands) * self._system.power).astype(np.float32)
        gained = (np.array(gained_bands) * self._system.power).astype(np.float32)
        return self.strength * gained + (1 - self.strength) * plain

    def _means(self, maps: Array) -> Array:
        """That of the observed pixels of a padded map, or of each in a stack, as a 1 x 1 map."""
        return np.einsum("...yx,yx->...", self._system.cropped(maps), self._shares)[..., None, None]


def _split(relative_ell: Array, constants: Constants) -> _Bands:
    """Bands with soft edges."""

    def share_above(edge: float) -> Array:
        return 1 - 1 / (1 + (relative_ell / edge) ** (1 / _EDGE_WIDTH))

    not_coarse = share_above(constants.middle_edge)
    fine = share_above(constants.fine_edge)
    return _Bands(coarse=1 - not_coarse, middle=not_coarse * (1 - fine), fine=not_coarse * fine)


def _rising(x: Array, floor: float) -> Array:
    """max(x, floor) with a rounded corner."""
    excess = x - floor
    return floor + 0.5 * (excess + np.sqrt(excess**2 + _CORNER_WIDTH**2))


def _resolution(field: ShearField, system: LensingSystem, ell: Array) -> float:
    """The typical ell of the Wiener map, weighted by the variance that it recovers."""
    depth = system.typical_depth / field.mask.mean()
    power = system.power.astype(float)
    recovered = power**2 / (power + 1 / depth)
    return float(np.average(ell, weights=recovered))
