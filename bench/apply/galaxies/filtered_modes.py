"""The E and B modes of a shear on a field's pixels, weighted by the field's noise and its prior."""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from bench.core.arrays import Array
from bench.science.shear.lensing import padded_shape, shear_of, shear_phases
from bench.tracks.shear.contract import ShearField

_PADDING = 0.3
_TOLERANCE = 1e-3
_MOST_STEPS = 60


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
