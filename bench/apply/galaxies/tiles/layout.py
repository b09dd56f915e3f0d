"""Tiles that cover the sphere: bands of latitude, each cut into equal cells, and two caps.

Every position lies in exactly one tile's core. A tile is solved on a tangent plane, with a margin.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.io.sky import healpix

_CORE_PIXELS = 160
_WIDEST_CORE_DEG = 12.0
_FEWEST_CORE_PIXELS = 24
_WIDEST_COARSE_CORE_DEG = 30.0
_MARGIN_SHARE = 0.25
"""Of the core's side."""
_COARSEST_PIXEL_DEG = 0.23
_OUTLINE_POINTS = 9


@dataclass(frozen=True)
class Tiling:
    """Angles are in degrees. Tiles are numbered from the north, and eastwards in each band."""

    pixel_deg: float
    steps: int
    """From pole to pole. The bands are centred on these, so the first and last are caps."""

    @classmethod
    def of(cls, nside: int, pixel_deg: float | None, finest_deg: float) -> Self:
        """For a map of this resolution, with tiles of the given pixels or else of suitable ones."""
        natural_deg = min(healpix.pixel_deg(nside), _COARSEST_PIXEL_DEG)
        pixel_deg = pixel_deg or max(natural_deg, finest_deg)
        least_deg = min(_FEWEST_CORE_PIXELS * pixel_deg, _WIDEST_COARSE_CORE_DEG)
        side_deg = max(min(_CORE_PIXELS * pixel_deg, _WIDEST_CORE_DEG), least_deg)
        return cls(pixel_deg, math.ceil(180 / side_deg))

    @property
    def core_deg(self) -> float:
        """The height of a core, which is about its width too."""
        return 180 / self.steps

    @property
    def side_deg(self) -> float:
        """That of a tile with its margins."""
        return self.core_deg * (1 + 2 * _MARGIN_SHARE)

    def bands(self, lat: Array) -> Array:
        """The band of each latitude."""
        return np.rint((90 - lat) / self.core_deg).astype(int)

    def band_of(self, tile: int) -> int:
        """The band of a tile."""
        return int(np.searchsorted(self._firsts, tile, "right")) - 1

    def owners(self, lon: Array, lat: Array) -> Array:
        """The tile in whose core each position lies."""
        bands = self.bands(lat)
        counts = self._counts[bands]
        return self._firsts[bands] + np.floor(lon / 360 * counts).astype(int) % counts

    def centre(self, tile: int) -> tuple[float, float]:
        """Its longitude and latitude."""
        band = self.band_of(tile)
        lon = 360 * (tile - self._firsts[band] + 0.5) / self._counts[band]
        return float(lon), 90 - 180 * band / self.steps

    def box(self, tile: int) -> Array:
        """The least and the most x and y of a tile with its margins, on its stereographic plane."""
        lon, lat = self.centre(tile)
        steps = np.linspace(-0.5, 0.5, _OUTLINE_POINTS)
        lons = lon + steps * 360 / self._counts[self.band_of(tile)]
        lats = np.clip(lat + steps * self.core_deg, -90, 90)
        lons, lats = np.reshape(np.meshgrid(lons, lats), (2, -1))
        outline = sphere.stereographic(lons, lats, (lon, lat))
        margin = _MARGIN_SHARE * self.core_deg
        return np.array([outline.min(axis=0) - margin, outline.max(axis=0) + margin])

    def around(self, tile: int) -> list[int]:
        """The tiles whose cores may reach into this one's box, itself among them."""
        low, high = self.box(tile)
        count = 4 * _OUTLINE_POINTS
        x, y = np.meshgrid(*np.linspace(low, high, count).T)
        points = sphere.from_stereographic(x.ravel(), y.ravel(), self.centre(tile))
        touched = np.unique(self.owners(*points))
        # A core's corner can slip between the points, and then lies beside one that does not.
        bands = np.searchsorted(self._firsts, touched, "right") - 1
        firsts, counts = self._firsts[bands], self._counts[bands]
        beside = [firsts + (touched - firsts + step) % counts for step in (-1, 0, 1)]
        return np.unique(beside).tolist()

    def pixels(self, tile: int, nside: int) -> Array:
        """The rising numbers, in RING order, of the HEALPix pixels whose centres are in a core."""
        lat, firsts, lengths = healpix.rings(nside)
        band = self.band_of(tile)
        share = (tile - self._firsts[band] + np.array([0, 1])) / self._counts[band]
        runs = [np.empty(0, np.int64)]
        for ring in np.flatnonzero(self.bands(lat) == band):
            # Neighbouring tiles round their common edge alike, so no pixel is lost or repeated.
            start, stop = np.ceil(share * lengths[ring] - 0.25).astype(np.int64)
            runs.append(firsts[ring] + np.arange(start, stop))
        return np.concatenate(runs)

    @cached_property
    def _counts(self) -> Array:
        """The tiles in each band."""
        lat = 90 - self.core_deg * np.arange(self.steps + 1)
        counts = np.ceil(360 * np.cos(np.radians(lat)) / self.core_deg).astype(int)
        counts[[0, -1]] = 1
        return counts

    @cached_property
    def _firsts(self) -> Array:
        return np.cumsum(self._counts) - self._counts
