"""A sky of point sources, which can be seen at any resolution in closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.science.grid.kernels import FWHM_PER_SIGMA

_REACH_IN_FWHM = 2.6


@dataclass(frozen=True)
class PointSources:
    """Angles are in degrees."""

    lon: Array
    lat: Array
    peaks: Array
    """Their heights under the beam."""
    beam_fwhm: float

    def seen(self, lon: Array, lat: Array, fwhm: float | None = None) -> Array:
        """The sky at some positions, under the beam or a Gaussian of equal flux and other width."""
        fwhm = fwhm or self.beam_fwhm
        return self.viewer(lon, lat, fwhm)(fwhm)

    def viewer(self, lon: Array, lat: Array, widest_fwhm: float) -> Callable[[float], Array]:
        """`seen` as a function of the width alone, with the search for pairs done once."""
        from scipy.spatial import KDTree

        chord = 2 * np.sin(np.radians(min(_REACH_IN_FWHM * widest_fwhm, 180)) / 2)
        places = KDTree(sphere.unit_vectors(lon, lat), leafsize=64, balanced_tree=False)
        sources = KDTree(sphere.unit_vectors(self.lon, self.lat))
        pairs = places.sparse_distance_matrix(sources, chord, output_type="ndarray")
        squares, peaks = np.degrees(2 * np.arcsin(pairs["v"] / 2)) ** 2, self.peaks[pairs["j"]]

        def view(fwhm: float) -> Array:
            profile = np.exp(-0.5 * squares * (FWHM_PER_SIGMA / fwhm) ** 2)
            return np.bincount(pairs["i"], peaks * profile, len(lon)) * (self.beam_fwhm / fwhm) ** 2

        return view
