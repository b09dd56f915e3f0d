"""Stars as one mean image that is scaled, shifted, stretched and sheared.

A star's flux, centre and warp are those at which its residual has no adaptive moments up to the
second. So the model has the star's own size and ellipticity, whatever it lacks in detail, and
masked pixels do no harm.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.statistics import MAD_TO_SIGMA
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.warping import Views

_NEWTON_STEPS = 2
_WINDOW_SIGMAS = 10
_LEAST_SIGMA_PIXELS = 0.7
"""Under a narrower weight, moments mostly tell where a star lies in its pixel. Such stars are
fitted by least squares instead."""
_UNDERSAMPLED_SIGMA_PIXELS = 1.1
_STEP = 1e-3
LONGEST_STEP = 0.25
_LARGEST_WARP = 0.7
_MODEL_SHARE = 0.02
"""Of a pixel's light: added to its noise, so that the few brightest stars do not decide all."""
_PEAK_SHARE = 3e-3
"""Added too, or in a very clean star the wings would outweigh the core."""
_CLIPPED_SIGMAS = 5
_CLIPPED_SHARE = 0.3
_ODD_SIGMAS = 5
_CORE_REACH_FWHM = 2.0


@dataclass(frozen=True)
class StarFit:
    """The mean image, and each star in its terms."""

    grid: Array
    """The coefficients of the mean image's splines."""
    fineness: int
    sigma: float
    """That of its adaptive Gaussian, in pixels."""
    fluxes: Array
    offsets: Array
    warps: Array
    warp_errors: Array
    good: Array
    """(n, size, size): the pixels that are neither masked nor far off the model."""
    is_sound: Array
    """Whether a star's fit has settled."""
    is_ordinary: Array
    """Whether it is also as like the mean image as the others are."""
    variation: float
    """The share by which the stars' cores differ from their models, beyond their noise."""
    reach: float = math.inf
    """That of the warps."""

    @property
    def is_undersampled(self) -> bool:
        """Whether a star's size and its place in its pixel are hard to tell apart."""
        return self.sigma < _UNDERSAMPLED_SIGMA_PIXELS

    @property
    def weight_sigma(self) -> float:
        """That of the weight under which moments are taken."""
        return max(self.sigma, _LEAST_SIGMA_PIXELS)

    def views(self, size: int) -> Views:
        """Those of the stars, for stamps of this side."""
        return Views(self.offsets, self.warps, size, self.reach)

    def models(self, size: int) -> Array:
        """Each star's image."""
        return self.fluxes[:, None, None] * self.views(size).draw(self.grid, self.fineness)

    def slopes(self, size: int, count: int) -> Array:
        """The models' derivatives, along a new last axis, by so many of the stars' parameters.

        These are the log flux, the centre and the warp. So the first derivative is the model.
        """
        models = self.models(size)
        moved = [self.moved(step).models(size) for step in _STEP * np.eye(6)[1:count]]
        return np.stack([models, *((each - models) / _STEP for each in moved)], axis=-1)

    def moved(self, steps: Array) -> Self:
        """With these six numbers added to each star's parameters."""
        return replace(
            self,
            fluxes=self.fluxes * np.exp(steps[..., 0]),
            offsets=self.offsets + steps[..., 1:3],
            warps=np.clip(self.warps + steps[..., 3:], -_LARGEST_WARP, _LARGEST_WARP),
        )

    def good_in(self, window: Cutouts) -> Array:
        """The good pixels in the middle of the stars."""
        margin = (self.good.shape[1] - window.size) // 2
        return self.good[:, margin : margin + window.size, margin : margin + window.size]

    def weights(self, window: Cutouts, models: Array) -> Array:
        """Inverse variances for the mean image, in which faint detail counts too."""
        nearby = ndimage.maximum_filter(models, (1, 3, 3))
        return self.good_in(window) / (variances(window, models) + (self.variation * nearby) ** 2)

    def core_weights(self, window: Cutouts, models: Array) -> Array:
        """Inverse variances for comparing the stars' cores."""
        floors = _PEAK_SHARE * models.max(axis=(1, 2), keepdims=True)
        own = (_MODEL_SHARE * models) ** 2 + floors**2
        return self.good_in(window) / (variances(window, models) + own)


def variances(stars: Cutouts, models: Array) -> Array:
    """Those of the pixels' noise, with the stars' own photons."""
    of_sky = 1 / np.where(stars.weights > 0, stars.weights, 1)
    return of_sky + np.maximum(models, 0) / stars.gain if stars.gain else of_sky


def moment_weights(x: Array, y: Array, sigma: float) -> Array:
    """The six functions, along a new last axis, whose sums fix the adaptive moments."""
    u, v = x / sigma, y / sigma
    terms = [np.ones_like(u), u, v, u**2 + v**2 - 2, u**2 - v**2, 2 * u * v]
    return np.stack(terms, axis=-1) * np.exp(-(u**2 + v**2) / 2)[..., None]


def measured(fit: StarFit, stars: Cutouts, *, warped: bool) -> StarFit:
    """Newton's method for each star's flux and centre, and perhaps its warp."""
    window = stars.cropped(math.ceil(_WINDOW_SIGMAS * fit.weight_sigma) + 2)
    good = fit.good_in(window)[..., None]
    free = 6 if warped else 3

    def flat(images: Array) -> Array:
        return images.reshape(len(stars), window.size**2, -1)

    steps = np.zeros((len(stars), 6))
    for _ in range(_NEWTON_STEPS):
        slopes = fit.slopes(window.size, free)
        models = slopes[..., 0]
        if fit.sigma < _LEAST_SIGMA_PIXELS:
            patterns = slopes * fit.core_weights(window, models)[..., None]
        else:
            x, y = fit.views(window.size).coordinates()
            patterns = moment_weights(x, y, fit.sigma)[..., :free] * good
        tests = flat(patterns).swapaxes(1, 2)
        solver = np.linalg.pinv(tests @ flat(slopes)) @ tests
        steps[:, :free] = (solver @ flat(window.images - models))[..., 0]
        lengths = np.abs(steps).max(axis=1, keepdims=True)
        fit = fit.moved(steps * LONGEST_STEP / np.maximum(lengths, LONGEST_STEP))
    errors = np.ones((len(stars), 3))
    if warped:
        errors = np.sqrt(solver**2 @ flat(variances(window, models)))[:, 3:, 0]
    is_sound = (lengths[:, 0] < LONGEST_STEP / 2) & np.all((errors > 0) & (errors <= 1), axis=1)
    is_sound &= np.abs(fit.warps).max(axis=1) < _LARGEST_WARP
    if not is_sound.any():
        raise InputError(
            "the fit settles on no star, so they give no PSF. It needs stars with one clear "
            "peak, which are not saturated or far out of focus"
        )
    return replace(fit, warp_errors=errors, is_sound=is_sound)


def with_best_reach(fit: StarFit, stars: Cutouts) -> StarFit:
    """With warps of the whole image or of its core alone, whichever fits the stars better."""
    trials = [replace(fit, reach=r) for r in (math.inf, _CORE_REACH_FWHM * stars.fwhm + 1)]
    models = [trial.models(stars.size) for trial in trials]
    weights = fit.weights(stars, models[0]) * fit.is_sound[:, None, None]
    chi2 = [np.minimum(weights * (stars.images - m) ** 2, _CLIPPED_SIGMAS**2).sum() for m in models]
    return trials[np.argmin(chi2)]


def judged(fit: StarFit, stars: Cutouts) -> StarFit:
    """Mask neighbours and cosmic rays, and mark the stars that are unlike the rest."""
    models = fit.models(stars.size)
    misses = stars.images - models
    typical = np.median(fit.fluxes)
    # The brighter a star, the more of its misses are the model's own.
    around = ndimage.maximum_filter(np.abs(models), (1, 5, 5))
    leeway = _CLIPPED_SIGMAS * np.sqrt(variances(stars, models)) + _CLIPPED_SHARE * around
    leeway += _MODEL_SHARE * models.max(axis=(1, 2), keepdims=True)
    spoilt = ndimage.maximum_filter(np.abs(misses) > leeway, (1, 3, 3))
    fit = replace(fit, good=(stars.weights > 0) & ~spoilt)

    x, y = fit.views(stars.size).coordinates()
    core = np.hypot(x, y) < 3 * fit.sigma + 1
    weights = fit.core_weights(stars, models) * core
    core_pixels = np.maximum(np.sum(weights > 0, axis=(1, 2)), 1)
    chi2 = np.sum(weights * misses**2, axis=(1, 2)) / core_pixels
    misfits = np.maximum(chi2, 1) / np.maximum(fit.fluxes / typical, 1)
    is_ordinary = fit.is_sound & ~np.any(spoilt & core & (stars.weights > 0), axis=(1, 2))
    is_ordinary &= _is_usual(np.log(misfits), max(0.1, len(stars) ** -0.5))
    is_ordinary &= _is_usual(fit.warps[:, 0], fit.warp_errors[:, 0])
    return replace(fit, is_ordinary=is_ordinary if is_ordinary.mean() > 0.5 else fit.is_sound)


def _is_usual(values: Array, errors: Array | float) -> Array:
    """Not far above the others."""
    excess = values - np.median(values)
    return excess < _ODD_SIGMAS * np.hypot(MAD_TO_SIGMA * np.median(np.abs(excess)), errors)
