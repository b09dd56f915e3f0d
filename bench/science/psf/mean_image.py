"""The stars' mean image, and how much each star is larger and more sheared than it.

The two are found in turn. A star's flux, centre and warp are those at which its residual has no
adaptive moments up to the second. So the model has the star's own size and ellipticity, whatever it
lacks in detail, and masked pixels do no harm.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.statistics import MAD_TO_SIGMA
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.warping import Views, node_steps

_ROUNDS = 3
_NEWTON_STEPS = 3
_SOLVER_STEPS = 4
_NODES_PER_FWHM = 5
_MOST_FINENESS = 3
_WINDOW_SIGMAS = 10
_FIRST_BETA = 3.0
_STEP = 1e-3
_LONGEST_STEP = 0.25
_LARGEST_WARP = 0.7
MODEL_SHARE = 0.02
"""Of a pixel's light: added to its noise, so that the few brightest stars do not decide all."""
_PEAK_SHARE = 3e-3
"""Added too, or in a very clean star the wings would outweigh the core."""
_CLIPPED_SIGMAS = 5
_CLIPPED_SHARE = 0.3
_ROUGH_SHARE = 0.15
"""Of a star's peak."""
_ODD_SIGMAS = 5
_BAND_CYCLES_PER_FWHM = 1.1
_WAVELET_LEVELS = 4
_NOISE_MARGIN = 2.0
"""Detail with less than so many times the noise's power is dropped."""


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

    def views(self, size: int) -> Views:
        """Those of the stars, for stamps of this side."""
        return Views(self.offsets, self.warps, size)

    def models(self, size: int) -> Array:
        """Each star's image."""
        return self.fluxes[:, None, None] * self.views(size).draw(self.grid, self.fineness)

    def weights(self, stars: Cutouts, models: Array) -> Array:
        """Inverse variances that allow for the stars' own light."""
        floors = _PEAK_SHARE * models.max(axis=(1, 2), keepdims=True)
        return self.good / (_variances(stars, models) + (MODEL_SHARE * models) ** 2 + floors**2)


def fit_mean(stars: Cutouts) -> StarFit:
    """Learn the mean image from these stars."""
    fit = _first_guess(stars)
    for turn in range(_ROUNDS):
        # Against the first guess, a ring or a spike would pass for a neighbour.
        fit = _judged(_with_warps(fit, stars), stars, is_rough=turn == 0)
        fit = replace(fit, grid=_improved_grid(fit, stars))
    return _judged(_with_warps(fit, stars), stars)


def window_of(fit: StarFit, stars: Cutouts, sigmas: float) -> tuple[Cutouts, Array]:
    """The middle of the stars, so many sigmas wide, and its good pixels."""
    window = stars.cropped(math.ceil(sigmas * fit.sigma) + 2)
    margin = (stars.size - window.size) // 2
    inner = slice(margin, margin + window.size)
    return window, fit.good[:, inner, inner]


def moment_weights(x: Array, y: Array, sigma: float) -> Array:
    """The six functions, along a new last axis, whose sums fix the adaptive moments."""
    u, v = x / sigma, y / sigma
    terms = [np.ones_like(u), u, v, u**2 + v**2 - 2, u**2 - v**2, 2 * u * v]
    return np.stack(terms, axis=-1) * np.exp(-(u**2 + v**2) / 2)[..., None]


def _first_guess(stars: Cutouts) -> StarFit:
    """A round Moffat profile."""
    fineness = min(math.ceil(_NODES_PER_FWHM / stars.fwhm), _MOST_FINENESS)
    steps = node_steps(stars.size, fineness)
    alpha = stars.fwhm / 2 / math.sqrt(2 ** (1 / _FIRST_BETA) - 1)
    profile = (1 + (steps**2 + steps[:, None] ** 2) / alpha**2) ** -_FIRST_BETA
    profile = ndimage.gaussian_filter(profile, fineness / math.sqrt(12))
    profile *= fineness**2 / profile.sum()
    *_, size = adaptive_moments(profile[None])[0]
    count = len(stars)
    fit = StarFit(
        grid=ndimage.spline_filter(profile),
        fineness=fineness,
        sigma=math.sqrt(size / 2) / fineness,
        fluxes=np.ones(count),
        offsets=stars.offsets,
        warps=np.zeros((count, 3)),
        warp_errors=np.ones((count, 3)),
        good=stars.weights > 0,
        is_sound=np.ones(count, bool),
        is_ordinary=np.ones(count, bool),
    )
    unit = fit.models(stars.size) * fit.good
    fluxes = np.sum(unit * stars.images, axis=(1, 2)) / np.sum(unit**2, axis=(1, 2))
    return replace(fit, fluxes=np.maximum(fluxes, 1e-300))


def _variances(stars: Cutouts, models: Array) -> Array:
    of_sky = 1 / np.where(stars.weights > 0, stars.weights, 1)
    return of_sky + np.maximum(models, 0) / stars.gain if stars.gain else of_sky


def _with_warps(fit: StarFit, stars: Cutouts) -> StarFit:
    """Newton's method for each star's log flux, centre and warp."""
    window, good = window_of(fit, stars, _WINDOW_SIGMAS)
    count = len(stars)

    def at(numbers: Array) -> StarFit:
        fluxes = np.exp(numbers[:, 0])
        return replace(fit, fluxes=fluxes, offsets=numbers[:, 1:3], warps=numbers[:, 3:])

    def flat(images: Array) -> Array:
        return images.reshape(count, window.size**2, -1)

    numbers = np.column_stack([np.log(fit.fluxes), fit.offsets, fit.warps])
    for _ in range(_NEWTON_STEPS):
        here = at(numbers)
        models = here.models(window.size)
        moved = [at(numbers + step).models(window.size) for step in _STEP * np.eye(6)]
        slopes = (np.stack(moved, axis=-1) - models[..., None]) / _STEP
        x, y = here.views(window.size).coordinates()
        tests = flat(moment_weights(x, y, fit.sigma) * good[..., None]).swapaxes(1, 2)
        solver = np.linalg.pinv(tests @ flat(slopes)) @ tests
        steps = (solver @ flat(window.images - models))[..., 0]
        lengths = np.abs(steps).max(axis=1, keepdims=True)
        numbers = numbers + steps * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)
        numbers[:, 3:] = np.clip(numbers[:, 3:], -_LARGEST_WARP, _LARGEST_WARP)
    errors = np.sqrt(solver**2 @ flat(_variances(window, models)))[:, 3:, 0]
    is_sound = (lengths[:, 0] < _LONGEST_STEP / 2) & np.all((errors > 0) & (errors < 1), axis=1)
    is_sound &= np.abs(numbers[:, 3:]).max(axis=1) < _LARGEST_WARP
    if not is_sound.any():
        raise InputError(
            "the fit settles on no star, so they give no PSF. It needs stars with one clear "
            "peak, which are not saturated or far out of focus"
        )
    return replace(at(numbers), warp_errors=errors, is_sound=is_sound)


def _judged(fit: StarFit, stars: Cutouts, *, is_rough: bool = False) -> StarFit:
    """Mask neighbours and cosmic rays, and mark the stars that are unlike the rest."""
    models = fit.models(stars.size)
    misses = stars.images - models
    typical = np.median(fit.fluxes)
    # The brighter a star, the more of its misses are the model's own.
    around = ndimage.maximum_filter(np.abs(models), (1, 5, 5))
    leeway = _CLIPPED_SIGMAS * np.sqrt(_variances(stars, models)) + _CLIPPED_SHARE * around
    leeway += (_ROUGH_SHARE if is_rough else MODEL_SHARE) * models.max(axis=(1, 2), keepdims=True)
    spoilt = ndimage.binary_dilation(np.abs(misses) > leeway, np.ones((1, 3, 3)))
    fit = replace(fit, good=(stars.weights > 0) & ~spoilt)

    x, y = fit.views(stars.size).coordinates()
    core = np.hypot(x, y) < 3 * fit.sigma + 1
    weights = fit.weights(stars, models) * core
    core_pixels = np.maximum(np.sum(weights > 0, axis=(1, 2)), 1)
    chi2 = np.sum(weights * misses**2, axis=(1, 2)) / core_pixels
    misfits = np.maximum(chi2, 1) / np.maximum(fit.fluxes / typical, 1)
    is_ordinary = fit.is_sound & ~np.any(spoilt & core & (stars.weights > 0), axis=(1, 2))
    is_ordinary &= _is_usual(np.log(misfits), 0.1)
    is_ordinary &= _is_usual(fit.warps[:, 0], fit.warp_errors[:, 0])
    return replace(fit, is_ordinary=is_ordinary if is_ordinary.mean() > 0.5 else fit.is_sound)


def _is_usual(values: Array, errors: Array | float) -> Array:
    """Not far above the others."""
    excess = values - np.median(values)
    return excess < _ODD_SIGMAS * np.hypot(MAD_TO_SIGMA * np.median(np.abs(excess)), errors)


def _improved_grid(fit: StarFit, stars: Cutouts) -> Array:
    """Some steps towards least squares, of which what stands out of the noise is kept."""
    views = fit.views(stars.size)
    nodes = len(fit.grid)
    models = fit.models(stars.size)
    fluxes = fit.fluxes[:, None, None]
    weights = fit.weights(stars, models) * fit.is_ordinary[:, None, None]

    def normal(grid: Array) -> Array:
        stamps = views.draw(grid.reshape(nodes, nodes), fit.fineness)
        return views.deposit(weights * fluxes**2 * stamps, nodes, fit.fineness).ravel()

    depth = ndimage.gaussian_filter(normal(np.ones(nodes**2)).reshape(nodes, nodes), fit.fineness)
    depth = np.maximum(depth, 0.1 * np.median(depth))
    frequencies = np.hypot(fft.fftfreq(nodes)[:, None], fft.rfftfreq(nodes))
    # It undoes the splines' smoothing, and holds back what is too fine for a PSF to have.
    band = _BAND_CYCLES_PER_FWHM / (stars.fwhm * fit.fineness)
    gains = np.sinc(np.minimum(frequencies, 0.4)) ** -8 / (1 + (frequencies / band) ** 12)

    def precondition(grid: Array) -> Array:
        modes = fft.rfft2(grid.reshape(nodes, nodes) / np.sqrt(depth))
        return (fft.irfft2(gains * modes, (nodes, nodes)) / np.sqrt(depth)).ravel()

    pull = views.deposit(weights * fluxes * (stars.images - models), nodes, fit.fineness)
    matrix = LinearOperator((nodes**2, nodes**2), normal, dtype=float)
    preconditioner = LinearOperator(matrix.shape, precondition, dtype=float)
    change, _ = cg(matrix, pull.ravel(), maxiter=_SOLVER_STEPS, M=preconditioner)
    noise_pull = np.random.default_rng(0).normal(size=depth.shape) * depth**0.5
    noise = precondition(noise_pull).reshape(depth.shape) * depth**0.5
    return _denoised(fit.grid + change.reshape(nodes, nodes), noise, depth, fit.fineness)


def _denoised(grid: Array, unit_noise: Array, depth: Array, fineness: int) -> Array:
    """At each scale and radius, Wiener's share of the detail. It leaves the core as it is."""
    steps = np.arange(len(grid)) - (len(grid) - 1) / 2
    rings = (np.hypot(steps, steps[:, None]) / fineness).astype(int).ravel()
    counts = np.bincount(rings)
    kept = np.zeros_like(grid)
    for level in range(_WAVELET_LEVELS):
        sigma = 0.4 * fineness * 2**level
        smooth, smooth_noise = (ndimage.gaussian_filter(each, sigma) for each in (grid, unit_noise))
        detail = grid - smooth
        chi2 = detail**2 * depth / np.var(unit_noise - smooth_noise)
        by_ring = ndimage.uniform_filter1d(np.bincount(rings, chi2.ravel()) / counts, 2**level + 1)
        shares = 1 - _NOISE_MARGIN / np.maximum(by_ring, _NOISE_MARGIN)
        kept += detail * shares[rings].reshape(grid.shape)
        grid, unit_noise = smooth, smooth_noise
    return kept + grid
