"""Shear in pixels, with its mask, its noise and its prior."""

from dataclasses import dataclass, replace

import numpy as np

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError, warn
from bench.core.units import arcminutes
from bench.science.shear.spectrum import Spectrum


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
    pixel_arcmin : float or Quantity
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
        self.__dict__["pixel_arcmin"] = arcminutes(self.pixel_arcmin, "pixel_arcmin")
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


def without_mean_shear(field: ShearField) -> tuple[ShearField, complex]:
    """A constant shear is neither E nor B, and tells nothing of the mass inside the field."""
    mean = np.average(field.shear, weights=field.mask / field.noise_variance)
    return replace(field, shear=field.shear - mean), mean
