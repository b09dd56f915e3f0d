"""A PSF's wings as a power of the radius, which tells of the light that a stamp does not show."""

import numpy as np

from bench.core.arrays import Array

_POWERS = np.linspace(2.8, 8, 53)
_USUAL_POWER = 3.3
_POWER_SPREAD = 0.4
"""Diffraction's wings fall as the third power, and seeing's as the 11/3rd."""
_RIPPLE = 0.15
"""By this share a ring may depart from the power law, as diffraction rings do."""
_LEAST_POWER_BEYOND = 3.0
"""Spikes fall more slowly, but not for ever."""


def radii_of(size: int) -> Array:
    """Each pixel's distance from the middle of a square stamp."""
    steps = np.arange(size) - (size - 1) / 2
    return np.hypot(steps, steps[:, None])


def pedestal(image: Array, noise: float, inner_radius: float) -> tuple[float, float]:
    """The level on which a star's wings seem to stand, and its error.

    The wings are followed from `inner_radius` into the corners. Each ring gives its median, which
    leaves out the spikes.
    """
    rings = radii_of(len(image)).round()
    radii, counts = np.unique(rings[rings >= inner_radius], return_counts=True)
    medians = np.array([np.median(image[rings == radius]) for radius in radii])
    shapes = (radii / radii[0]) ** -_POWERS[:, None]
    designs = np.stack([shapes, np.ones_like(shapes)], axis=-1)
    height = max(medians[:3].mean() - medians[-3:].mean(), 0)
    errors = np.hypot(_RIPPLE * height * (radii / radii[0]) ** -_USUAL_POWER, noise / counts**0.5)
    solvers = np.linalg.pinv(designs / errors[:, None]) / errors
    solutions = solvers @ medians
    misses = (designs @ solutions[..., None])[..., 0] - medians
    chi2 = np.sum((misses / errors) ** 2, axis=1) + ((_POWERS - _USUAL_POWER) / _POWER_SPREAD) ** 2
    odds = np.exp((chi2.min() - chi2) / 2)
    levels = solutions[:, 1]
    level = np.average(levels, weights=odds)
    variances = (levels - level) ** 2 + np.sum((solvers[:, 1] * errors) ** 2, axis=1)
    return float(level), float(np.average(variances, weights=odds) ** 0.5)


def share_within(stamp: Array) -> float:
    """The share of a PSF's flux that a stamp holds, if its wings go on as they end."""
    radii = radii_of(len(stamp))
    edge = len(stamp) / 2
    bounds = edge * np.array([0.4, 0.4**0.5, 1])
    inner, outer = np.histogram(radii, bounds, weights=stamp)[0]
    # Near the core wings flatten, as a Moffat profile's do.
    core_square = 4 / np.pi * np.sum(stamp > stamp.max() / 2)
    powers = _POWERS[_POWERS >= _LEAST_POWER_BEYOND, None]
    first, middle, last = ((bounds**2 + core_square) ** (1 - powers / 2)).T
    best = np.abs((middle - last) * inner - (first - middle) * outer) / (first - last)
    beyond = (last / (middle - last))[best.argmin()]
    total = stamp[radii < edge].sum() + max(outer, 0) * beyond
    return float(min(stamp.sum() / total, 1))
