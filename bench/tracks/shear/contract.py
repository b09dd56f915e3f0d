"""What a reconstructor is given and returns, and how it is called."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, InvalidAnswer
from bench.science.shear.field import ShearField
from bench.tracks.answers import Slot
from bench.tracks.protocol import MAIN

ROTATED = "rotated"
"""The problem with every galaxy turned by 45 degrees, whose E modes are the data's B modes."""
NOISE = "noise"
"""The start of the names of the problems that hold nothing but noise."""


@dataclass(frozen=True)
class Reconstruction:
    """What `reconstruct` returns, unless it returns the complex shear alone.

    It needs the shear, the convergence or both. The map that is judged, and whose peaks a user
    gets, is the convergence if that is given.

    Parameters
    ----------
    shear : ndarray of complex, shape (rows, columns), optional
        g1 + i g2 in every pixel, the masked ones too; by default that of the convergence.
    kappa : ndarray, shape (rows, columns), optional
        The convergence; by default the Kaiser-Squires inversion of the shear.
    weights : ndarray, shape (rows, columns), optional
        With these, which must not be negative, the aperture mass of a shear that comes without
        `kappa` is renormalised as in Eq. 21 of VanderPlas et al. (2012).
    kappa_err : ndarray, shape (rows, columns), optional
        The standard error of the convergence in each pixel, apart from the constant that shear
        does not measure. It counts both the noise and the structure that the method smooths away.
    """

    shear: Array | None = None
    kappa: Array | None = None
    weights: Array | None = None
    kappa_err: Array | None = None


@dataclass(frozen=True)
class ShearTruth:
    """The sky behind a `ShearField`, without noise or mask.

    Parameters
    ----------
    kappa : ndarray, shape (rows, columns)
        The convergence.
    shear : ndarray of complex, shape (rows, columns)
        g1 + i g2.
    unmasked : ShearField, optional
        The same noisy observation without the mask, for the metric `mask_bias`.
    aperture_arcmin : float, optional
        The radius of the aperture in which maps are judged. By default it is 5.6 arcmin, or three
        pixels where they are too coarse for that.
    s8, typical_s8 : float, optional
        For the metric `s8_error`: this sky's sigma8 (omega_m / 0.3)^0.5, and the mean of that over
        the dataset, which is the best guess without data. The dataset needs `reader_fields` too.
    """

    kappa: Array
    shear: Array
    unmasked: ShearField | None = None
    aperture_arcmin: float | None = None
    s8: float | None = None
    typical_s8: float | None = None

    def __post_init__(self) -> None:
        if (self.s8 is None) != (self.typical_s8 is None):
            raise InputError("a truth needs both s8 and typical_s8, or neither")


def problems(
    field: ShearField, realisations: int, rng: np.random.Generator
) -> dict[str, ShearField]:
    """The field, its rotation for the B modes, and pure noise for the S/N."""
    noise = {f"{NOISE}{number}": field.noise(rng) for number in range(realisations)}
    return {MAIN: field, ROTATED: replace(field, shear=-1j * field.shear), **noise}


def slots(field: ShearField) -> dict[str, Slot]:
    """An answer holds the shear's two components or the convergence, and perhaps more."""
    shape = field.shear.shape
    return {
        "g1": Slot(shape, unless="kappa"),
        "g2": Slot(shape, unless="kappa"),
        "kappa": Slot(shape, required=False),
        "weights": Slot(shape, required=False, signed=False),
        "kappa_err": Slot(shape, required=False, signed=False),
    }


def solve(method: Any, field: ShearField) -> dict[str, Any]:
    """Reconstruct the field, and name the arrays."""
    result = method.reconstruct(field)
    if not isinstance(result, Reconstruction):
        result = Reconstruction(result)
    optional = {name: getattr(result, name) for name in ("kappa", "weights", "kappa_err")}
    shear = result.shear
    if shear is None and result.kappa is not None:
        return optional
    if not (isinstance(shear, np.ndarray) and np.iscomplexobj(shear)):
        raise InvalidAnswer(
            "reconstruct must return a complex array, g1 + i g2, or a Reconstruction of that or "
            "of the convergence, as in Reconstruction(kappa=...)"
        )
    return {"g1": shear.real, "g2": shear.imag, **optional}
