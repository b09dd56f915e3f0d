"""The penalty of `kl:alpha=auto`, found as in the appendix of VanderPlas et al. (2012).

It is the alpha at which pure noise has as many peaks with the mask as it has without one at the
paper's own alpha.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

import bench
from bench import Aperture, Array, ShearField

PAPER_ALPHA = 0.15

_MOST_SIDE_PIXELS = 256
_NOISE_PIXELS = 150_000
"""Noise is drawn until it covers this many pixels."""
_MOST_DRAWS = 16
_LEAST_APERTURE_PIXELS = 3
_LEAST_COVERAGE = 0.05
"""Beyond the footprint there are no peaks to be had at any alpha."""

_PEAK_SIGMAS = 2.5
_THRESHOLD_STEEPNESS = 5
"""Per sigma. A soft threshold makes the count of peaks smooth in alpha."""
_TINY_COUNT = 1e-9

_FIRST_ALPHAS = (PAPER_ALPHA, 3 * PAPER_ALPHA)
_ALPHA_LIMITS = (0.01, 1.0)
_CLOSE_ENOUGH = 0.02
"""In the logarithm of the count."""
_MOST_TRIALS = 6


def tune_alpha(field: ShearField, fitted_shear: Callable[[ShearField, float], Array]) -> float:
    """The alpha for this field's mask and noise, where `fitted_shear(field, alpha)` is the fit."""
    window = _window(field.mask)
    mask = field.mask[window]
    no_mask = np.ones_like(mask)
    variance = field.noise_variance[window]
    blank = replace(field, shear=np.zeros(mask.shape), mask=no_mask, noise_variance=variance)
    rng = np.random.default_rng(0)
    draw_count = min(math.ceil(_NOISE_PIXELS / mask.size), _MOST_DRAWS)
    draws = [blank.noise(rng) for _ in range(draw_count)]

    radius_arcmin = max(Aperture.radius_arcmin, _LEAST_APERTURE_PIXELS * field.pixel_arcmin)
    aperture = Aperture(field.pixel_arcmin, radius_arcmin)
    footprint = aperture.coverage(mask) > _LEAST_COVERAGE

    def aperture_masses(alpha: float, observed: Array) -> Array:
        shears = (fitted_shear(replace(draw, mask=observed), alpha) for draw in draws)
        return np.array([aperture.mass(shear) for shear in shears])

    unmasked = aperture_masses(PAPER_ALPHA, no_mask)
    sigma = unmasked.real.std()
    goal = _log_peak_count(unmasked, sigma, footprint)

    def excess(alpha: float) -> float:
        masked = aperture_masses(alpha, mask)
        return _log_peak_count(masked, sigma, footprint) - goal

    return _secant_search(excess)


def _window(mask: Array) -> tuple[slice, ...]:
    """The middle of the field; all of it if nothing is observed there."""
    middle = []
    for length in mask.shape:
        start = max(0, length - _MOST_SIDE_PIXELS) // 2
        middle.append(slice(start, start + _MOST_SIDE_PIXELS))
    if mask[tuple(middle)].any():
        return tuple(middle)
    return slice(None), slice(None)


def _log_peak_count(masses: Array, sigma: float, footprint: Array) -> float:
    """Of the high E and B peaks in a stack of complex aperture masses."""
    maps = [*masses.real, *masses.imag]
    heights = np.concatenate([image[bench.find_peaks(image) & footprint] for image in maps])
    shares = special.expit(_THRESHOLD_STEEPNESS * (heights / sigma - _PEAK_SIGMAS))
    return np.log(shares.sum() + _TINY_COUNT)


def _secant_search(excess: Callable[[float], float]) -> float:
    """Of a few trials of alpha, the one whose excess is nearest to 0."""
    alphas = list(_FIRST_ALPHAS)
    excesses = [excess(alpha) for alpha in alphas]
    while len(alphas) < _MOST_TRIALS and abs(excesses[-1]) > _CLOSE_ENOUGH:
        if excesses[-1] == excesses[-2]:
            break
        slope = (excesses[-1] - excesses[-2]) / (alphas[-1] - alphas[-2])
        root = alphas[-1] - excesses[-1] / slope
        alpha = float(np.clip(root, *_ALPHA_LIMITS))
        alphas.append(alpha)
        excesses.append(excess(alpha))
    best = int(np.argmin(np.abs(excesses)))
    return alphas[best]
