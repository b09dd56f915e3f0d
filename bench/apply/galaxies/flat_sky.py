"""A flat map: whether it will do for one solution, and how shear turns into its axes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bench.core import limits, sphere
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError
from bench.io.frames import convert_frame
from bench.io.sky.sky_maps import SkyMap

_FEWEST_PIXELS_A_SIDE = 4
_STEP_DEG = 1e-4
_MOST_DISTORTION = 0.1
_CURE = "`nside` maps any footprint in tiles"


@dataclass(frozen=True)
class SkyAxes:
    """A small step to the west and one to the north, from each of some pixels, as x + iy pixels."""

    west: Array
    north: Array

    @classmethod
    def of(cls, mask: Array, sky_map: SkyMap, frame: Any) -> Self:
        """The axes of `frame`, at the pixels where the mask is true."""
        y, x = np.nonzero(mask)
        return cls.at(*convert_frame(*sky_map.to_world(x, y), sky_map.frame, frame), sky_map, frame)

    @classmethod
    def at(cls, lon: Array, lat: Array, sky_map: SkyMap, frame: Any) -> Self:
        """The axes of `frame`, at positions in it."""

        def on_map(vectors: Array) -> Array:
            map_lon, map_lat = convert_frame(*sphere.angles(vectors), frame, sky_map.frame)
            map_x, map_y = sky_map.to_pixels(map_lon, map_lat)
            return map_x + 1j * map_y

        here = sphere.unit_vectors(lon, lat)
        west_axis, north_axis = sphere.local_axes(lon, lat)
        step_rad = np.radians(_STEP_DEG)
        start = on_map(here)
        west = on_map(here + step_rad * west_axis) - start
        north = on_map(here + step_rad * north_axis) - start
        return cls(west, north)

    @property
    def mirrored(self) -> Array:
        """Where the map shows the sky as seen from outside."""
        return (self.north / self.west).imag < 0

    def to_map(self, shear: Array) -> Array:
        """Turn, and if need be mirror, each pixel's shear from the sky's axes into the map's."""
        unmirrored = np.where(self.mirrored, shear.conj(), shear)
        # Shear has spin 2, so it turns by twice the angle of the axes.
        return unmirrored * (self.west / np.abs(self.west)) ** 2

    def require_flat(self, pixel_deg: float) -> None:
        """Refuse pixels that are not squares of the map's nominal size."""
        right_angle = np.where(self.mirrored, -1j, 1j)
        shape_error = np.abs(self.north / self.west - right_angle)
        size_error = np.abs(np.abs(self.west) * pixel_deg / _STEP_DEG - 1)
        worst = np.max([shape_error, size_error])
        if not worst <= _MOST_DISTORTION:
            far = f"the map's pixels are up to {worst:.0%} from equal squares"
            doubt("geometry", f"{far}, which a flat-sky map needs; {_CURE}")


def require_usable_size(sky_map: SkyMap) -> None:
    """Refuse a map that is too large for one solution, or too small for any."""
    what = "the mass map is too large for one flat field, so map it in tiles with `nside=1024`"
    limits.MASS_MAP_PIXELS.enforce(math.prod(sky_map.shape), what)
    if min(sky_map.shape) < _FEWEST_PIXELS_A_SIDE:
        raise InputError(
            f"a map of {sky_map.shape} pixels is too small; choose a finer `pixel_deg`"
        )


def turns_to_map(mask: Array, sky_map: SkyMap, frame: Any) -> Array:
    """An image of the factors that turn a shear from the axes of `frame` into the map's."""
    turns = np.ones(mask.shape, complex)
    turns[mask] = SkyAxes.of(mask, sky_map, frame).to_map(turns[mask])
    return turns
