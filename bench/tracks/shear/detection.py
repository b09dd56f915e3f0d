"""How well a map's peaks find those of the noiseless sky."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.science.shear.aperture import Aperture, find_peaks

MASS_THRESHOLD = 0.01
"""The aperture mass from which a peak counts."""
MATCH_ARCMIN = 2.0
RECALLS = np.linspace(0.025, 1, 40)
"""Where the precision-recall curve is kept."""
_APERTURES_PER_TRUE_PEAK = 20
"""A sky with fewer peaks above the threshold, as in a wide aperture, has its highest counted."""


def match_radius_arcmin(aperture: Aperture) -> float:
    """It grows with an aperture that is wider than the usual one."""
    return MATCH_ARCMIN * max(1.0, aperture.radius_arcmin / Aperture.radius_arcmin)


def true_peaks(true_mass: Array, inside: Array, aperture: Aperture) -> Array:
    """The (n, 2) rows and columns of the noiseless peaks that are there to be found."""
    places, heights = _ranked_peaks(true_mass, inside)
    apertures = inside.sum() / (np.pi * (aperture.radius_arcmin / aperture.pixel_arcmin) ** 2)
    fewest = int(np.ceil(apertures / _APERTURES_PER_TRUE_PEAK))
    return places[: max(fewest, np.count_nonzero(heights > MASS_THRESHOLD))]


@dataclass(frozen=True)
class Detections:
    """A map's peaks, highest first, each matched to at most one true peak of its own."""

    heights: Array
    is_true: Array
    true_count: int

    @classmethod
    def of(cls, mass: Array, inside: Array, true: Array, aperture: Aperture) -> Self:
        """Going down the list, each peak takes the nearest true one that is still free."""
        places, heights = _ranked_peaks(mass, inside)
        is_true = np.zeros(len(places), bool)
        reach = match_radius_arcmin(aperture) / aperture.pixel_arcmin * (1 + 1e-9)
        pairs = scipy.spatial.KDTree(places).sparse_distance_matrix(
            scipy.spatial.KDTree(true), reach, output_type="ndarray"
        )
        taken = set()
        for peak, true_peak, _ in np.sort(pairs, order=["i", "v", "j"]).tolist():
            if not is_true[peak] and true_peak not in taken:
                is_true[peak] = True
                taken.add(true_peak)
        return cls(heights, is_true, len(true))

    def average_precision(self) -> float:
        """The mean, over the true peaks, of the precision at which each is found; 0 if never."""
        return float(self._precisions().sum() / max(self.true_count, 1))

    def curve(self) -> Array:
        """The precision at which each of `RECALLS` is reached; 0 where it is not."""
        needed = np.maximum(np.ceil(RECALLS * self.true_count - 1e-9).astype(int), 1)
        precisions = np.append(self._precisions(), 0.0)
        return precisions[np.minimum(needed, len(precisions)) - 1]

    def above(self, height: float) -> tuple[float, float]:
        """The completeness and the purity of the peaks above a height; 0 if there are none."""
        listed = self.is_true[self.heights > height]
        return listed.sum() / max(self.true_count, 1), listed.sum() / max(len(listed), 1)

    def _precisions(self) -> Array:
        """The share of true peaks in the list, down to each true one."""
        ranks = np.flatnonzero(self.is_true) + 1
        return np.arange(1, len(ranks) + 1) / ranks


def average_precision_by_chance(
    mass: Array, inside: Array, true: Array, aperture: Aperture
) -> float:
    """That of the map's three mirror images, which know nothing of where the true peaks are."""
    mirrored = [mass[::-1], mass[:, ::-1], mass[::-1, ::-1]]
    found = [Detections.of(image, inside, true, aperture) for image in mirrored]
    return float(np.mean([detections.average_precision() for detections in found]))


def _ranked_peaks(mass: Array, inside: Array) -> tuple[Array, Array]:
    is_peak = find_peaks(mass) & inside
    order = np.argsort(-mass[is_peak], kind="stable")
    return np.argwhere(is_peak)[order], mass[is_peak][order]
