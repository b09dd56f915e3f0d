"""The pixels and the aperture of a mass map."""

import math
from pathlib import Path

from bench.apply.angles import ARCMIN_PER_DEG
from bench.apply.galaxies.galaxy_table import Galaxies
from bench.core import limits
from bench.core.errors import InputError
from bench.io.headers import read_sky_map
from bench.io.sky_maps import SkyMap, enclosing_map
from bench.science.shear.aperture import Aperture

_FEWEST_PIXELS_A_SIDE = 4
_FEWEST_PIXELS_PER_APERTURE = 3
_FEWEST_APERTURES_PER_FIELD = 3


def choose_map(galaxies: Galaxies, header: str | Path | None, pixel_deg: float | None) -> SkyMap:
    """That of the header, or else one that encloses the galaxies."""
    if header is not None:
        sky_map = read_sky_map(header)
    else:
        pixel_deg = pixel_deg or galaxies.natural_pixel_deg()
        sky_map = enclosing_map(
            galaxies.lon, galaxies.lat, pixel_deg, galaxies.frame, conformal=True
        )
    limits.MASS_MAP_PIXELS.enforce(math.prod(sky_map.shape), "the mass map")
    if min(sky_map.shape) < _FEWEST_PIXELS_A_SIDE:
        raise InputError(f"a map of {sky_map.shape} pixels is too small; choose a finer --pixel")
    return sky_map


def choose_aperture(sky_map: SkyMap, radius_arcmin: float | None) -> Aperture:
    """That of the given radius, or else the usual one as far as the map allows."""
    pixel_arcmin = ARCMIN_PER_DEG * sky_map.pixel_deg
    if not radius_arcmin:
        field_arcmin = max(sky_map.shape) * pixel_arcmin
        radius_arcmin = min(Aperture.radius_arcmin, field_arcmin / _FEWEST_APERTURES_PER_FIELD)
        radius_arcmin = max(radius_arcmin, _FEWEST_PIXELS_PER_APERTURE * pixel_arcmin)
    return Aperture(pixel_arcmin, radius_arcmin)
