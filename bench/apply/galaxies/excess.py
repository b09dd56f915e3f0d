"""How much more E than B power a field has: the prior's amplitude, and a check of the signs."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bench.core.arrays import Array
from bench.science.shear.lensing import padded_shape, shear_of, shear_phases
from bench.tracks.shear.contract import ShearField

_DRAWS = 24
_NULLS_PER_DRAW = 2
_PADDING = 0.3
_DETECTED_SIGMAS = 2.0
_CLEAR_SIGMAS = 3.5
_CLEAR_GAIN = 2
_CLEAR_SKEWNESS = 0.4


@dataclass(frozen=True)
class Excess:
    """E minus B power in units of the prior's, as given and with g2 negated."""

    amplitude: float
    flipped: float
    error: float
    skewness: float
    """Of the filtered E map under whichever sign gives more. Real mass makes it positive."""

    @property
    def detected(self) -> bool:
        """Whether the excess, as given, stands out of the noise."""
        return self.amplitude > _DETECTED_SIGMAS * self.error

    def suspected_flips(self) -> tuple[bool, bool]:
        """Whether g1 and g2 seem to need negating. Negating both only turns peaks into holes."""
        threshold = _CLEAR_SIGMAS * self.error
        one_is_wrong = self.flipped > max(threshold, _CLEAR_GAIN * self.amplitude)
        inverted = self.skewness < -_CLEAR_SKEWNESS
        if one_is_wrong:
            return inverted, not inverted
        both_are_wrong = inverted and self.amplitude > threshold
        return both_are_wrong, both_are_wrong


def measure_excess(field: ShearField) -> Excess:
    """A quadratic estimate, calibrated on signal and noise drawn through the field's own mask."""
    estimator = _Estimator(field)
    rng = np.random.default_rng(0)
    responses = []
    nulls = []
    for _ in range(_DRAWS):
        responses.append(estimator.e_minus_b(estimator.draw_signal(rng)))
        for _ in range(_NULLS_PER_DRAW):
            nulls.append(estimator.e_minus_b(_turned_at_random(field.shear, rng)))
    response = np.mean(responses)
    flipped_shear = field.shear.conj()
    as_given = estimator.e_minus_b(field.shear) / response
    flipped = estimator.e_minus_b(flipped_shear) / response
    error = float(np.std(nulls) / response)
    better_shear = field.shear if as_given >= flipped else flipped_shear
    e_map = estimator.e_map(better_shear)
    return Excess(as_given, flipped, error, _skewness(e_map[field.mask]))


class _Estimator:
    """The E and B modes of any shear on a field's pixels, weighted by its noise and its prior."""

    def __init__(self, field: ShearField) -> None:
        self._shape = field.mask.shape
        self._padded = padded_shape(field.mask.shape, _PADDING)
        self._weights = np.where(field.mask, 1 / field.noise_variance, 0)
        signal_power = field.spectrum.on_grid(self._padded, field.pixel_arcmin)
        mean_weight = self._weights[field.mask].mean()
        self._signal_rms = np.sqrt(signal_power)
        self._gain = self._signal_rms / (1 + signal_power * mean_weight)
        self._cosine, self._sine = shear_phases(self._padded)

    def e_minus_b(self, shear: Array) -> float:
        """The filtered shear's E power less its B power."""
        power = np.abs(self._modes(shear)) ** 2
        e_power, b_power = power.sum(axis=(1, 2))
        return float(e_power - b_power)

    def e_map(self, shear: Array) -> Array:
        """The filtered shear's E mode, as an image."""
        e_modes, _ = self._modes(shear)
        return self._cropped(fft.irfft2(e_modes, self._padded))

    def draw_signal(self, rng: np.random.Generator) -> Array:
        """The shear of a Gaussian field that has the prior's spectrum."""
        white = fft.rfft2(rng.standard_normal(self._padded))
        kappa = fft.irfft2(white * self._signal_rms, self._padded)
        return self._cropped(shear_of(kappa))

    def _modes(self, shear: Array) -> Array:
        """The E and the B modes, stacked."""
        weights = self._weights
        centred = shear - np.average(shear, weights=weights)
        g1, g2 = fft.rfft2([weights * centred.real, weights * centred.imag], self._padded)
        e_modes = self._cosine * g1 + self._sine * g2
        b_modes = self._cosine * g2 - self._sine * g1
        return self._gain * np.array([e_modes, b_modes])

    def _cropped(self, image: Array) -> Array:
        rows, columns = self._shape
        return image[:rows, :columns]


def _turned_at_random(shear: Array, rng: np.random.Generator) -> Array:
    """The shear with a random phase in each pixel, which keeps its noise and loses its signal."""
    return shear * np.exp(2j * np.pi * rng.random(shear.shape))


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return np.mean(centred**3) / np.mean(centred**2) ** 1.5
