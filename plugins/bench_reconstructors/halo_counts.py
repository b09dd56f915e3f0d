"""Which haloes a shear field holds, as the posterior mean over a population of NFW profiles.

A Wiener filter gives every halo's power to a Gaussian field. Take one halo of profile P out of that
field, and let C be the covariance of the data d. The odds that it is there are its prior number
times exp(b - F / 2), with the matched filter b = P' C^-1 d and its variance F = P' C^-1 P. The
terms of these odds that are constant and linear in b are what the Wiener filter has allowed for
already, so only the rest is new. Candidates that explain the same data share one halo's worth.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

import bench
from bench import Array, ShearField
from bench_reconstructors.wiener_system import LensingSystem

_SCALE_RADII_ARCMIN = (0.25, 0.5, 1.0, 2.0, 4.0)
_CONCENTRATION = 5.5
_STRENGTHS = 2.0 ** (np.arange(-4, 8) / 2)
"""The ladder of the NFW amplitude kappa_s, in units of the most that is usual at a radius."""
_REFERENCE_ELL = 3000
_REFERENCE_POWER = 3.5e-11
"""That of sources at a mean redshift of 0.75. A stronger prior means deeper sources."""
_CEILING = 0.06
_DEPTH_EXPONENT = 0.46
_RARE_SHARE = 3e-3
"""Haloes stronger than is usual get a tail of this height, so that any cluster can be fitted."""
_MOST_LOG_ODDS = 70
"""Within the range of float32."""
_TRUSTED_DEPTH = 0.15
_AROUND_ARCMIN = 10
_FAINT_ODDS = 1e-3
_RADIANS_PER_ARCMIN = np.pi / 10800


@dataclass(frozen=True)
class Population:
    """The fitted numbers of the haloes.

    Parameters
    ----------
    abundance : float
        Haloes a square degree with a scale radius of 1 arcmin, on the top rung of the ladder.
    steepness : float
        The power of the radius by which their number falls.
    strength : float
        Their kappa_s at the reference depth, over the 0.06 of the halo model.
    exclusion_arcmin : float
        The distance within which candidates compete, wherever their odds peak.
    doubtful_gain : float
        The factor on haloes that the data do not insist on.
    """

    abundance: float = 16.4
    steepness: float = 3.54
    strength: float = 0.85
    exclusion_arcmin: float = 1.22
    doubtful_gain: float = 0.11


def halo_modes(
    field: ShearField, system: LensingSystem, residuals: Array, population: Population
) -> Array:
    """The modes of the haloes' convergence, from the whitened residuals of the Wiener filter."""
    profiles = _profiles(system.shape, field.pixel_arcmin)
    matched = system.to_map(profiles * system.back_project(residuals))
    variances, relative_depths = _matched_variances(system, profiles, field.pixel_arcmin)
    # Far outside the data F is too rough, and would invent clusters.
    trust = np.minimum(relative_depths / _TRUSTED_DEPTH, 1)
    matched *= trust
    variances *= trust**2
    depth = float(field.spectrum(_REFERENCE_ELL)) / _REFERENCE_POWER
    pixel_deg2 = (field.pixel_arcmin / 60) ** 2

    odds = np.zeros(system.shape, np.float32)
    amplitudes = np.zeros_like(matched)
    for index, radius in enumerate(_SCALE_RADII_ARCMIN):
        strengths, per_deg2 = _ladder(radius, depth, population)
        per_pixel = (per_deg2 * pixel_deg2).astype(np.float32)
        for strength, number in zip(strengths.astype(np.float32), per_pixel, strict=True):
            linear = strength * matched[index]
            log_odds = linear - strength**2 / 2 * variances[index] + np.log(number)
            excess = np.exp(np.minimum(log_odds, _MOST_LOG_ODDS)) - number * (1 + linear)
            odds += excess
            amplitudes[index] += strength * excess

    rivals = _rival_odds(np.maximum(odds, 0), population.exclusion_arcmin / field.pixel_arcmin)
    doubt = 1 / (1 + rivals)
    amplitudes *= doubt * (1 - (1 - population.doubtful_gain) * doubt)
    return np.sum(profiles * fft.rfft2(amplitudes), axis=0)


def _ladder(radius_arcmin: float, depth: float, population: Population) -> tuple[Array, Array]:
    """The kappa_s of haloes with this scale radius, and their numbers in a square degree.

    The shape is that of a Sheth-Tormen population: up to a ceiling that the lensing efficiency
    sets, small haloes crowd towards it, and large ones, which are near, spread evenly below it.
    """
    ceiling = _CEILING * population.strength * min(radius_arcmin, 2) ** 0.45
    ceiling *= depth**_DEPTH_EXPONENT
    crowding = np.clip(1.2 - 0.8 * np.log2(radius_arcmin), 0, 1.5)
    shares = _STRENGTHS**crowding * np.exp(-(_STRENGTHS**6) / 2)
    shares += _RARE_SHARE * _STRENGTHS**-3 * (_STRENGTHS > 1)
    number = population.abundance * radius_arcmin**-population.steepness
    return ceiling * _STRENGTHS, number * shares


@functools.lru_cache(maxsize=1)
def _profiles(shape: tuple[int, ...], pixel_arcmin: float) -> Array:
    """The modes of a truncated NFW halo of kappa_s = 1, for each scale radius."""
    ell = bench.multipoles(shape, pixel_arcmin)
    ell[0, 0] = 1
    radii = np.array(_SCALE_RADII_ARCMIN)[:, None, None]
    inner = ell * radii * _RADIANS_PER_ARCMIN
    outer = (1 + _CONCENTRATION) * inner
    sines, cosines = special.sici(inner)
    outer_sines, outer_cosines = special.sici(outer)
    transform = np.sin(inner) * (outer_sines - sines) + np.cos(inner) * (outer_cosines - cosines)
    transform -= np.sin(_CONCENTRATION * inner) / outer
    transform[:, 0, 0] = 0
    window = np.sinc(fft.fftfreq(shape[0]))[:, None] * np.sinc(fft.rfftfreq(shape[1]))
    return (4 * np.pi * (radii / pixel_arcmin) ** 2 * transform * window).astype(np.float32)


def _matched_variances(
    system: LensingSystem, profiles: Array, pixel_arcmin: float
) -> tuple[Array, Array]:
    """F at each pixel, from that for evenly deep data; and the relative depth under the filter."""
    # That where the data are, which the empty parts of a field do not lower.
    around = ndimage.uniform_filter(system.depth, round(_AROUND_ARCMIN / pixel_arcmin) + 1)
    typical = float(np.average(around, weights=system.depth))
    filters = profiles / (1 + typical * system.power)
    even = system.to_map(typical * profiles * filters)[:, :1, :1]
    reach = np.sum(system.to_map(system.phases[:, None] * filters) ** 2, axis=0)
    totals = reach.sum(axis=(1, 2), keepdims=True)
    depths = system.to_map(fft.rfft2(reach / totals) * fft.rfft2(system.depth))
    relative = np.maximum(depths / typical, 0)
    # More depth lowers only the noise's part of the variance, and not the other structure's.
    of_noise = typical * totals / even
    return even * relative / (of_noise + (1 - of_noise) * relative), relative


def _rival_odds(odds: Array, reach_pixels: float) -> Array:
    """The sum of the odds within reach, or of those on the same hill if that is more."""
    sigma = max(reach_pixels, 0.5)
    nearby = 2 * np.pi * sigma**2 * ndimage.gaussian_filter(odds, sigma, mode="wrap")
    summits = _summits(ndimage.gaussian_filter(np.log1p(odds / _FAINT_ODDS), sigma / 4))
    on_hill = np.bincount(summits, odds.ravel(), odds.size)[summits].reshape(odds.shape)
    return np.maximum(nearby, on_hill).astype(np.float32)


def _summits(heights: Array) -> Array:
    """For each pixel, the flat index of the maximum at which the steepest way up ends."""
    places: Array = np.arange(heights.size).reshape(heights.shape)
    highest, uphill = heights, places
    for shift in np.ndindex(3, 3):
        neighbour = np.roll(heights, np.subtract(shift, 1), (0, 1))
        is_higher = neighbour > highest
        highest = np.where(is_higher, neighbour, highest)
        uphill = np.where(is_higher, np.roll(places, np.subtract(shift, 1), (0, 1)), uphill)
    uphill = uphill.ravel()
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill
