"""`shear-mock`: shear fields with shape noise and masks, simulated from a cosmology."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import bench
from bench import Array, Cosmology, InputError, ShearField, ShearTruth
from bench_datasets import convergence
from bench_datasets.shear_observation import FEWEST_PIXELS, Observed, Sky

_SKIES = ("haloes", "lognormal", "gaussian")
_MOST_PIXELS = 2048


@dataclass(frozen=True)
class ShearMock(Observed):
    """A patch of simulated sky: Gaussian, lognormal, or with NFW haloes.

    The field is the corner of a larger periodic map, and so is not periodic itself. The spectrum
    of the convergence, which is also the methods' prior, is a Limber integral over halofit.

    Parameters
    ----------
    galaxies_per_arcmin2 : float
        The mean density of galaxies. Each pixel has a Poisson count of them.
    shape_noise : float
        The RMS of a galaxy's |e|, over both components together.
    mask_percent : float
        The share of the pixels, 0 to 90, that stars, bad columns and dead areas hide.
    mask : Path or None
        An image of the field's shape that is 1 where observed, in place of `mask_percent`.
    noise : Path or None
        An image of each pixel's noise RMS per component, in place of galaxies. A pixel whose RMS
        is not positive is not observed.
    aperture_arcmin : float or None
        The radius of the aperture in which maps are judged. By default it is 5.6 arcmin, or three
        pixels where they are over 3.7 arcmin.
    sky : {"haloes", "lognormal", "gaussian"}
        The convergence: NFW haloes that cluster on a lognormal background, a lognormal field
        alone, or a Gaussian one.
    pixels : int
        The side of the field, from 16 to 2048.
    pixel_arcmin : float
        The side of a pixel. The default gives 64 pixels a degree.
    omega_m : float
        The density of matter over the critical one, in flat LCDM.
    sigma8 : float
        The RMS linear density today in spheres of 8 Mpc/h.
    z0 : float
        The depth of the sources, which are distributed as z^2 exp(-(z / z0)^1.5).
    halofit : {"takahashi", "original"}
        The version of halofit; "original" is that of Smith et al. (2003).

    Raises
    ------
    InputError
        If a parameter is out of range, or the pixels are too coarse or fine for the aperture mass.

    References
    ----------
    VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180.
    """

    sky: Literal["haloes", "lognormal", "gaussian"] = "haloes"
    pixels: int = 128
    pixel_arcmin: float = 60 / 64
    omega_m: float = Cosmology.omega_m
    sigma8: float = Cosmology.sigma8
    z0: float = Cosmology.z0
    halofit: Literal["takahashi", "original"] = "takahashi"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sky not in _SKIES:
            raise bench.unknown("sky", self.sky, _SKIES)
        if not FEWEST_PIXELS <= self.pixels <= _MOST_PIXELS:
            raise InputError(f"pixels must be from {FEWEST_PIXELS} to {_MOST_PIXELS}")
        self._check_aperture(self.pixel_arcmin)
        # It checks its parameters as it is made.
        self._cosmology()

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed. The same seed, index and `mask_percent` give the same random draws.

        Returns
        -------
        problem : ShearField
            The noisy, masked shear.
        truth : ShearTruth
            The convergence and shear without noise and, unless `noise` is given, the same
            observation without its mask.
        """
        box = self.box(index, seed)
        corner = np.s_[: self.pixels, : self.pixels]
        sky = Sky(
            kappa=box[corner].copy(),
            shear=bench.shear_of(box)[corner].copy(),
            pixel_arcmin=self.pixel_arcmin,
            prior=self._cosmology().spectrum(),
        )
        return self._observe(sky, index, seed)

    def box(self, index: int, seed: int) -> Array:
        """The larger, periodic convergence map of which the field is a corner.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        Array
            A square map, [y, x], whose first `pixels` rows and columns are the field.
        """
        shape = convergence.box_shape((self.pixels, self.pixels), self.pixel_arcmin)
        cosmology = self._true_cosmology(index, seed)
        rng = bench.random_stream(seed, "sky", index, self.mask_percent)

        if self.sky == "haloes":
            return convergence.with_haloes(cosmology, shape, self.pixel_arcmin, rng)
        power = cosmology.spectrum().on_grid(shape, self.pixel_arcmin)
        if self.sky == "gaussian":
            return convergence.gaussian(power, shape, rng)
        shift = convergence.lognormal_shift(cosmology)
        return convergence.lognormal(power, shape, shift, rng)

    def _cosmology(self) -> Cosmology:
        return Cosmology(self.omega_m, self.sigma8, z0=self.z0, halofit=self.halofit)

    def _true_cosmology(self, index: int, seed: int) -> Cosmology:
        return self._cosmology()
