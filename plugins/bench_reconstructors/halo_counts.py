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
_CACHED_PIXELS = 4096
_TABULATED_MULTIPOLES = 2000
_TRUSTED_DEPTH = 0.15
_AROUND_ARCMIN = 10
_FILTER_ARCMIN = 60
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
    """The modes of the haloes' convergence, from the Wiener filter's `residuals`."""
    profiles = _profiles(system.shape, field.pixel_arcmin)
    matched = system.to_map(profiles * residuals)
    variances, relative_depths = _matched_variances(field, system)
    # Far outside the data F is too rough, and would invent clusters, so haloes there are weaker.
    trust = np.minimum(relative_depths / _TRUSTED_DEPTH, 1)
    matched *= trust
    variances *= trust**2
    depth = float(field.spectrum(_REFERENCE_ELL)) / _REFERENCE_POWER
    pixel_deg2 = (field.pixel_arcmin / 60) ** 2

    odds = np.zeros(system.shape, np.float32)
    amplitudes = np.zeros_like(matched)
    for index, radius in enumerate(_SCALE_RADII_ARCMIN):
        strengths, per_deg2 = _ladder(radius, depth, population)
        own_odds, amplitudes[index] = _excess_odds(
            matched[index], variances[index], strengths, per_deg2 * pixel_deg2
        )
        odds += own_odds

    rivals = _rival_odds(np.maximum(odds, 0), population.exclusion_arcmin / field.pixel_arcmin)
    doubt = 1 / (1 + rivals)
    amplitudes *= trust * doubt * (1 - (1 - population.doubtful_gain) * doubt)
    return np.sum(profiles * fft.rfft2(amplitudes), axis=0)


def _excess_odds(matched: Array, variances: Array, strengths: Array, numbers: Array) -> Array:
    """Two maps: the sum over a ladder of the odds that are new, and of those times the strength."""
    terms = np.array([matched.ravel(), np.ones(matched.size), variances.ravel()], np.float32)
    to_logs = np.column_stack([strengths, np.log(numbers), -(strengths**2) / 2]).astype(np.float32)
    factors = np.array([np.ones_like(strengths), strengths], np.float32)
    allowed_for = (factors @ np.column_stack([numbers * strengths, numbers])).astype(np.float32)
    sums = -allowed_for @ terms[:2]
    for start in range(0, matched.size, _CACHED_PIXELS):
        part = np.s_[:, start : start + _CACHED_PIXELS]
        logs = to_logs @ terms[part]
        np.clip(logs, -_MOST_LOG_ODDS, _MOST_LOG_ODDS, out=logs)
        sums[part] += factors @ np.exp(logs, out=logs)
    return sums.reshape(2, *matched.shape)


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


@functools.lru_cache(maxsize=2)
def _profiles(shape: tuple[int, ...], pixel_arcmin: float) -> Array:
    """The modes of a truncated NFW halo of kappa_s = 1, for each scale radius."""
    ell = bench.multipoles(shape, pixel_arcmin)
    known = np.geomspace(ell[ell > 0].min(), ell.max(), _TABULATED_MULTIPOLES)
    radii = np.array(_SCALE_RADII_ARCMIN)[:, None]
    inner = known * radii * _RADIANS_PER_ARCMIN
    outer = (1 + _CONCENTRATION) * inner
    sines, cosines = special.sici(inner)
    outer_sines, outer_cosines = special.sici(outer)
    transform = np.sin(inner) * (outer_sines - sines) + np.cos(inner) * (outer_cosines - cosines)
    transform -= np.sin(_CONCENTRATION * inner) / outer
    transform *= 4 * np.pi * (radii / pixel_arcmin) ** 2
    profiles = np.array([np.interp(ell, known, own, left=0) for own in transform], np.float32)
    profiles *= np.sinc(fft.fftfreq(shape[0]))[:, None] * np.sinc(fft.rfftfreq(shape[1]))
    return profiles


def _matched_variances(field: ShearField, system: LensingSystem) -> tuple[Array, Array]:
    """F at each pixel, from that for evenly deep data; and the relative depth under the filter."""
    # That where the data are, which the empty parts of a field do not lower.
    around = ndimage.uniform_filter(system.depth, round(_AROUND_ARCMIN / field.pixel_arcmin) + 1)
    typical = float(np.average(around, weights=system.depth))
    # The filters are compact, so a small grid holds them.
    small = tuple(min(side, _filter_side(field.pixel_arcmin)) for side in system.shape)
    profiles = _profiles(small, field.pixel_arcmin)
    power = field.spectrum.on_grid(small, field.pixel_arcmin).astype(np.float32)
    filters = profiles / (1 + typical * power)
    even = fft.irfft2(typical * profiles * filters, small)[:, :1, :1]
    phases = bench.shear_phases(small).astype(np.float32)
    reach = np.sum(fft.irfft2(phases[:, None] * filters, small) ** 2, axis=0)
    totals = reach.sum(axis=(1, 2), keepdims=True)
    kernels = np.zeros((len(reach), *system.shape), np.float32)
    rows, columns = (np.rint(fft.fftfreq(side) * side).astype(int) for side in small)
    kernels[:, rows[:, None], columns] = reach / totals
    depths = system.to_map(fft.rfft2(kernels) * fft.rfft2(system.depth))
    relative = np.maximum(depths / typical, 0)
    # More depth lowers only the noise's part of the variance, and not the other structure's.
    of_noise = typical * totals / even
    return even * relative / (of_noise + (1 - of_noise) * relative), relative


def _filter_side(pixel_arcmin: float) -> int:
    return fft.next_fast_len(max(round(_FILTER_ARCMIN / pixel_arcmin), 32), real=True)


def _rival_odds(odds: Array, reach_pixels: float) -> Array:
    """The sum of the odds within reach, or of those on the same hill if that is more."""
    sigma = max(reach_pixels, 0.5)
    nearby = 2 * np.pi * sigma**2 * ndimage.gaussian_filter(odds, sigma, mode="wrap")
    summits = _summits(ndimage.gaussian_filter(np.log1p(odds / _FAINT_ODDS), sigma / 4))
    on_hill = np.bincount(summits, odds.ravel(), odds.size)[summits].reshape(odds.shape)
    return np.maximum(nearby, on_hill).astype(np.float32)


def _summits(heights: Array) -> Array:
    """For each pixel, the flat index of the maximum at which the steepest way up ends."""
    rows, columns = heights.shape
    places = np.arange(heights.size, dtype=np.int32).reshape(rows, columns)
    highest = heights
    uphill: Array = places
    # The highest of nine neighbours is that of the highest in each of their three rows.
    for axis in (1, 0):
        found, at = highest, uphill
        for shift in (-1, 1):
            neighbour = np.roll(found, shift, axis)
            uphill = np.where(neighbour > highest, np.roll(at, shift, axis), uphill)
            highest = np.maximum(highest, neighbour)
    uphill = uphill.ravel()
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return uphill
