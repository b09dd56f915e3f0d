"""The null test: lensing makes no B modes, so more B power than the noise gives is a fault.

Edges and holes turn some E into B, most of all in a small field. The likeliest E field is therefore
taken out first, and the test is of what is left.
"""

from dataclasses import dataclass, replace

import numpy as np

from bench.apply.galaxies.filtered_modes import FilteredModes
from bench.core.arrays import Array
from bench.tracks.shear.contract import ShearField

FAILING_SIGMAS = 4.0
_LEAST_NOISE_SHARE = 0.25
"""In a simulation without noise, the pixels' own graininess still makes B modes."""
_DRAWS = 64
_SIMULATIONS = (3, 16)
_SIMULATED_PIXELS = 5e4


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

    `noise_share` is the part of the field's stated variance that is not the shear's own.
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
    for number in range(_DRAWS):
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
