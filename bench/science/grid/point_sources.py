"""A sky of point sources, which can be seen at any resolution in closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.science.grid.kernels import FWHM_PER_SIGMA

_REACH_IN_FWHM = 2.6
"""A Gaussian is below 1e-8 of its peak from here on."""


@dataclass(frozen=True)
class PointSources:
    """A sky of point sources under a Gaussian beam. Angles are in degrees.

    Its brightness is known in closed form at any position and any resolution.

    Parameters
    ----------
    lon, lat : ndarray
        (sources,) longitudes and latitudes.
    peaks : ndarray
        (sources,) their heights under the beam, in the units of the map.
    beam_fwhm : float
        The beam's full width at half maximum.
    """

    lon: Array
    lat: Array
    peaks: Array
    beam_fwhm: float

    def seen(self, lon: Array, lat: Array, fwhm: float | None = None) -> Array:
        """The sky at some positions, under the beam or a Gaussian of equal flux and other width.

        A source at a distance d adds peak (beam_fwhm / fwhm)^2 exp(-4 ln 2 d^2 / fwhm^2), out to
        2.6 FWHM.

        Parameters
        ----------
        lon, lat : ndarray
            (n,) positions, in degrees.
        fwhm : float, optional
            The resolution, in degrees; by default the beam's.

        Returns
        -------
        ndarray
            (n,) brightnesses, in the units of `peaks`.
        """
        fwhm = fwhm or self.beam_fwhm
        view = self.viewer(lon, lat, fwhm)
        return view(fwhm)

    def viewer(self, lon: Array, lat: Array, widest_fwhm: float) -> Callable[[float], Array]:
        """`seen` as a function of the width alone, with the search for pairs done once.

        Parameters
        ----------
        lon, lat : ndarray
            (n,) positions, in degrees.
        widest_fwhm : float
            The largest width that will be asked for, in degrees. Sources further than 2.6 times
            this from a position are left out.

        Returns
        -------
        callable
            From a FWHM in degrees to the (n,) brightnesses.
        """
        from scipy.spatial import KDTree

        reach_deg = min(_REACH_IN_FWHM * widest_fwhm, 180)
        reach_chord = 2 * np.sin(np.radians(reach_deg) / 2)
        places = KDTree(sphere.unit_vectors(lon, lat), leafsize=64, balanced_tree=False)
        sources = KDTree(sphere.unit_vectors(self.lon, self.lat))
        pairs = places.sparse_distance_matrix(sources, reach_chord, output_type="ndarray")
        place_of_pair, source_of_pair, chords = pairs["i"], pairs["j"], pairs["v"]
        squared_distances = np.degrees(2 * np.arcsin(chords / 2)) ** 2
        peaks = self.peaks[source_of_pair]

        def view(fwhm: float) -> Array:
            profile = np.exp(-0.5 * squared_distances * (FWHM_PER_SIGMA / fwhm) ** 2)
            dilution = (self.beam_fwhm / fwhm) ** 2
            return np.bincount(place_of_pair, peaks * profile, len(lon)) * dilution

        return view
