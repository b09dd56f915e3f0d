"""What a shear field's own modes say about the catalogue that it came from."""

import numpy as np

from bench.apply.galaxies.excess import Excess
from bench.apply.galaxies.null_test import FAILING_SIGMAS, NullTest
from bench.core.errors import warn
from bench.tracks.shear.contract import ShearField

_LARGEST_TRUE_MEAN = 0.1
"""What a cluster beside a field of 5 arcmin can give. It falls with the root of the size."""
_SMALL_FIELD_ARCMIN = 5.0
_MEAN_SIGMAS = 4
_ADVICE = (
    ". Lensing makes no B modes, so do not trust this map. The shapes may hold some of the PSF, "
    "--g1 and --g2 may be swapped, or their axes may not be west and north"
)


def largest_true_mean(field: ShearField) -> float:
    """The largest mean shear that lensing and noise can give."""
    error = np.sum(field.mask / field.noise_variance) ** -0.5
    side_arcmin = np.sqrt(field.mask.sum()) * field.pixel_arcmin
    plausible = _LARGEST_TRUE_MEAN * min(1.0, np.sqrt(_SMALL_FIELD_ARCMIN / side_arcmin))
    return plausible + _MEAN_SIGMAS * error


def warn_of_mean_shear(mean: complex, largest: float) -> None:
    """If it is more than that."""
    if abs(mean) > largest:
        warn(
            f"the mean shear is g1 = {mean.real:.3f}, g2 = {mean.imag:.3f}, more than lensing "
            "gives. It was taken out, but check --g1 and --g2, and the correction for the PSF"
        )


def warn_of_modes(excess: Excess, tested: NullTest, flip_g1: bool, flip_g2: bool) -> None:
    """Of a failed null test, and of a sign that looks wrong."""
    if not tested.passes:
        advice = "" if any(excess.suspected_flips()) else _ADVICE
        warn(f"the null test fails: B power is {tested.sigmas:.0f} sigma above the noise{advice}")
    _warn_of_signs(excess, flip_g1, flip_g2)


def warn_of_overstated_noise(tested: NullTest) -> None:
    """Too little B power is no fault of the shear, but of the noise that the map assumes."""
    if tested.sigmas < -FAILING_SIGMAS:
        warn(
            f"B power is {-tested.sigmas:.0f} sigma below the noise, which is thus overestimated: "
            "the errors are too large, and the S/N too low"
        )


def _warn_of_signs(excess: Excess, flip_g1: bool, flip_g2: bool) -> None:
    g1_is_wrong, g2_is_wrong = excess.suspected_flips()
    changes = []
    if g1_is_wrong:
        changes.append("without --flip-g1" if flip_g1 else "with --flip-g1")
    if g2_is_wrong:
        changes.append("without --flip-g2" if flip_g2 else "with --flip-g2")
    cure = " and ".join(changes)
    if g1_is_wrong and g2_is_wrong:
        warn(f"the map has deep holes where it should have peaks: try {cure}")
    elif g1_is_wrong or g2_is_wrong:
        given_sigmas = excess.amplitude / excess.error
        flipped_sigmas = excess.flipped / excess.error
        warn(
            f"the shear's sign looks wrong: E power exceeds B by {given_sigmas:.1f} sigma as "
            f"given, but by {flipped_sigmas:.1f} sigma with one component negated. "
            f"Try {cure}; if clusters then come out as holes, flip the other one instead."
        )
