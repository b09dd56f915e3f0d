"""A map's stated noise, held against its own scatter.

Files give the variance of one component as often as that of both, and seldom say which.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.errors import warn
from bench.tracks.shear.contract import ShearField

# Second differences, from which the Laplacians of the E and the B modes follow.
_PLUS = np.array([[0, -1, 0], [1, 0, 1], [0, -1, 0]], float)
_CROSS = np.array([[1, 0, -1], [0, 0, 0], [-1, 0, 1]]) / 2
_FEWEST_PATCHES = 100
_MOST_E_OVER_B = 2.0
"""With more E power between neighbouring pixels, what looks like noise is the signal's leak."""
_PLAUSIBLE_RATIOS = (0.7, 1.4)


def measured_over_stated(field: ShearField) -> float | None:
    """The noise variance that the finest B modes show, over the field's; None if they cannot."""
    whole = ndimage.binary_erosion(field.mask, np.ones((3, 3)))
    if whole.sum() < _FEWEST_PATCHES:
        return None

    def filtered(image: Array, stencil: Array) -> Array:
        return ndimage.correlate(image, stencil)[whole]

    g1, g2 = field.shear.real, field.shear.imag
    expected = filtered(field.noise_variance / 2, _PLUS**2 + _CROSS**2)
    e_power = np.mean((filtered(g1, _PLUS) + filtered(g2, _CROSS)) ** 2 / expected)
    b_power = np.mean((filtered(g2, _PLUS) - filtered(g1, _CROSS)) ** 2 / expected)
    return float(b_power) if 0 < e_power < _MOST_E_OVER_B * b_power else None


def factor_for(ratio: float | None, other_reading: float) -> float:
    """That on the stated variance: 1, or `other_reading` if the data are nearer to that."""
    if ratio is None:
        return 1.0
    factor = min((1.0, other_reading), key=lambda each: abs(np.log(ratio / each)))
    least, most = _PLAUSIBLE_RATIOS
    if not least < ratio / factor < most:
        cure = "With --noise none the noise is taken from the scatter"
        if ratio / factor < 1:
            cure = "If the map was smoothed, give the one from before that"
        warn(
            f"neighbouring pixels scatter {np.sqrt(ratio / factor):.2g} times as much as the "
            f"stated noise, so the S/N and the errors are doubtful. {cure}"
        )
    return factor


def scaled(field: ShearField, factor: float) -> ShearField:
    """The field with its variance multiplied."""
    return replace(field, noise_variance=factor * field.noise_variance)
