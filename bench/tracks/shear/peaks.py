"""Counting the peaks of aperture-mass maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.science.shear.aperture import find_peaks


@dataclass(frozen=True)
class Peaks:
    """The peaks in the scored part of one map, or of several alike."""

    heights: Array
    area_deg2: float

    @classmethod
    def of(cls, images: Sequence[Array], inside: Array, pixel_arcmin: float) -> "Peaks":
        """Those of the images that lie in the pixels marked `inside`."""
        heights = np.concatenate([image[find_peaks(image) & inside] for image in images])
        area_of_one = inside.sum() * (pixel_arcmin / 60) ** 2
        return cls(heights, area_of_one * len(images))

    def density_above(self, height: float) -> float:
        """How many are higher, per square degree."""
        return (self.heights > height).sum() / self.area_deg2

    def height_at_density(self, per_deg2: float) -> float:
        """The height that so many exceed; that of the lowest if there are fewer, or else 0."""
        if not len(self.heights):
            return 0.0
        falling = np.sort(self.heights)[::-1]
        return float(np.interp(per_deg2 * self.area_deg2, np.arange(len(falling)) + 0.5, falling))

    def histogram(self, edges: Array) -> Array:
        """How many lie in each bin of height, per square degree."""
        counts, _ = np.histogram(self.heights, edges)
        return counts / self.area_deg2
