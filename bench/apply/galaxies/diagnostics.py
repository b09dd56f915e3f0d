"""What a shear field's own modes say about the catalogue that it came from."""

import numpy as np

from bench.core.consent import doubt
from bench.core.errors import warn
from bench.science.shear.eb import Excess, NullTest
from bench.science.shear.field import ShearField

_LARGEST_TRUE_MEAN = 0.1
"""What a cluster beside a field of 5 arcmin can give. It falls with the root of the size."""
_SMALL_FIELD_ARCMIN = 5.0
_MEAN_SIGMAS = 4


def largest_true_mean(field: ShearField) -> float:
    """The largest mean shear that lensing and noise can give."""
    error = np.sum(field.mask / field.noise_variance) ** -0.5
    side_arcmin = np.sqrt(field.mask.sum()) * field.pixel_arcmin
    plausible = _LARGEST_TRUE_MEAN * min(1.0, np.sqrt(_SMALL_FIELD_ARCMIN / side_arcmin))
    return plausible + _MEAN_SIGMAS * error


def warn_of_mean_shear(mean: complex, largest: float) -> None:
    """Of one that is more than `largest`. Being constant, it changes no map of the mass."""
    if abs(mean) > largest:
        warn(
            f"the mean shear is g1 = {mean.real:.3f}, g2 = {mean.imag:.3f}, more than lensing "
            "gives. It was taken out"
        )


def require_right_signs(excess: Excess, flips: tuple[bool, bool]) -> None:
    """Refuse a shear that is clearly a better one of lensing with a component negated."""
    suspects = zip(("g1", "g2"), flips, excess.suspected_flips(), strict=True)
    cures = [f"`flip_{name}={not flipped}`" for name, flipped, is_wrong in suspects if is_wrong]
    if len(cures) == 2:
        doubt("signs", f"the map would have deep holes in place of peaks. Add {' '.join(cures)}")
    elif cures:
        doubt(
            "signs",
            f"the shear's sign looks wrong: E power exceeds B by "
            f"{excess.amplitude / excess.error:.1f} sigma as given, but by "
            f"{excess.flipped / excess.error:.1f} sigma with one component negated. Add {cures[0]}",
        )


def require_no_b_modes(tested: NullTest) -> None:
    """Refuse a shear that fails the null test."""
    if tested.verdict == "fails":
        doubt(
            "null-test",
            f"the null test fails: B power is {tested.sigmas:.0f} sigma above the noise. Lensing "
            "makes no B modes, so the map would hold as much that is not mass",
        )
