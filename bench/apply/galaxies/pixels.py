"""The pixels and the aperture of a mass map, and the galaxies' mean shear in each pixel."""

from typing import Any

import numpy as np

from bench.apply.galaxies.flat_sky import SkyAxes, require_usable_size
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.units import ARCMIN_PER_DEG
from bench.io.columns.dropped_rows import usable_rows
from bench.io.frames import convert_frame
from bench.io.sky.sky_maps import SkyMap, enclosing_map
from bench.science.shear import catalogue
from bench.science.shear.aperture import Aperture
from bench.science.shear.catalogue import FEWEST_GALAXIES, Galaxies
from bench.science.shear.field import ShearField
from bench.science.shear.spectrum import Spectrum

_FEWEST_PIXELS_PER_APERTURE = 3
_FEWEST_APERTURES_PER_FIELD = 3


def pixelise(
    galaxies: Galaxies,
    sky_map: SkyMap,
    spectrum: Spectrum,
    *,
    is_tile: bool = False,
) -> tuple[ShearField, float]:
    """Weighted means in the map's pixels and axes, with the noise that the catalogue shows.

    Also the share of that variance which is scatter within the pixels, and so surely noise. Of a
    stated noise, it may be more than all.
    """
    frame: Any = sky_map.frame
    lon, lat = convert_frame(galaxies.lon, galaxies.lat, galaxies.frame, frame)
    pixels = sky_map.pixel_indices(lon, lat)
    inside = usable_rows({"outside the map": pixels < 0}, noun="galaxies")
    if inside.sum() < FEWEST_GALAXIES:
        raise InputError(f"only {inside.sum()} of the galaxies lie on the map")
    pixels = pixels[inside]
    ellipticity = galaxies.ellipticity[inside]
    weights = galaxies.weights[inside]

    def summed(values: Array) -> Array:
        sums = np.bincount(pixels, values, np.prod(sky_map.shape))
        return sums.reshape(sky_map.shape)

    total_weight = summed(weights)
    mask = total_weight > 0
    weighted_sum = summed(weights * ellipticity.real) + 1j * summed(weights * ellipticity.imag)
    mean = weighted_sum[mask] / total_weight[mask]
    shear = np.zeros(mask.shape, complex)
    axes = SkyAxes.of(mask, sky_map, galaxies.frame)
    if not is_tile:
        axes.require_flat(sky_map.pixel_deg)
    shear[mask] = axes.to_map(mean)
    pixel_arcmin = ARCMIN_PER_DEG * sky_map.pixel_deg
    if galaxies.has_stated_noise:
        _, scatter = catalogue.relative_variance(pixels, ellipticity, 1 / weights, sky_map.shape)
        variance = 1 / np.where(mask, total_weight, 1)
        return ShearField(shear, mask, variance, pixel_arcmin, spectrum), scatter

    shape_variance = catalogue.shape_variance(ellipticity, weights)
    local_factors, noise_share = catalogue.relative_variance(
        pixels, ellipticity, shape_variance, sky_map.shape
    )
    variance_of_sum = summed(weights**2 * shape_variance) * local_factors
    variance = np.ones(mask.shape)
    variance[mask] = variance_of_sum[mask] / total_weight[mask] ** 2
    return ShearField(shear, mask, variance, pixel_arcmin, spectrum), noise_share


def choose_map(galaxies: Galaxies, header: SkyMap | None, pixel_deg: float | None) -> SkyMap:
    """That of the header, or else one that encloses the galaxies."""
    sky_map = header
    if sky_map is None:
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
