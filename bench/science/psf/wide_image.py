"""An image as wide as the stamps, of which each star shows some multiple.

It is found by a few steps of conjugate gradients, and only what stands out of the noise is kept.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from bench.core.arrays import Array
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.star_fit import StarFit
from bench.science.psf.warping import Views
from bench.science.psf.wings import radii_of

_SOLVER_STEPS = 6
_VARIATION = 0.005
"""More would slow the solver on the rings beside the core."""
_BAND_CYCLES_PER_FWHM = 1.1
_BAND_OF_ONE_STAR = 0.28
"""In cycles a pixel. Stars at random places in their pixels tell finer detail than one does."""
_BAND_OVERREACH = 5
_WAVELET_LEVELS = 4
_NOISE_MARGIN = 2.0
"""Detail with less than so many times the noise's power is dropped."""


@dataclass(frozen=True)
class Sightings:
    """How some stars show a grid."""

    views: Views
    fineness: int
    weights: Array
    band: Array
    """For each of the grid's Fourier modes, the share that these stars can tell."""

    @classmethod
    def of(cls, fit: StarFit, stars: Cutouts, models: Array) -> Self:
        """The ordinary ones among the stars of a fit, which has these models of them."""
        weights = replace(fit, variation=_VARIATION).weights(stars, models)
        weights *= fit.is_ordinary[:, None, None]
        band = passed(stars, len(fit.grid), fit.fineness)
        return cls(fit.views(stars.size), fit.fineness, weights, band)

    def improved(self, grid: Array, factors: Array, misses: Array) -> Array:
        """A better grid, where the stars show `factors` times it, and leave `misses`."""
        nodes = len(grid)
        factors = factors[:, None, None]
        information = self.weights * factors**2

        def normal(trial: Array) -> Array:
            stamps = self.views.draw(trial.reshape(grid.shape), self.fineness)
            return self.views.deposit(information * stamps, nodes, self.fineness).ravel()

        depth = self.views.deposit(information, nodes, self.fineness)
        depth = ndimage.gaussian_filter(depth, self.fineness)
        depth = np.maximum(depth, 0.1 * np.median(depth))
        # It undoes the splines' smoothing.
        gains = self.band / np.sinc(np.minimum(_frequencies(nodes), 0.4)) ** 8

        def precondition(trial: Array) -> Array:
            modes = fft.rfft2(trial.reshape(grid.shape) / np.sqrt(depth))
            return (fft.irfft2(gains * modes, grid.shape) / np.sqrt(depth)).ravel()

        pull = self.views.deposit(self.weights * factors * misses, nodes, self.fineness)
        matrix = LinearOperator((nodes**2, nodes**2), normal, dtype=float)
        preconditioner = LinearOperator(matrix.shape, precondition, dtype=float)
        change, _ = cg(matrix, pull.ravel(), maxiter=_SOLVER_STEPS, M=preconditioner)
        # Repeated steps let in noise from well beyond the band's edge.
        reached = np.minimum(_BAND_OVERREACH * self.band, 1) / self.band
        white = fft.rfft2(np.random.default_rng(0).normal(size=grid.shape))
        noise = fft.irfft2(reached * gains * white, grid.shape)
        solved = grid + change.reshape(grid.shape)
        kept = _denoised(solved, noise, depth, self.fineness)
        return kept + _clear_rings(solved - kept, depth, self.fineness)


def passed(stars: Cutouts, nodes: int, fineness: int) -> Array:
    """The share of each of a grid's modes that a PSF can have, and that so many stars can tell."""
    band = min(_BAND_CYCLES_PER_FWHM / stars.fwhm, _BAND_OF_ONE_STAR * math.sqrt(len(stars)))
    return 1 / (1 + (_frequencies(nodes) * fineness / band) ** 12)


def _frequencies(nodes: int) -> Array:
    return np.hypot(fft.fftfreq(nodes)[:, None], fft.rfftfreq(nodes))


def _denoised(grid: Array, unit_noise: Array, depth: Array, fineness: int) -> Array:
    """At each scale and radius, Wiener's share of the detail. It leaves a clean core as it is."""
    rings = (radii_of(len(grid)) / fineness).astype(int).ravel()
    counts = np.bincount(rings)
    kept = np.zeros_like(grid)
    for level in range(_WAVELET_LEVELS):
        sigma = 0.4 * fineness * 2**level
        smooth, smooth_noise = (ndimage.gaussian_filter(each, sigma) for each in (grid, unit_noise))
        detail = grid - smooth
        chi2 = detail**2 * depth / np.var(unit_noise - smooth_noise)
        by_ring = ndimage.uniform_filter1d(np.bincount(rings, chi2.ravel()) / counts, 2**level + 1)
        kept += detail * _share_kept(by_ring)[rings].reshape(grid.shape)
        grid, unit_noise = smooth, smooth_noise
    return kept + grid


def _clear_rings(dropped: Array, depth: Array, fineness: int) -> Array:
    """A diffraction ring may stand out of the noise as a whole, though none of its pixels does."""
    radii = radii_of(len(dropped))
    rings = radii.round().astype(int).ravel()
    information = np.bincount(rings, depth.ravel())
    means = np.bincount(rings, (depth * dropped).ravel()) / information
    chi2 = ndimage.uniform_filter1d(means**2 * information, 2 * fineness + 1)
    return np.interp(radii, np.arange(len(means)), means * _share_kept(chi2))


def _share_kept(chi2: Array) -> Array:
    return 1 - _NOISE_MARGIN / np.maximum(chi2, _NOISE_MARGIN)
