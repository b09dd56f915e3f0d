"""Learning the stars' mean image, in turn with how each star is placed, stretched and sheared."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from bench.core.arrays import Array
from bench.science.psf import star_fit
from bench.science.psf.core_image import with_solved_core
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.star_fit import StarFit
from bench.science.psf.surfaces import surface
from bench.science.psf.warping import Views, node_steps
from bench.science.psf.wide_image import Sightings, passed

_ROUNDS = 4
_CORE_STEPS = 2
_NODES_PER_FWHM = 5
_MOST_FINENESS = 3
_FIRST_VARIATION = 0.02
_FEWEST_TO_WARP = 10
"""Of undersampled stars."""


def fit_mean(stars: Cutouts, positions: Array, covariates: Array | None) -> StarFit:
    """Learn the mean image from these stars."""
    fit = _first_guess(stars)
    # Until the centres have settled, a warp would stand in for them.
    warped = False
    for turn in range(_ROUNDS):
        models = fit.models(stars.size)
        grid = Sightings.of(fit, stars, models).improved(
            fit.grid, fit.fluxes, stars.images - models
        )
        fit = replace(fit, grid=grid)
        fit = refined(fit, stars, positions, covariates, warped=warped)
        if turn:
            fit = star_fit.judged(star_fit.with_best_reach(fit, stars), stars)
        warped = warped or len(stars) >= _FEWEST_TO_WARP or not fit.is_undersampled
    return fit


def refined(
    fit: StarFit, stars: Cutouts, positions: Array, covariates: Array | None, *, warped: bool
) -> StarFit:
    """With the core solved anew, and the stars measured against it."""
    for _ in range(_CORE_STEPS):
        expected = surface(positions, fit.warps, fit.is_ordinary, covariates)
        fit = with_solved_core(fit, stars, expected - expected[fit.is_ordinary].mean(axis=0))
        fit = star_fit.measured(fit, stars, warped=warped)
    return fit


def _first_guess(stars: Cutouts) -> StarFit:
    """The stars shifted and added, which is a little too wide."""
    fineness = min(math.ceil(_NODES_PER_FWHM / stars.fwhm), _MOST_FINENESS)
    nodes = len(node_steps(stars.size, fineness))
    count = len(stars)
    good = stars.weights > 0
    views = Views(stars.offsets, np.zeros((count, 3)), stars.size)
    core = good & (np.hypot(*views.coordinates()) < 1.5 * stars.fwhm + 1)
    fluxes = np.maximum(np.sum(stars.images * core, axis=(1, 2), dtype=float), 1e-30)
    shares = good * np.minimum(fluxes / np.median(fluxes), 1)[:, None, None] ** 2
    sums, depth = (
        ndimage.gaussian_filter(views.deposit(each, nodes, fineness), 0.5)
        for each in (shares * stars.images / fluxes[:, None, None], shares)
    )
    modes = fft.rfft2(sums / np.maximum(depth, 1e-3)) * passed(stars, nodes, fineness)
    grid = fft.irfft2(modes, sums.shape)
    total = grid.sum() / fineness**2
    seen = np.sum(views.draw(grid, fineness) * core, axis=(1, 2))
    return StarFit(
        grid=grid / total,
        fineness=fineness,
        sigma=stars.fwhm / 2,
        fluxes=total * fluxes / np.maximum(seen, 0.1),
        offsets=stars.offsets,
        warps=views.warps,
        warp_errors=np.ones((count, 3)),
        good=good,
        is_sound=np.ones(count, bool),
        is_ordinary=np.ones(count, bool),
        variation=_FIRST_VARIATION,
    )
