"""The core of the stars' mean image, solved together with where each star lies.

An undersampled star's pixels fit a wrong centre nearly as well as the right one, if the image
bends to suit (Anderson & King 2000). Finding the two in turn then creeps, or stalls. Here each
star's flux, centre and warp are eliminated from the normal equations instead. What few stars leave
open is settled by a prior: the PSF is as smooth as its width and the pixels imply.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse

from bench.core.arrays import Array
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.moments import adaptive_moments
from bench.science.psf.star_fit import LONGEST_STEP, StarFit, moment_weights
from bench.science.psf.warping import Views

_NODES = 27
"""Along the core's side."""
_BLENDED_NODES = (5.5, 2.5)
"""From so far within its side to so far, the solved core gives way to the image around it."""
_MOST_STARS = 300
_SMOOTHNESS = 0.65
"""The sigma of the prior's Gaussian over that of the PSF."""
_ROUGHNESS = 0.01
"""The share of the prior's variation that is not smooth."""
_LEAST_WARP_SIGMA = 0.003
_VARIATIONS = (0.005, 0.15)
"""The least and the most of `StarFit.variation`."""
_HELD = 1e6
"""The weight of the conditions that fix the image's flux and centre."""


class _Equations(NamedTuple):
    """Nodes g have the chi-squared g' normal g - 2 g' pull + squares, on so many pixels."""

    normal: Array
    pull: Array
    squares: float
    pixels: float


def with_solved_core(fit: StarFit, stars: Cutouts, expected_warps: Array) -> StarFit:
    """The fit after a step of Gauss and Newton in its core, which is centred and keeps its flux.

    `expected_warps` are what the other stars say of each.
    """
    nodes = min(_NODES, len(fit.grid))
    margin = (len(fit.grid) - nodes) // 2
    inner = np.s_[margin : margin + nodes, margin : margin + nodes]
    old = fit.grid[inner]
    steps = np.arange(nodes) - nodes // 2
    tests = moment_weights(*np.meshgrid(steps, steps), fit.sigma * fit.fineness)
    held = tests.reshape(nodes**2, -1)[:, :3] / np.sum(tests[..., 0] * old)

    equations = _equations(fit, stars, expected_warps, nodes)
    prior = _prior(old, fit.fineness, fit.sigma)
    root = linalg.cholesky(prior, lower=True, check_finite=False)
    precision = root.T @ (equations.normal + _HELD * held @ held.T) @ root + np.eye(nodes**2)
    factor = linalg.cholesky(precision, lower=True, check_finite=False)
    inverse, _ = linalg.lapack.dtrtri(factor, lower=True)
    pull = root.T @ (equations.pull + _HELD * held[:, 0])
    solved = root @ (inverse.T @ (inverse @ pull))

    # The variation at which chi-squared is the number of pixels that no node used up (MacKay 1992).
    chi2 = solved @ equations.normal @ solved - 2 * solved @ equations.pull + equations.squares
    freedom = max(equations.pixels - nodes**2 + np.sum(inverse**2), 1)
    variation = np.clip(fit.variation * max(chi2, 0) / freedom, *_VARIATIONS)

    depth = nodes // 2 - np.hypot(steps, steps[:, None])
    share = np.sin(np.interp(depth, _BLENDED_NODES[::-1], [0, np.pi / 2])) ** 2
    grid = fit.grid.copy()
    grid[inner] += share * (solved.reshape(old.shape) - old)
    at_nodes = ndimage.convolve(grid, np.outer([1, 4, 1], [1, 4, 1]) / 36)
    *_, size = adaptive_moments(at_nodes[None])[0]
    sigma = math.sqrt(size / 2) / fit.fineness if size > 0 else fit.sigma
    return replace(fit, grid=grid, sigma=sigma, variation=float(variation))


def _equations(fit: StarFit, stars: Cutouts, expected_warps: Array, nodes: int) -> _Equations:
    """For the nodes alone, whatever each star's own parameters turn out to be."""
    window = stars.cropped(math.ceil(nodes / fit.fineness) - 1)
    ordinary = np.flatnonzero(fit.is_ordinary)
    some = ordinary[np.argsort(fit.fluxes[ordinary])[-_MOST_STARS:]]
    slopes = fit.slopes(window.size, 6)
    weights = fit.weights(window, slopes[..., 0])[some]
    views = Views(fit.offsets[some], fit.warps[some], window.size, fit.reach)
    drawing = views.matrix(nodes, fit.fineness)
    roots = np.sqrt(weights * (np.diff(drawing.indptr) > 0).reshape(weights.shape))
    design = sparse.diags_array((roots * fit.fluxes[some, None, None]).ravel()) @ drawing
    slopes = (roots[..., None] * slopes[some]).reshape(len(some), window.size**2, -1)
    surprises = (fit.warps - expected_warps)[some]
    data = (roots * window.images[some]).ravel() + (slopes[..., 3:] @ surprises[..., None]).ravel()

    warp_sigmas = np.maximum(np.sqrt(np.mean(surprises**2, axis=0)), _LEAST_WARP_SIGMA)
    own = slopes.swapaxes(1, 2) @ slopes + np.diag(np.append(3 * [LONGEST_STEP], warp_sigmas) ** -2)
    # The patterns in a star's pixels that its own parameters absorb.
    blocks = np.linalg.solve(np.linalg.cholesky(own), slopes.swapaxes(1, 2))
    absorbing = sparse.bsr_array((blocks, np.arange(len(some)), np.arange(len(some) + 1))).tocsr()
    absorbed, absorbed_data = (absorbing @ design).toarray(), absorbing @ data
    return _Equations(
        normal=(design.T @ design).toarray() - absorbed.T @ absorbed,
        pull=design.T @ data - absorbed.T @ absorbed_data,
        squares=data @ data - absorbed_data @ absorbed_data,
        pixels=int(np.count_nonzero(roots)) - 3 * len(some),
    )


def _prior(image: Array, fineness: int, sigma: float) -> Array:
    """The covariance of white noise as strong as the image, blurred by a Gaussian and the pixel."""
    nodes = len(image)
    apart = np.subtract.outer(np.arange(nodes), np.arange(nodes)) / fineness
    width = _SMOOTHNESS * np.sqrt(max(sigma**2 - 1 / 12, 0.1))
    within_pixel = (np.arange(8) - 3.5) / 8
    blur = np.exp(-0.5 * ((apart[..., None] + within_pixel) / width) ** 2).mean(axis=-1)
    blur /= np.linalg.norm(blur[nodes // 2])
    variances = ndimage.gaussian_filter(np.abs(image), fineness / 2) ** 2
    pairs = (blur[:, None, :] * blur[None, :, :]).reshape(nodes**2, nodes)
    covariance = (pairs @ variances @ pairs.T).reshape(4 * [nodes]).swapaxes(1, 2)
    return covariance.reshape(nodes**2, -1) + np.diag(_ROUGHNESS**2 * variances.ravel())
