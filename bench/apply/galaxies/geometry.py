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
    require_usable_size(sky_map)
    return sky_map


def require_usable_size(sky_map: SkyMap) -> None:
    """Refuse a map that is too large for one solution, or too small for any."""
    what = "the mass map is too large for one flat field, so map it in tiles with --nside 1024"
    limits.MASS_MAP_PIXELS.enforce(math.prod(sky_map.shape), what)
    if min(sky_map.shape) < _FEWEST_PIXELS_A_SIDE:
        raise InputError(f"a map of {sky_map.shape} pixels is too small; choose a finer --pixel")


def choose_aperture(sky_map: SkyMap, radius_arcmin: float | None) -> Aperture:
    """That of the given radius, or else the usual one as far as the map allows."""
    return usual_aperture(sky_map.pixel_deg, max(sky_map.shape) * sky_map.pixel_deg, radius_arcmin)


def usual_aperture(pixel_deg: float, side_deg: float, radius_arcmin: float | None) -> Aperture:
    """The same, for a field of this side."""
    pixel_arcmin = ARCMIN_PER_DEG * pixel_deg
    if not radius_arcmin:
        field_arcmin = ARCMIN_PER_DEG * side_deg
        radius_arcmin = min(Aperture.radius_arcmin, field_arcmin / _FEWEST_APERTURES_PER_FIELD)
        radius_arcmin = max(radius_arcmin, _FEWEST_PIXELS_PER_APERTURE * pixel_arcmin)
    return Aperture(pixel_arcmin, radius_arcmin)
