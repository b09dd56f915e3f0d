"""Star stamps made ready for a model: centred to a pixel, without sky, and with their noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.science.psf.sky import surroundings

_LEAST_FWHM_PIXELS = 1.2
"""As the pixels record it. A profile that is fitted to narrower stars may claim far less."""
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
    fwhm = max(float(np.median(fitted["fwhm"])), _LEAST_FWHM_PIXELS)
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
    skies, inverse_variances = surroundings(images, np.where(good, relative, 0), fwhm)
    images = np.where(inverse_variances > 0, images - skies[:, None, None], 0)
    return Cutouts(images.astype("f4"), inverse_variances, centres - corners, fwhm, gain)


def _cut(stamps: Array, corners: Array, size: int) -> Array:
    """Squares from these x and y on, which are NaN beyond the stamps."""
    pad = int(np.abs(corners).max()) + 1
    padded = np.pad(stamps.astype(float), ((0, 0), (pad, pad), (pad, pad)), constant_values=np.nan)
    starts = corners + pad
    return np.array([padded[n, y : y + size, x : x + size] for n, (x, y) in enumerate(starts)])
