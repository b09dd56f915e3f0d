"""Shear fields with shape noise and masks: from a cosmology, or from a user's convergence map."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
import scipy

import bench
from bench import Array, Cosmology, InputError, ShearField, ShearTruth, Spectrum
from bench_datasets import convergence
from bench_datasets.survey_masks import survey_mask

_FEWEST_PIXELS = 16
_MOST_PIXELS = 2048
_MOST_MASK_PERCENT = 90

_SPECTRUM_BINS = 30
# The bins' edges stop short of a map's extreme multipoles by these factors, as few modes lie there.
_FIRST_EDGE_OVER_LOWEST_ELL = 2.5
_HIGHEST_ELL_OVER_LAST_EDGE = 1.5


@dataclass(frozen=True)
class _Sky:
    """A patch without noise or mask, and the prior that methods are given for it."""

    kappa: Array
    shear: Array
    pixel_arcmin: float
    prior: Spectrum


@dataclass(frozen=True)
class _Observed:
    """How a sky is observed."""

    track: ClassVar[str] = "shear"

    galaxies_per_arcmin2: float = 20.0
    shape_noise: float = 0.3
    mask_percent: float = 20.0
    mask: Path | None = None
    noise: Path | None = None
    aperture_arcmin: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        smallest = min(self.galaxies_per_arcmin2, self.shape_noise)
        if smallest <= 0 or not 0 <= self.mask_percent <= _MOST_MASK_PERCENT:
            raise InputError(
                "galaxies and shape noise must be positive, "
                f"and mask_percent 0 to {_MOST_MASK_PERCENT}"
            )

    @property
    def tags(self) -> tuple[str, ...]:
        """The group in which the dataset is ranked, such as "mask20"; none with a `mask` image."""
        return () if self.mask else (f"mask{self.mask_percent:02.0f}",)

    def _check_aperture(self, pixel_arcmin: float) -> None:
        if pixel_arcmin <= 0:
            raise InputError("pixel_arcmin must be positive")
        # Without a radius of its own, the aperture grows to suit any coarse pixel.
        usual = max(bench.Aperture.radius_arcmin, 2 * pixel_arcmin)
        bench.Aperture(
            pixel_arcmin, usual if self.aperture_arcmin is None else self.aperture_arcmin
        )

    def _observe(self, sky: _Sky, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        noise_rng = bench.random_stream(seed, "noise", index, self.mask_percent)
        mask_rng = bench.random_stream(seed, "mask", index, self.mask_percent)
        variance = self._noise_variance(sky, noise_rng)
        observed = self._observed_pixels(sky, mask_rng)

        def field(shear: Array, mask: Array) -> ShearField:
            return ShearField(shear, mask, variance, sky.pixel_arcmin, sky.prior)

        empty = field(np.zeros(sky.kappa.shape), variance > 0)
        noisy_shear = sky.shear + empty.noise(noise_rng).shear
        masked = field(noisy_shear, empty.mask & observed)
        # A real survey's noise map says nothing of the depth behind its mask.
        unmasked = None if self.noise else field(noisy_shear, empty.mask)
        return masked, ShearTruth(sky.kappa, sky.shear, unmasked, self.aperture_arcmin)

    def _noise_variance(self, sky: _Sky, rng: np.random.Generator) -> Array:
        """Of each pixel, over both components; NaN where it has no galaxy."""
        if self.noise:
            rms_per_component = _read_matching(self.noise, sky.kappa.shape)
            return 2 * rms_per_component**2
        mean_count = self.galaxies_per_arcmin2 * sky.pixel_arcmin**2
        counts = rng.poisson(mean_count, sky.kappa.shape)
        return self.shape_noise**2 / np.where(counts > 0, counts, np.nan)

    def _observed_pixels(self, sky: _Sky, rng: np.random.Generator) -> Array:
        if self.mask:
            return _read_matching(self.mask, sky.kappa.shape) > 0
        return survey_mask(sky.kappa.shape, sky.pixel_arcmin, self.mask_percent / 100, rng)


@dataclass(frozen=True)
class ShearMock(_Observed):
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
        An image of each pixel's noise RMS per component, in place of galaxies.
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
        if not _FEWEST_PIXELS <= self.pixels <= _MOST_PIXELS:
            raise InputError(f"pixels must be from {_FEWEST_PIXELS} to {_MOST_PIXELS}")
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
        sky = _Sky(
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
        cosmology = self._cosmology()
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


@dataclass(frozen=True, kw_only=True)
class KappaMap(_Observed):
    """Your own N-body convergence map, sheared; each field is a new draw of noise and mask.

    Parameters
    ----------
    galaxies_per_arcmin2 : float
        The mean density of galaxies. Each pixel has a Poisson count of them.
    shape_noise : float
        The RMS of a galaxy's |e|, over both components together.
    mask_percent : float
        The share of the pixels, 0 to 90, that stars, bad columns and dead areas hide.
    mask : Path or None
        An image of the cropped map's shape that is 1 where observed, in place of `mask_percent`.
    noise : Path or None
        An image of each pixel's noise RMS per component, in place of galaxies.
    aperture_arcmin : float or None
        The radius of the aperture in which maps are judged. By default it is 5.6 arcmin, or three
        pixels where they are over 3.7 arcmin.
    path : Path
        The image of the convergence, which is taken to be periodic. Its mean is subtracted.
    pixel_arcmin : float or None
        The side of a pixel. By default it comes from the header's ANGLE, the map's side in
        degrees, or else from its WCS.
    spectrum : Path or None
        A table of ell and C_ell, the methods' prior. By default it is the map's own spectrum.
    crop : int
        Pixels to cut from each side after shearing, as a real field is not periodic.

    Attributes
    ----------
    blind : bool
        False: its fields share one sky, which their average gives away, so it cannot be a
        challenge.

    Raises
    ------
    InputError
        If the map has gaps or no pixel size, if `crop` leaves fewer than 16 pixels, or if `mask`
        or `noise` has another shape.
    """

    blind: ClassVar[bool] = False
    note: ClassVar[str] = (
        "The fields of a kappa-map share one sky, so their intervals cover only the noise and the "
        "masks. Another sky may order close methods differently."
    )

    path: Path
    pixel_arcmin: float | None = None
    spectrum: Path | None = None
    crop: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        sky = self._read_sky()
        self._check_aperture(sky.pixel_arcmin)
        for path in (self.mask, self.noise):
            if path:
                _read_matching(path, sky.kappa.shape)

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Observe the map once.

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
        return self._observe(self._read_sky(), index, seed)

    def _read_sky(self) -> _Sky:
        kappa, header = bench.read_image(self.path)
        gaps = np.count_nonzero(~np.isfinite(kappa))
        if gaps:
            raise InputError(f"{self.path} has {gaps} pixels without a value")
        shorter_side = min(kappa.shape)
        if not 0 <= self.crop <= (shorter_side - _FEWEST_PIXELS) // 2:
            raise InputError(
                f"crop must leave at least {_FEWEST_PIXELS} of the {shorter_side} pixels"
            )

        pixel_arcmin = self.pixel_arcmin or self._pixel_arcmin_from(header, kappa.shape[1])
        if self.spectrum:
            prior = bench.read_spectrum(self.spectrum)
        else:
            prior = measured_spectrum(kappa, pixel_arcmin)

        shear = bench.shear_of(kappa)
        contrast = kappa - kappa.mean()
        inner = tuple(slice(self.crop, side - self.crop) for side in kappa.shape)
        return _Sky(contrast[inner], shear[inner], pixel_arcmin, prior)

    def _pixel_arcmin_from(self, header: Any, columns: int) -> float:
        side_deg = header.get("ANGLE", 0)
        if side_deg:
            return 60 * side_deg / columns
        if "CTYPE1" not in header:
            raise InputError(f"{self.path} does not give its pixel size; set pixel_arcmin")
        return 60 * bench.read_sky_map(header).pixel_deg


def measured_spectrum(kappa: Array, pixel_arcmin: float) -> Spectrum:
    """A periodic map's spectrum in logarithmic bins, with the pixel window divided out.

    Parameters
    ----------
    kappa : Array
        The convergence, [y, x].
    pixel_arcmin : float
        The side of a pixel.

    Returns
    -------
    Spectrum
        The means of ell and of C_ell in each bin.
    """
    flat_spectrum = Spectrum(np.array([1.0, 1e9]), np.ones(2))
    power_of_unit_cl = _without_mean(flat_spectrum.on_grid(kappa.shape, pixel_arcmin))
    ell = _without_mean(bench.multipoles(kappa.shape, pixel_arcmin))
    amplitudes = _without_mean(np.abs(scipy.fft.rfft2(kappa, norm="ortho")))
    cl = amplitudes**2 / power_of_unit_cl

    first_edge = _FIRST_EDGE_OVER_LOWEST_ELL * ell.min()
    last_edge = ell.max() / _HIGHEST_ELL_OVER_LAST_EDGE
    bins = np.digitize(ell, np.geomspace(first_edge, last_edge, _SPECTRUM_BINS))
    counts = np.maximum(np.bincount(bins), 1)
    mean_ell = np.bincount(bins, ell) / counts
    mean_cl = np.bincount(bins, cl) / counts
    return Spectrum(mean_ell, mean_cl)


def _without_mean(modes: Array) -> Array:
    """A grid of Fourier modes as a list, without the one at ell = 0."""
    return modes.ravel()[1:]


def _read_matching(path: Path, shape: tuple[int, ...]) -> Array:
    """An image, which must have the field's shape."""
    image, _ = bench.read_image(path)
    if image.shape != shape:
        raise InputError(f"{path} has shape {image.shape}, but the field {shape}")
    return image
