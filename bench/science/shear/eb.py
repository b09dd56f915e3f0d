"""A field's E and B modes, and what they show.

The excess of E over B power gives the prior's amplitude, and checks the shear's signs. Lensing
makes no B modes, so more B power than the noise gives fails the null test.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from bench.core.arrays import Array
from bench.science.shear.field import ShearField
from bench.science.shear.lensing import padded_shape, shear_of, shear_phases

_SIGNAL_DRAWS = 24
_NULLS_PER_DRAW = 2
_DETECTED_SIGMAS = 2.0
_CLEAR_SIGMAS = 3.5
_CLEAR_GAIN = 0.2
"""Of the excess as given. Of a compact field, the wrong sign keeps much."""
_CLEAR_SKEWNESS = 0.4
_PADDING = 0.3
_TOLERANCE = 1e-3
_MOST_STEPS = 60
FAILING_SIGMAS = 4.0
_LEAST_NOISE_SHARE = 0.25
"""In a simulation without noise, the pixels' own graininess still makes B modes."""
_NOISE_DRAWS = 64
_SIMULATIONS = (3, 16)
_SIMULATED_PIXELS = 5e4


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
        gain = self.flipped - self.amplitude
        is_clear_gain = gain > self.amplitude or gain > max(threshold, _CLEAR_GAIN * self.amplitude)
        one_is_wrong = self.flipped > threshold and is_clear_gain
        inverted = self.skewness < -_CLEAR_SKEWNESS
        if one_is_wrong:
            return inverted, not inverted
        both_are_wrong = inverted and self.amplitude > threshold
        return both_are_wrong, both_are_wrong


def measure_excess(field: ShearField, turns: Array | float = 1.0) -> Excess:
    """A quadratic estimate, calibrated on signal and noise drawn through the field's own mask."""
    estimator = FilteredModes(field)
    rng = np.random.default_rng(0)
    responses = []
    nulls = []
    for _ in range(_SIGNAL_DRAWS):
        responses.append(estimator.e_minus_b(estimator.draw_signal(rng)))
        for _ in range(_NULLS_PER_DRAW):
            nulls.append(estimator.e_minus_b(turned_at_random(field.shear, rng)))
    response = np.mean(responses)
    # A sign is wrong in the sky's axes, from which the shear was turned by these factors.
    flipped_shear = field.shear.conj() * turns**2
    as_given = estimator.e_minus_b(field.shear) / response
    flipped = estimator.e_minus_b(flipped_shear) / response
    error = float(np.std(nulls) / response)
    better_shear = field.shear if as_given >= flipped else flipped_shear
    e_map = estimator.e_map(better_shear)
    return Excess(as_given, flipped, error, _skewness(e_map[field.mask]))


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return np.mean(centred**3) / np.mean(centred**2) ** 1.5


class FilteredModes:
    """Any shear of the field's shape can be measured with it."""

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
        e_power, b_power = self.powers(shear)
        return float(e_power - b_power)

    def powers(self, shear: Array) -> Array:
        """The filtered shear's E power and its B power."""
        return np.sum(np.abs(self._gain * self._modes(shear)) ** 2, axis=(1, 2))

    def e_model(self, shear: Array) -> Array:
        """The shear of the likeliest convergence, which may reach beyond the field (Wiener)."""
        # A component has half of the variance, and so twice the weight.
        typical_weight = 2 * self._weights.sum() / np.prod(self._padded)

        def filtered(image: Array, gain: Array) -> Array:
            return fft.irfft2(gain * fft.rfft2(image.reshape(self._padded)), self._padded)

        def model(white: Array) -> Array:
            return self._cropped(shear_of(filtered(white, self._signal_rms)))

        def pull(residual: Array) -> Array:
            e_modes, _ = self._modes(residual)
            return fft.irfft2(2 * self._signal_rms * e_modes, self._padded).ravel()

        shape = (np.prod(self._padded),) * 2
        normal = LinearOperator(shape, lambda white: white + pull(model(white)), dtype=float)
        scale = 1 / (1 + typical_weight * self._signal_rms**2)
        guess = LinearOperator(shape, lambda white: filtered(white, scale).ravel(), dtype=float)
        white, _ = cg(normal, pull(shear), rtol=_TOLERANCE, maxiter=_MOST_STEPS, M=guess)
        return model(white)

    def e_map(self, shear: Array) -> Array:
        """The filtered shear's E mode, as an image."""
        e_modes, _ = self._gain * self._modes(shear)
        return self._cropped(fft.irfft2(e_modes, self._padded))

    def draw_signal(self, rng: np.random.Generator) -> Array:
        """The shear of a Gaussian field that has the prior's spectrum."""
        _, shear = self.draw_sky(rng)
        return shear

    def draw_sky(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The convergence of such a field, and its shear."""
        white = fft.rfft2(rng.standard_normal(self._padded))
        kappa = fft.irfft2(white * self._signal_rms, self._padded)
        return self._cropped(kappa), self._cropped(shear_of(kappa))

    def _modes(self, shear: Array) -> Array:
        """The E and the B modes of the weighted shear less its mean, stacked."""
        weights = self._weights
        centred = shear - np.average(shear, weights=weights)
        g1, g2 = fft.rfft2([weights * centred.real, weights * centred.imag], self._padded)
        e_modes = self._cosine * g1 + self._sine * g2
        b_modes = self._cosine * g2 - self._sine * g1
        return np.array([e_modes, b_modes])

    def _cropped(self, image: Array) -> Array:
        rows, columns = self._shape
        return image[:rows, :columns]


def turned_at_random(shear: Array, rng: np.random.Generator) -> Array:
    """The shear with a random phase in each pixel, which keeps its noise and loses its signal."""
    return shear * np.exp(2j * np.pi * rng.random(shear.shape))


@dataclass(frozen=True)
class NullTest:
    """Its result."""

    residual: Array
    """The shear without its E modes."""
    sigmas: float
    """How unlikely its B power is for noise, as a Gaussian deviate."""

    @property
    def verdict(self) -> str:
        """It is undecided if the noise is so overestimated that B modes could hide in it."""
        if self.sigmas < -FAILING_SIGMAS:
            return "undecided"
        return "passes" if self.sigmas < FAILING_SIGMAS else "fails"


def null_test(field: ShearField, amplitude: float, noise_share: float) -> NullTest:
    """Test a field whose E power is `amplitude` times its prior's.

    `noise_share` is the part of the field's stated variance that is not the shear's own. Edges and
    holes turn some E into B, most of all in a small field. The likeliest E field is therefore taken
    out first, and the test is of what is left.
    """
    modes = FilteredModes(replace(field, spectrum=field.spectrum.scaled(max(amplitude, 1.0))))
    # A filter for the strong E field would dilute a faint B field among the finest scales.
    faint_modes = FilteredModes(field)

    def without_e(shear: Array) -> Array:
        residual = shear - modes.e_model(shear)
        return residual - np.average(residual, weights=field.mask / field.noise_variance)

    def b_power(shear: Array) -> float:
        _, power = faint_modes.powers(shear)
        return power

    rng = np.random.default_rng(0)
    # Taking out the E field also takes some of the noise, which a few whole simulations measure.
    simulations = int(np.clip(_SIMULATED_PIXELS / field.mask.size, *_SIMULATIONS))
    powers = []
    cleaned_powers = []
    for number in range(_NOISE_DRAWS):
        noise = np.sqrt(max(noise_share, _LEAST_NOISE_SHARE)) * field.noise(rng).shear
        powers.append(b_power(noise))
        if number < simulations:
            cleaned_powers.append(b_power(without_e(noise + modes.draw_signal(rng))))
    nulls = np.array(powers) * sum(cleaned_powers) / sum(powers[:simulations])
    # A sum of squares is nearly a chi-squared, whose cube root is Gaussian (Wilson & Hilferty).
    roots = np.cbrt(nulls)
    residual = without_e(field.shear)
    sigmas = (np.cbrt(b_power(residual)) - roots.mean()) / roots.std(ddof=1)
    return NullTest(residual, float(sigmas))
