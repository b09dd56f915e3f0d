"""Star stamps made ready for a model: centred to a pixel, without sky, and with their noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.statistics import MAD_TO_SIGMA

_WING_POWER = -3.3
"""Of the radius. Seeing's wings fall a little faster, and diffraction's a little slower."""
_CLIPPED_SIGMAS = 4
_LEAST_NOISE = 1e-5
"""As a share of a star's peak, so that a simulation without noise has weights too."""
_LEAST_SIDE_FWHM = 3


@dataclass(frozen=True)
class Cutouts:
    """Square images of stars, without sky.

    Parameters
    ----------
    images : ndarray, (n, size, size)
        Indexed [star, y, x], and 0 where a pixel is masked.
    weights : ndarray, (n, size, size)
        Each pixel's inverse variance, and 0 where it is masked.
    offsets : ndarray, (n, 2)
        The x and y of each star's centre, in pixels from its image's middle.
    fwhm : float
        The stars' typical FWHM, in pixels.
    gain : float, optional
        Electrons for each unit of the images, if the weights leave out the stars' own photons.
    """

    images: Array
    weights: Array
    offsets: Array
    fwhm: float
    gain: float | None = None

    def __len__(self) -> int:
        return len(self.images)

    @property
    def size(self) -> int:
        """The images' side, in pixels."""
        return self.images.shape[1]

    def subset(self, stars: Array) -> Self:
        """Some of the stars.

        Parameters
        ----------
        stars : ndarray
            Their indices, or a boolean for each.

        Returns
        -------
        Cutouts
        """
        names = ("images", "weights", "offsets")
        return replace(self, **{name: getattr(self, name)[stars] for name in names})

    def cropped(self, size: int) -> Self:
        """The middle of each image.

        Parameters
        ----------
        size : int
            The least side to keep, in pixels. As many are cut from each edge.

        Returns
        -------
        Cutouts
        """
        margin = max(self.size - size, 0) // 2
        inner = np.s_[:, margin : self.size - margin, margin : self.size - margin]
        return replace(self, images=self.images[inner], weights=self.weights[inner])


def prepared(
    stamps: Array, weights: Array | None, fitted: dict[str, Array], gain: float | None
) -> Cutouts:
    """From stamps that are NaN where masked, and the columns of their successful fits."""
    fwhm = float(np.median(fitted["fwhm"]))
    size = min(stamps.shape[1:])
    if size < _LEAST_SIDE_FWHM * fwhm:
        raise InputError(f"stamps of {size} pixels are too small for stars of FWHM {fwhm:.1f}")
    _, rows, columns = stamps.shape
    margins = np.array([columns - size, rows - size]) / 2
    centres = np.column_stack([fitted["x"], fitted["y"]]) + margins
    corners = np.round(centres).astype(int)
    images = _cut(stamps, corners, size)
    relative = np.ones_like(images) if weights is None else _cut(weights, corners, size)
    good = np.isfinite(images) & (relative > 0)
    offsets = centres - corners

    steps = np.arange(size) - (size - 1) / 2
    radii = np.hypot(steps, steps[:, None])
    outer = good & (radii > max(size / 4, min(2.5 * fwhm, 0.4 * size)))
    outer |= good & ~outer.any(axis=(1, 2), keepdims=True)
    levels = _medians(images, outer)
    scaled = (images - levels) * np.sqrt(np.where(good, relative, 0))
    sigmas = MAD_TO_SIGMA * _medians(np.abs(scaled), outer)
    least = _LEAST_NOISE * fitted["peak"][:, None, None] * np.sqrt(_medians(relative, outer))
    sigmas = np.maximum(sigmas, least)
    inverse_variances = np.where(good, relative, 0) / sigmas**2
    # A bright star's own wings must not be clipped.
    limits = _CLIPPED_SIGMAS + 3 * np.abs(levels - np.median(levels)) * np.sqrt(inverse_variances)
    is_sky = outer & (np.abs(np.nan_to_num(scaled)) < limits * sigmas)
    images = np.where(good, images, 0)
    skies = _skies(images, inverse_variances * is_sky, fitted["peak"], radii)
    images = np.where(good, images - skies[:, None, None], 0)
    return Cutouts(images.astype("f4"), inverse_variances.astype(float), offsets, fwhm, gain)


def _cut(stamps: Array, corners: Array, size: int) -> Array:
    """Squares from these x and y on, which are NaN beyond the stamps."""
    pad = int(np.abs(corners).max()) + 1
    padded = np.pad(stamps.astype(float), ((0, 0), (pad, pad), (pad, pad)), constant_values=np.nan)
    starts = corners + pad
    return np.array([padded[n, y : y + size, x : x + size] for n, (x, y) in enumerate(starts)])


def _medians(images: Array, among: Array) -> Array:
    medians = [np.median(image[own]) for image, own in zip(images, among, strict=True)]
    return np.array(medians)[:, None, None]


def _skies(images: Array, weights: Array, peaks: Array, radii: Array) -> Array:
    """Each star's sky, from a fit of its outer pixels by a level and wings that all stars share."""

    def means(values: Array) -> Array:
        return np.sum(weights * values, axis=(1, 2)) / totals

    totals = weights.sum(axis=(1, 2))
    wings = peaks[:, None, None] * np.maximum(radii, 1) ** _WING_POWER
    varying = wings - means(wings)[:, None, None]
    information = np.sum(weights * varying**2, axis=(1, 2))
    # The median, as a neighbour's light can pass for one star's wings.
    slopes = np.sum(weights * varying * images, axis=(1, 2)) / np.maximum(information, 1e-300)
    order = np.argsort(slopes)
    shares = np.cumsum(information[order])
    height = max(slopes[order][np.searchsorted(shares, shares[-1] / 2)], 0)
    skies = means(images) - height * means(wings)

    # As far as the skies differ only by their noise, they are one.
    common = np.median(skies)
    departures = skies - common
    noise_variances = 1 / totals
    scatter = MAD_TO_SIGMA * np.median(np.abs(departures))
    true_variance = max(scatter**2 - np.median(noise_variances), 0)
    variances = true_variance + noise_variances
    is_apart = np.abs(departures) > _CLIPPED_SIGMAS * np.sqrt(variances)
    own_share = np.where(is_apart, 1, true_variance / variances)
    return common + own_share * departures
