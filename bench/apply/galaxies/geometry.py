"""The pixels and the aperture of a mass map."""

from pathlib import Path

from bench.apply.galaxies.flat_sky import require_usable_size
from bench.apply.galaxies.read.catalogue import Galaxies
from bench.core.units import ARCMIN_PER_DEG
from bench.io.sky.headers import read_sky_map
from bench.io.sky.sky_maps import SkyMap, enclosing_map
from bench.science.shear.aperture import Aperture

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
