"""How much more E than B power a field has: the prior's amplitude, and a check of the signs."""

from dataclasses import dataclass

import numpy as np

from bench.apply.galaxies.filtered_modes import FilteredModes, turned_at_random
from bench.core.arrays import Array
from bench.tracks.shear.contract import ShearField

_DRAWS = 24
_NULLS_PER_DRAW = 2
_DETECTED_SIGMAS = 2.0
_CLEAR_SIGMAS = 3.5
_CLEAR_GAIN = 0.2
"""Of the excess as given. Of a compact field, the wrong sign keeps much."""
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
    for _ in range(_DRAWS):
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
