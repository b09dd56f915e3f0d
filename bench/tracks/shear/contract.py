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
NOISE = "noise"
"""The start of the names of the problems that hold nothing but noise."""


@dataclass(frozen=True)
class ShearField:
    """Pixelised shear. Arrays are [y, x]; on the sky x points west and y north.

    Pixels whose shear or noise is not finite are masked too, with a warning.

    Parameters
    ----------
    shear : array_like of complex, shape (rows, columns)
        g1 + i g2, where g1 > 0 stretches along x, and g2 > 0 along x = y. It is set to 0 where
        nothing was observed.
    mask : array_like of bool, shape (rows, columns)
        True where there are data.
    noise_variance : float or array_like, shape (rows, columns)
        Of each pixel, summed over the two components. Where there are no data it is set to the
        typical one, the harmonic mean of the others.
    pixel_arcmin : float
        The side of a pixel.
    spectrum : Spectrum
        The prior: the power spectrum of the convergence.
    """

    shear: Array
    mask: Array
    noise_variance: Array
    pixel_arcmin: float
    spectrum: Spectrum

    def __post_init__(self) -> None:
        given = np.ma.asanyarray(self.shear)
        shear = as_floats(given.real, "shear") + 1j * as_floats(given.imag, "shear")
        mask = np.asarray(self.mask, bool)
        variance = as_floats(self.noise_variance, "noise_variance")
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
        typical_variance = 1 / np.mean(1 / variance[usable])
        variance = np.where(usable, variance, typical_variance)
        self.__dict__.update(shear=np.where(usable, shear, 0), mask=usable, noise_variance=variance)

    def noise(self, rng: np.random.Generator) -> "ShearField":
        """The same field with nothing but a new draw of its noise.

        Parameters
        ----------
        rng : numpy.random.Generator
            From which the Gaussian noise is drawn.

        Returns
        -------
        ShearField
        """
        sigma = np.sqrt(self.noise_variance / 2)
        g1, g2 = rng.standard_normal((2, *self.shear.shape)) * sigma
        return replace(self, shear=g1 + 1j * g2)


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
    """

    kappa: Array
    shear: Array
    unmasked: ShearField | None = None
    aperture_arcmin: float | None = None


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
