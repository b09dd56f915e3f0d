"""A map's stated noise, held against its own scatter.

Files give the variance of one component as often as that of both, and seldom say which.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.consent import doubt, is_accepted
from bench.core.errors import warn
from bench.science.shear.field import ShearField

# Second differences, from which the Laplacians of the E and the B modes follow.
_PLUS = np.array([[0, -1, 0], [1, 0, 1], [0, -1, 0]], float)
_CROSS = np.array([[1, 0, -1], [0, 0, 0], [-1, 0, 1]]) / 2
_FEWEST_PATCHES = 100
_MOST_E_OVER_B = 2.0
"""With more E power between neighbouring pixels, what looks like noise is the signal's leak."""
_PLAUSIBLE_RATIOS = (0.7, 1.4)
_MOST_WHITE_GROWTH = 1.5
"""Of the scatter's variance, from neighbouring pixels to those two apart."""


def measured_over_stated(field: ShearField, spacing: int = 1) -> float | None:
    """The noise variance that the finest B modes show, over the field's; None if they cannot."""
    side = 2 * spacing + 1
    whole = ndimage.binary_erosion(field.mask, np.ones((side, side)))
    if whole.sum() < _FEWEST_PATCHES:
        return None

    def filtered(image: Array, stencil: Array) -> Array:
        spread = np.zeros((side, side))
        spread[::spacing, ::spacing] = stencil
        return ndimage.correlate(image, spread)[whole]

    g1, g2 = field.shear.real, field.shear.imag
    expected = filtered(field.noise_variance / 2, _PLUS**2 + _CROSS**2)
    e_power = np.mean((filtered(g1, _PLUS) + filtered(g2, _CROSS)) ** 2 / expected)
    b_power = np.mean((filtered(g2, _PLUS) - filtered(g1, _CROSS)) ** 2 / expected)
    return float(b_power) if 0 < e_power < _MOST_E_OVER_B * b_power else None


def is_smoothed(field: ShearField) -> bool:
    """Whether neighbouring pixels share their noise."""
    near, far = (measured_over_stated(field, spacing) for spacing in (1, 2))
    return bool(near and far and far > _MOST_WHITE_GROWTH * near)


def require_unsmoothed(field: ShearField, source: str) -> None:
    """Refuse a map whose noise every method, and every error, would misjudge."""
    if is_smoothed(field):
        doubt(
            "noise",
            f"{source}: neighbouring pixels share their noise, so the S/N and the errors would be "
            "wrong. If the map was smoothed or resampled, give the one from before that",
        )


def factor_for(ratio: float | None, other_reading: float) -> float:
    """That on the stated variance: 1, or `other_reading`; or `ratio`, if the data fit neither."""
    if ratio is None:
        return 1.0
    factor = min((1.0, other_reading), key=lambda each: abs(np.log(ratio / each)))
    least, most = _PLAUSIBLE_RATIOS
    if least < ratio / factor < most or is_accepted("noise"):
        return factor
    warn(
        f"neighbouring pixels scatter {np.sqrt(ratio):.2g} times as much as the stated noise, "
        "which was scaled to that; `accept='noise'` keeps it"
    )
    return ratio


def scaled(field: ShearField, factor: float) -> ShearField:
    """The field with its variance multiplied."""
    return replace(field, noise_variance=factor * field.noise_variance)
