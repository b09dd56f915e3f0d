"""How the shear mocks observe a sky: with shape noise, and through a mask."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

import bench
from bench import Array, InputError, ShearField, ShearTruth, Spectrum
from bench_datasets.survey_masks import survey_mask

FEWEST_PIXELS = 16
_MOST_MASK_PERCENT = 90


@dataclass(frozen=True)
class Sky:
    """A patch without noise or mask, and the prior that methods are given for it."""

    kappa: Array
    shear: Array
    pixel_arcmin: float
    prior: Spectrum


@dataclass(frozen=True)
class Observed:
    """How a sky is observed. The datasets that derive from it describe its parameters."""

    track: ClassVar[str] = "shear"

    galaxies_per_arcmin2: float = 20.0
    shape_noise: float = 0.3
    mask_percent: float = 20.0
    mask: Path | None = None
    noise: Path | None = None
    aperture_arcmin: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        positive = self.galaxies_per_arcmin2 > 0 and self.shape_noise > 0
        if not positive or not 0 <= self.mask_percent <= _MOST_MASK_PERCENT:
            raise InputError(
                "galaxies and shape noise must be positive, "
                f"and mask_percent 0 to {_MOST_MASK_PERCENT}"
            )

    @property
    def tags(self) -> tuple[str, ...]:
        """The group in which the dataset is ranked, such as "mask20"; none with a `mask` image."""
        return () if self.mask else (f"mask{self.mask_percent:02.0f}",)

    def _check_aperture(self, pixel_arcmin: float) -> None:
        if not pixel_arcmin > 0:
            raise InputError("pixel_arcmin must be positive")
        # Without a radius of its own, the aperture grows to suit any coarse pixel.
        usual = max(bench.Aperture.radius_arcmin, 2 * pixel_arcmin)
        radius_arcmin = usual if self.aperture_arcmin is None else self.aperture_arcmin
        # It checks its size as it is made.
        bench.Aperture(pixel_arcmin, radius_arcmin)

    def _observe(self, sky: Sky, index: Hashable, seed: int) -> tuple[ShearField, ShearTruth]:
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

    def _noise_variance(self, sky: Sky, rng: np.random.Generator) -> Array:
        """Of each pixel, over both components; NaN where it has no galaxy."""
        if self.noise:
            rms_per_component = read_matching(self.noise, sky.kappa.shape)
            # A negative RMS is a flag for a blank, such as -999.
            return 2 * np.where(rms_per_component > 0, rms_per_component, np.nan) ** 2
        mean_count = self.galaxies_per_arcmin2 * sky.pixel_arcmin**2
        counts = rng.poisson(mean_count, sky.kappa.shape)
        return self.shape_noise**2 / np.where(counts > 0, counts, np.nan)

    def _observed_pixels(self, sky: Sky, rng: np.random.Generator) -> Array:
        if self.mask:
            return read_matching(self.mask, sky.kappa.shape) > 0
        return survey_mask(sky.kappa.shape, sky.pixel_arcmin, self.mask_percent / 100, rng)


def read_matching(path: Path, shape: tuple[int, ...]) -> Array:
    """An image, which must have the field's shape."""
    image, _ = bench.read_image(path)
    if image.shape != shape:
        raise InputError(f"{path} has shape {image.shape}, but the field {shape}")
    return image
