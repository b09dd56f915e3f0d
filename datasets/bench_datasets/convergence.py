"""Periodic convergence maps with a given spectrum: Gaussian, lognormal, or with NFW haloes."""

import numpy as np
import scipy

from bench import Array, Cosmology
from bench_datasets.haloes import halo_population

# Of the haloes' number, relative to the lognormal background's density.
_HALO_BIAS = 1.0
# A lognormal map is bounded below at this share of the empty beam's convergence.
_SHARE_OF_EMPTY_BEAM = 0.5
# In units of shift^2. At -1 the correlation of the map's logarithm would not exist.
_LOWEST_CORRELATION = -0.9
# By how much the periodic box exceeds the field, and the most in units of the field's side.
_MARGIN_ARCMIN = 120
_WIDEST_MARGIN_FIELDS = 2


def box_shape(field_shape: tuple[int, int], pixel_arcmin: float) -> tuple[int, int]:
    """That of a square, periodic map of which the field is a corner that is not periodic."""
    longer_side = max(field_shape)
    margin_pixels = min(int(_MARGIN_ARCMIN / pixel_arcmin), _WIDEST_MARGIN_FIELDS * longer_side)
    side = scipy.fft.next_fast_len(longer_side + margin_pixels, real=True)
    return side, side


def gaussian(power: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A Gaussian map. `power` is the variance of each mode, as from `Spectrum.on_grid`."""
    white_modes = scipy.fft.rfft2(rng.standard_normal(shape))
    return scipy.fft.irfft2(white_modes * np.sqrt(power), shape)


def lognormal(
    power: Array, shape: tuple[int, ...], shift: float, rng: np.random.Generator
) -> Array:
    """A map that never falls below -shift: shift (exp(g - var(g) / 2) - 1), with g Gaussian.

    It has the correlation xi if g has ln(1 + xi / shift^2).
    """
    correlation = scipy.fft.irfft2(power, shape) / shift**2
    log_correlation = np.log1p(np.maximum(correlation, _LOWEST_CORRELATION))
    log_power = np.maximum(scipy.fft.rfft2(log_correlation).real, 0)
    log_power[0, 0] = 0
    # A variance is the correlation at no lag.
    log_variance = scipy.fft.irfft2(log_power, shape)[0, 0]
    log_map = gaussian(log_power, shape, rng)
    return shift * np.expm1(log_map - log_variance / 2)


def lognormal_shift(cosmology: Cosmology) -> float:
    """Minus the lowest convergence that a lognormal map of this cosmology can have."""
    sight = cosmology.line_of_sight()
    # Minus the convergence of a line of sight without any matter.
    empty_beam = float(sight.efficiency @ np.gradient(sight.distance))
    return _SHARE_OF_EMPTY_BEAM * empty_beam


def with_haloes(
    cosmology: Cosmology, shape: tuple[int, int], pixel_arcmin: float, rng: np.random.Generator
) -> Array:
    """Haloes that cluster on a lognormal background, which makes up the rest of the spectrum."""
    haloes = halo_population(cosmology, shape, pixel_arcmin)
    shift = lognormal_shift(cosmology)
    total_power = cosmology.spectrum().on_grid(shape, pixel_arcmin)

    # The haloes add shot noise, and by following the background they amplify it.
    boost = 1 + _HALO_BIAS * haloes.mean_profile / shift
    background_power = np.maximum(total_power - haloes.shot_power, 0) / boost**2
    background = lognormal(background_power, shape, shift, rng)

    cumulative_odds = np.cumsum(1 + _HALO_BIAS * background.ravel() / shift)
    modes = scipy.fft.rfft2(background)
    for per_pixel, profile in zip(haloes.per_pixel, haloes.profiles, strict=True):
        count = rng.poisson(per_pixel * cumulative_odds[-1])
        if count:
            centres = _place_haloes(count, cumulative_odds, rng).reshape(shape)
            modes += scipy.fft.rfft2(centres) * (profile[haloes.rings] * haloes.window)
    modes[0, 0] = 0
    return scipy.fft.irfft2(modes, shape)


def _place_haloes(count: int, cumulative_odds: Array, rng: np.random.Generator) -> Array:
    """How many of `count` haloes fall in each pixel."""
    draws = cumulative_odds[-1] * np.sort(rng.random(count))
    pixels = np.searchsorted(cumulative_odds, draws)
    return np.bincount(pixels, minlength=cumulative_odds.size).astype(np.float32)
