"""How much more E than B power a field has: the prior's amplitude, and a check of the signs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bench.core.arrays import Array
from bench.science.shear.lensing import padded_shape, shear_of, shear_phases
from bench.tracks.shear.contract import ShearField

_DRAWS = 24
_DETECTED_SIGMAS = 2.0
_CLEAR_SIGMAS = 3.5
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
        return self.amplitude > _DETECTED_SIGMAS * self.error

    def suspected_flips(self) -> tuple[bool, bool]:
        """Whether g1 and g2 seem to need negating. Negating both only turns peaks into holes."""
        clear = self.flipped > max(_CLEAR_SIGMAS * self.error, 2 * self.amplitude)
        inverted = self.skewness < -_CLEAR_SKEWNESS
        if clear:
            return inverted, not inverted
        both = inverted and self.amplitude > _CLEAR_SIGMAS * self.error
        return both, both


def measure_excess(field: ShearField) -> Excess:
    """A quadratic estimate, calibrated on signal and noise drawn through the field's own mask."""
    shape = padded_shape(field.mask.shape, 0.3)
    weights = np.where(field.mask, 1 / field.noise_variance, 0)
    signal = field.spectrum.on_grid(shape, field.pixel_arcmin)
    gain = np.sqrt(signal) / (1 + signal * weights[field.mask].mean())
    cosine, sine = shear_phases(shape)

    def filtered(shear: Array) -> Array:
        shear = shear - np.average(shear, weights=weights)
        g1, g2 = fft.rfft2([weights * shear.real, weights * shear.imag], shape)
        return gain * np.array([cosine * g1 + sine * g2, cosine * g2 - sine * g1])

    def excess(shear: Array) -> float:
        e, b = (np.abs(filtered(shear)) ** 2).sum(axis=(1, 2))
        return float(e - b)

    rng, (rows, columns) = np.random.default_rng(0), field.mask.shape
    responses, nulls = [], []
    for _ in range(_DRAWS):
        kappa = fft.irfft2(fft.rfft2(rng.standard_normal(shape)) * np.sqrt(signal), shape)
        responses.append(excess(shear_of(kappa)[:rows, :columns]))
        nulls += [
            excess(field.shear * np.exp(2j * np.pi * rng.random((rows, columns)))) for _ in "ab"
        ]
    unit = np.mean(responses)
    as_given, flipped = excess(field.shear) / unit, excess(field.shear.conj()) / unit
    better = field if as_given >= flipped else replace(field, shear=field.shear.conj())
    image = fft.irfft2(filtered(better.shear)[0], shape)[:rows, :columns][field.mask]
    image -= image.mean()
    return Excess(
        as_given, flipped, float(np.std(nulls) / unit), np.mean(image**3) / np.mean(image**2) ** 1.5
    )
