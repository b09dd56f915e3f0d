"""`varied-skies`: shear fields of which no two have the same sky, survey or pixel."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

import bench
from bench import Array, Cosmology, ShearField, ShearTruth, Spectrum
from bench_datasets import convergence
from bench_datasets.cosmic_web import web_sky
from bench_datasets.kappa_map import measured_spectrum
from bench_datasets.survey_masks import survey_mask

_COSMOLOGIES = [
    Cosmology(omega_m, sigma8, z0=z0)
    for omega_m, sigma8 in ((0.22, 0.8), (0.27, 0.81), (0.33, 0.87))
    for z0 in (0.35, 0.5, 0.7, 1.0, 1.4)
]
_SIDES = (64, 96, 128, 128, 160, 192, 256)
_MARGIN_PIXELS = 64
_GAUSSIAN_SHARE = 0.05
_LOGNORMAL_SHARE = 0.04
_CLUSTER_SHARE = 0.06
_SHOT_ELL = 15_000
"""The lowest at which a simulation's particles may add as much power as the sky has."""
_SHAPE_NOISE = 0.3
_WIDEST_DEFECT_PIXEL_ARCMIN = 1.0


@dataclass(frozen=True)
class VariedSkies:
    """Shear fields as varied as real ones, on which a method can learn what skies are like.

    Each has its own cosmology, depth of sources, size, pixel (0.1 to 10 arcmin), density of
    galaxies (2 to 400 a square arcmin), mask and footprint. Most skies have filaments, voids and
    lumpy haloes; a few are Gaussian or lognormal, or hold a great cluster. Half are blurred or
    grainy, as simulations are. The prior is often that of another cosmology, as a user's is.
    """

    track: ClassVar[str] = "shear"

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : ShearField
            The noisy, masked shear.
        truth : ShearTruth
            The convergence and shear without noise.
        """
        rng = bench.random_stream(seed, "varied-skies", index)
        side = int(rng.choice(_SIDES))
        pixel_arcmin = _mostly_within(rng, (0.25, 1.2), (0.1, 10))
        cosmology = _COSMOLOGIES[rng.integers(len(_COSMOLOGIES))]
        box = _box(cosmology, side + _MARGIN_PIXELS, pixel_arcmin, rng)
        box = _as_simulated(box, cosmology, pixel_arcmin, rng)
        kappa, shear = box[:side, :side], bench.shear_of(box)[:side, :side]
        prior = _prior(cosmology, box, pixel_arcmin, rng)

        galaxies = _mostly_within(rng, (10, 80), (2, 400)) * pixel_arcmin**2
        depths = np.exp(rng.uniform(0, 0.6) ** 2 * _patches(side, rng))
        counts = rng.poisson(max(galaxies, 0.3) * depths)
        mask = (counts > 0) & _observed(side, pixel_arcmin, rng)
        variance = _SHAPE_NOISE**2 / np.maximum(counts, 1)
        noise = ShearField(np.zeros(mask.shape), mask, variance, pixel_arcmin, prior).noise(rng)
        problem = ShearField(shear + noise.shear, mask, variance, pixel_arcmin, prior)
        return problem, ShearTruth(kappa.copy(), shear.copy())


def _mostly_within(
    rng: np.random.Generator, usual: tuple[float, float], possible: tuple[float, float]
) -> float:
    """A number that is even in its logarithm, over one range or the other."""
    return float(np.exp(rng.uniform(*np.log(usual if rng.random() < 0.6 else possible))))


def _box(cosmology: Cosmology, side: int, pixel_arcmin: float, rng: np.random.Generator) -> Array:
    kind = rng.random()
    if kind > _GAUSSIAN_SHARE + _LOGNORMAL_SHARE:
        clusters = 2 * (rng.random() < _CLUSTER_SHARE)
        return web_sky(cosmology, side, pixel_arcmin, rng, clusters)
    power = cosmology.spectrum().on_grid((side, side), pixel_arcmin)
    if kind < _GAUSSIAN_SHARE:
        return convergence.gaussian(power, (side, side), rng)
    return convergence.lognormal(power, (side, side), convergence.lognormal_shift(cosmology), rng)


def _as_simulated(
    box: Array, cosmology: Cosmology, pixel_arcmin: float, rng: np.random.Generator
) -> Array:
    """Perhaps with the shot noise of particles, and perhaps blurred."""
    shot_power = max(rng.uniform(-1, 1), 0) * cosmology.spectrum()(_SHOT_ELL)
    box = box + rng.normal(0, np.sqrt(shot_power) / np.radians(pixel_arcmin / 60), box.shape)
    sigma_arcmin = 1.3 * max(rng.uniform(-0.8, 1), 0) ** 1.5
    modes = scipy.ndimage.fourier_gaussian(
        scipy.fft.rfft2(box), sigma_arcmin / pixel_arcmin, len(box)
    )
    return scipy.fft.irfft2(modes, box.shape)


def _prior(
    cosmology: Cosmology, box: Array, pixel_arcmin: float, rng: np.random.Generator
) -> Spectrum:
    """About the sky's own, its cosmology's, or another cosmology's."""
    kind = rng.integers(3)
    if kind == 2:
        return _COSMOLOGIES[rng.integers(len(_COSMOLOGIES))].spectrum()
    theory = cosmology.spectrum()
    if kind == 1:
        return theory
    # Smoothly, or the prior would tell of this one sky's largest waves.
    own = measured_spectrum(box, pixel_arcmin)
    log_ell = np.log(own.ell)
    log_ratios = np.log(np.maximum(own.cl / theory(own.ell), 1e-4))
    smooth = scipy.ndimage.gaussian_filter1d(log_ratios, 2, mode="nearest")
    smooth *= np.interp(log_ell, log_ell[[0, len(log_ell) // 2]], [0, 1])
    factors = np.exp(np.interp(np.log(theory.ell), log_ell, smooth) + rng.normal(0, 0.15))
    return Spectrum(theory.ell, theory.cl * factors)


def _patches(side: int, rng: np.random.Generator) -> Array:
    """A smooth random map with an RMS of 1."""
    smooth = scipy.ndimage.gaussian_filter(rng.standard_normal((side, side)), side / 10)
    return (smooth - smooth.mean()) / smooth.std()


def _observed(side: int, pixel_arcmin: float, rng: np.random.Generator) -> Array:
    """Outside the defects, and for some fields within a ragged footprint."""
    hidden = max(rng.uniform(-0.05, 0.45), 0)
    mask = survey_mask((side, side), min(pixel_arcmin, _WIDEST_DEFECT_PIXEL_ARCMIN), hidden, rng)
    if rng.random() < 0.25:
        patches = _patches(side, rng)
        mask &= patches > np.quantile(patches, rng.uniform(0, 0.6))
    return mask
