"""What a reconstructor is given and returns, and how it is called."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError, InvalidAnswer, warn
from bench.science.shear.spectrum import Spectrum
from bench.tracks.answers import Slot
from bench.tracks.protocol import MAIN

ROTATED = "rotated"
"""The problem with every galaxy turned by 45 degrees, whose E modes are the data's B modes."""


@dataclass(frozen=True)
class ShearField:
    """Pixelised shear. Arrays are [y, x]; on the sky x points west and y north."""

    shear: Array
    """g1 + i g2, and 0 where nothing was observed. g1 > 0 stretches along x, g2 > 0 along x = y."""
    mask: Array
    """True where there is data."""
    noise_variance: Array
    """Of each pixel, summed over the two components; where there is no data, the typical one."""
    pixel_arcmin: float
    spectrum: Spectrum
    """The prior."""

    def __post_init__(self) -> None:
        given = np.ma.asanyarray(self.shear)
        shear = as_floats(given.real, "shear") + 1j * as_floats(given.imag, "shear")
        mask, variance = (
            np.asarray(self.mask, bool),
            as_floats(self.noise_variance, "noise_variance"),
        )
        if shear.ndim != 2 or mask.shape != shear.shape or variance.shape not in ((), shear.shape):
            raise InputError("shear, mask and noise_variance must be maps of one shape")
        if (mask & (variance <= 0)).any() or not self.pixel_arcmin > 0:
            raise InputError(
                "the noise variance of observed pixels and their size must be positive"
            )
        usable = mask & np.isfinite(shear) & np.isfinite(variance)
        if lost := int((mask & ~usable).sum()):
            warn(f"masked {lost} more pixels, whose shear or noise is not finite")
        if not usable.any():
            raise InputError("every pixel is masked")
        variance = np.broadcast_to(variance, shear.shape)
        variance = np.where(usable, variance, 1 / np.mean(1 / variance[usable]))
        self.__dict__.update(shear=np.where(usable, shear, 0), mask=usable, noise_variance=variance)

    def noise(self, rng: np.random.Generator) -> "ShearField":
        """The same field with nothing but a new draw of its noise."""
        g1, g2 = rng.standard_normal((2, *self.shear.shape)) * np.sqrt(self.noise_variance / 2)
        return replace(self, shear=g1 + 1j * g2)


@dataclass(frozen=True)
class Reconstruction:
    """What `reconstruct` returns, unless it returns the complex shear alone."""

    shear: Array
    kappa: Array | None = None
    """By default, Kaiser-Squires of the shear."""
    weights: Array | None = None
    """With these, the aperture mass is renormalised as in Eq. 21."""


@dataclass(frozen=True)
class ShearTruth:
    kappa: Array
    shear: Array
    unmasked: ShearField | None = None
    """The same observation without the mask, for `mask_bias`."""


def problems(field: ShearField, realisations: int) -> dict[str, ShearField]:
    """The field, its rotation for the B modes, and pure noise for the S/N."""
    rng = np.random.default_rng(np.count_nonzero(field.mask))
    noise = {f"noise{n}": field.noise(rng) for n in range(realisations)}
    return {MAIN: field, ROTATED: replace(field, shear=-1j * field.shear), **noise}


def slots(field: ShearField) -> dict[str, Slot]:
    shape = field.shear.shape
    optional = {"kappa": Slot(shape, False), "weights": Slot(shape, False, signed=False)}
    return {"g1": Slot(shape), "g2": Slot(shape), **optional}


def solve(method: Any, field: ShearField) -> dict[str, Any]:
    result = method.reconstruct(field)
    result = result if isinstance(result, Reconstruction) else Reconstruction(result)
    if not (isinstance(result.shear, np.ndarray) and np.iscomplexobj(result.shear)):
        raise InvalidAnswer(
            "reconstruct must return a complex array, g1 + i g2, or a Reconstruction"
        )
    g1, g2 = result.shear.real, result.shear.imag
    return {"g1": g1, "g2": g2, "kappa": result.kappa, "weights": result.weights}
