"""Star images that are no Moffats: an obscured, aberrated telescope under Kolmogorov seeing."""

from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np
import scipy

import bench
from bench import Array
from bench_datasets import psf_patterns

_FIELD_PIXELS = 2048
_STAMP_PIXELS = 31
_ASKED = 100
_BOX_PIXELS = 64
_FINENESS = 3
"""The transform holds frequencies up to half of this, in cycles a pixel."""
_LEAST_DIFFRACTION = 2 / _FINENESS
_KOLMOGOROV = 3.442 / 0.9759 ** (5 / 3)
"""The atmosphere's transfer function is exp(-this (FWHM f)^(5/3))."""
_BRIGHTEST_OVER_FAINTEST = 10
_ABERRATIONS = 8
_VARYING_SHARE = 0.7


@dataclass(frozen=True)
class Optics:
    """Noisy star images, through optics with aberrations that vary over the field, and seeing.

    The PSF is wanted as images at 100 other positions, and judged against those without noise.

    Parameters
    ----------
    stars : int
        Their number, from 10 to 5000, on a chip of 2048 pixels a side.
    faintest_snr : float
        The S/N of the faintest. The number above an S/N falls as its inverse, up to ten times this.
    diffraction : float
        The wavelength over the aperture, in pixels; at least 2/3.
    obscuration : float
        The secondary mirror's diameter over the primary's, below 1.
    aberration : float
        The RMS, in waves, of each of defocus, astigmatism, coma, trefoil and spherical aberration.
    seeing : float
        The atmosphere's FWHM in pixels, from 0 to 6.
    seeing_variation : float
        The RMS over the field of its logarithm, and of each component of its shear.

    Raises
    ------
    InputError
        If a parameter is out of range.
    """

    track: ClassVar[str] = "psf"

    stars: int = 150
    faintest_snr: float = 200.0
    diffraction: float = 0.8
    obscuration: float = 0.35
    aberration: float = 0.04
    seeing: float = 2.8
    seeing_variation: float = 0.02

    def __post_init__(self) -> None:
        if not 10 <= self.stars <= 5000 or min(astuple(self)) < 0 or self.faintest_snr < 10:
            raise bench.InputError(
                "stars must be 10 to 5000, the S/N 10 or more, and none negative"
            )
        if self.diffraction < _LEAST_DIFFRACTION or self.obscuration >= 1 or self.seeing > 6:
            raise bench.InputError(
                "diffraction must be 2/3 or more, obscuration below 1, and seeing at most 6"
            )

    def make(self, index: int, seed: int) -> tuple["bench.StarImages", "bench.HeldOutImages"]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : StarImages
            Stamps of 31 pixels with a noise of 1, and centres that were fitted to them.
        truth : HeldOutImages
            The PSFs at the asked positions, centred and without noise.
        """
        rng = bench.random_stream(seed, "optics", index, *astuple(self))
        count = self.stars + _ASKED
        positions = rng.uniform(0, _FIELD_PIXELS, (count, 2))
        unit = 2 * positions / _FIELD_PIXELS - 1
        patterns = [psf_patterns.smooth_pattern(unit, rng) for _ in range(_ABERRATIONS + 3)]
        varying, air = np.split(np.column_stack(patterns), [_ABERRATIONS], axis=1)
        steady = np.sqrt(1 - _VARYING_SHARE**2) * rng.standard_normal(_ABERRATIONS)
        waves = self.aberration * (steady + _VARYING_SHARE * varying)
        offsets = (positions + 0.5) % 1 - 0.5
        offsets[self.stars :] = 0
        images = self.images(waves, self.seeing_variation * air, offsets)

        stars, true = np.split(images, [self.stars])
        snr = self.faintest_snr / rng.uniform(1 / _BRIGHTEST_OVER_FAINTEST, 1, self.stars)
        fluxes = snr / np.sqrt(np.sum(stars**2, axis=(1, 2)))
        noisy = fluxes[:, None, None] * stars + rng.standard_normal(stars.shape)
        fitted = bench.fit_stamps(noisy, "moffat").columns
        found = np.isfinite(fitted["x"])
        fwhm = float(np.nanmedian(fitted["fwhm"]))
        centres = np.column_stack([fitted["x"], fitted["y"]])
        known = bench.Cutouts(noisy.astype("f4"), np.ones(noisy.shape), centres, fwhm).subset(found)
        asked = slice(self.stars, None)
        problem = bench.StarImages(
            positions[: self.stars][found], known, positions[asked], offsets[asked]
        )
        held = bench.Cutouts(true.astype("f4"), np.ones(true.shape), offsets[asked], fwhm)
        moments = bench.adaptive_moments(true)
        # A change of e by some amount is as large as one of T by twice that share.
        scatter = np.array([1, 1, 2 * np.nanmean(moments[:, 2])]) * np.nanstd(moments[:, :2])
        return problem, bench.HeldOutImages(held, np.maximum(scatter, 1e-4))

    def images(self, waves: Array, air: Array, offsets: Array) -> Array:
        """Draw PSFs as the pixels would record them.

        Parameters
        ----------
        waves : Array
            (n, 8): the Zernike coefficients from Noll's 4 to 11, in waves, on a full disc.
        air : Array
            (n, 3): the logarithm of the seeing over `seeing`, and its shear.
        offsets : Array
            (n, 2): each centre's x and y, in pixels from the stamp's middle.

        Returns
        -------
        Array
            (n, 31, 31) images of a unit flux, of which a little falls outside.
        """
        fft = scipy.fft
        side = _FINENESS * _BOX_PIXELS
        fx = fft.fftfreq(side, 1 / _FINENESS).astype("f4")
        fy = fx[:, None]
        place = 2 * self.diffraction * (fx + 1j * fy)
        radius = np.abs(place)
        # Soft by one sample, so that the pupil's edge is round.
        edge = 2 * self.diffraction / _BOX_PIXELS
        pupil = np.clip((1 - radius) / edge + 0.5, 0, 1)
        pupil *= np.clip((radius - self.obscuration) / edge + 0.5, 0, 1) if self.obscuration else 1
        lit = pupil > 0
        shapes = zernikes(place[lit])
        pixel = np.sinc(fx) * np.sinc(fy)
        window = (np.arange(_STAMP_PIXELS) - _STAMP_PIXELS // 2) * _FINENESS

        images = []
        for own_waves, (log_size, plus, cross), (x, y) in zip(waves, air, offsets, strict=True):
            field = np.zeros(pupil.shape, np.complex64)
            field[lit] = pupil[lit] * np.exp(2j * np.pi * (own_waves @ shapes))
            transfer = fft.fft2(np.abs(fft.fft2(field.conj())) ** 2)
            squares = ((1 + plus) * fx + cross * fy) ** 2 + (cross * fx + (1 - plus) * fy) ** 2
            scale = (self.seeing * np.exp(log_size)) ** (5 / 3)
            transfer *= (
                pixel * np.exp(-_KOLMOGOROV * scale * squares ** (5 / 6)) / transfer[0, 0].real
            )
            transfer *= np.exp(-2j * np.pi * fx * x) * np.exp(-2j * np.pi * fy * y)
            images.append(_FINENESS**2 * fft.ifft2(transfer).real[np.ix_(window, window)])
        return np.array(images, float)


def zernikes(place: Array) -> Array:
    """Noll's 4 to 11, at complex places in the unit disc."""
    square = np.abs(place) ** 2
    astigmatism = np.sqrt(6) * place**2
    coma = np.sqrt(8) * (3 * square - 2) * place
    trefoil = np.sqrt(8) * place**3
    pairs = [part for each in (astigmatism, coma, trefoil) for part in (each.imag, each.real)]
    spherical = np.sqrt(5) * (6 * square**2 - 6 * square + 1)
    return np.array([np.sqrt(3) * (2 * square - 1), *pairs, spherical])
