"""The sky and the neighbours in stars' stamps, told apart from the PSF's own wings and spikes.

Whatever the stars have in common, in proportion to their flux, is the PSF. A flat part of it looks
like sky in any one stamp. But the sky does not grow with a star's flux, and wings fall as a power.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.statistics import MAD_TO_SIGMA, robust_sigma
from bench.science.psf.wings import pedestal, radii_of

_STACKED_STARS = 25
_CLIPPED_SIGMAS = 4
_CLIPPED_SHARE = 0.7
"""Of the PSF nearby, as a spike moves with its star's centre."""
_NEIGHBOUR_PIXELS = 5
_LEAST_NOISE = 1e-5
"""As a share of a star's peak, so that a simulation without noise has weights too."""
_WING_VARIATION = 0.1
"""From star to star, as a share."""
_POWER_LAW_ERROR = 0.3
"""As a share of the wings' light."""
_ROUNDS = 4
_ZERO_SIGMAS = 2


class Surroundings(NamedTuple):
    """What lies under and around each star."""

    skies: Array
    weights: Array
    """Inverse variances, which are 0 on masked pixels and on neighbours."""


def surroundings(images: Array, relative: Array, fwhm: float) -> Surroundings:
    """Those of centred stamps, whose `relative` weights are 0 where they are masked."""
    size = images.shape[1]
    radii = radii_of(size)
    good = relative > 0
    core = radii <= 1.5 * fwhm + 1.5
    wing_radius = max(size / 4, min(2.5 * fwhm, 0.4 * size))
    outer = good & (radii > wing_radius)
    outer |= good & ~outer.any(axis=(1, 2), keepdims=True)
    levels = _medians(images, outer)
    levelled = np.where(good, images - levels, np.nan)
    fluxes, stack = _stacked(levelled, core)

    misses = np.nan_to_num(levelled - fluxes[:, None, None] * stack) * np.sqrt(relative)
    # Some of a few stars' pixels are the stack's own, and leave no miss.
    is_noise = outer & ((misses != 0) | ~misses.any(axis=(1, 2), keepdims=True))
    sigmas = MAD_TO_SIGMA * _medians(np.abs(misses), is_noise)
    peaks = np.nanmax(levelled * core, axis=(1, 2), keepdims=True)
    sigmas = np.maximum(sigmas, _LEAST_NOISE * peaks * np.sqrt(_medians(relative, outer)))
    nearby = fluxes[:, None, None] * ndimage.maximum_filter(np.abs(stack), 3)
    leeway = _CLIPPED_SIGMAS * sigmas + _CLIPPED_SHARE * nearby * np.sqrt(relative)
    is_foreign = (np.abs(misses) > leeway) & outer
    is_foreign = ndimage.maximum_filter(is_foreign, (1, _NEIGHBOUR_PIXELS, _NEIGHBOUR_PIXELS))
    is_foreign &= ~core & (outer & ~is_foreign).any(axis=(1, 2), keepdims=True)
    weights = np.where(is_foreign, 0, relative / sigmas**2)

    of_sky = weights * outer
    totals = of_sky.sum(axis=(1, 2))
    detail = fluxes[:, None, None] * (stack - stack[radii > wing_radius].mean())
    means = np.sum(of_sky * np.where(good, images - detail, 0), axis=(1, 2)) / totals
    depth = np.sum(np.sort(fluxes**2 * totals / outer.sum(axis=(1, 2)))[-_STACKED_STARS:])
    level, error = pedestal(stack, 1.25 / np.sqrt(depth), min(wing_radius, 0.3 * size))
    wing = max(stack[radii > wing_radius].mean() - level, 0)
    wing_error = np.hypot(error, _POWER_LAW_ERROR * wing)
    return Surroundings(_skies(means, 1 / totals, fluxes, wing, wing_error), weights)


def _medians(images: Array, among: Array) -> Array:
    medians = [np.median(image[own]) for image, own in zip(images, among, strict=True)]
    return np.array(medians)[:, None, None]


def _stacked(images: Array, core: Array) -> tuple[Array, Array]:
    """Each star's flux in its core, and the brightest stars' median image for a unit of that."""
    cores = images[:, core]
    fluxes = np.nansum(cores, axis=1)
    fluxes = np.maximum(fluxes, 1e-6 * np.abs(fluxes).max())
    brightest = np.argsort(fluxes)[-_STACKED_STARS:]
    scaled = np.ma.masked_invalid(images[brightest] / fluxes[brightest, None, None])
    stack = np.ma.median(scaled, axis=0).filled(0)
    seen = np.isfinite(cores) @ stack[core]
    return fluxes / np.maximum(seen, 0.1), stack


def _skies(means: Array, variances: Array, fluxes: Array, wing: float, wing_error: float) -> Array:
    """Each star's sky, where the mean of its outer pixels is sky + wing x flux.

    The wing is known beforehand only to within its error.
    """
    terms = np.column_stack([np.ones_like(fluxes), fluxes])
    prior = np.diag([0, wing_error**-2])
    expected = np.array([0, wing])
    for _ in range(_ROUNDS):
        skies = means - wing * fluxes
        departures = skies - np.median(skies)
        own_variances = variances + (_WING_VARIATION * wing * fluxes) ** 2
        true_variance = max(
            robust_sigma(departures, positive=False) ** 2 - np.median(own_variances), 0
        )
        all_variances = true_variance + own_variances
        chi2 = departures**2 / all_variances
        weighted = terms.T / (all_variances * np.maximum(chi2 / _CLIPPED_SIGMAS, 1))
        covariance = np.linalg.inv(weighted @ terms + prior)
        common, wing = covariance @ (weighted @ means + prior @ expected)

    # A sky that cannot be told from zero has been taken off already, with more to go on.
    if abs(common) < _ZERO_SIGMAS * np.sqrt(covariance[0, 0]):
        wing -= common * covariance[0, 1] / covariance[0, 0]
        common = 0
    # As far as the skies differ only by their errors, they are one.
    departures = means - wing * fluxes - common
    is_apart = departures**2 > _CLIPPED_SIGMAS**2 * all_variances
    return common + departures * np.where(is_apart, 1, true_variance / all_variances)
