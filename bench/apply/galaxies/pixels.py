"""From galaxies to a shear field in the pixels and axes of a map."""

from typing import Any

import numpy as np

from bench.apply.galaxies.flat_sky import SkyAxes
from bench.apply.galaxies.read.catalogue import FEWEST_GALAXIES, Galaxies
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.units import ARCMIN_PER_DEG
from bench.io.columns.dropped_rows import usable_rows
from bench.io.frames import convert_frame
from bench.io.sky.sky_maps import SkyMap
from bench.science.shear import catalogue
from bench.science.shear.field import ShearField
from bench.science.shear.spectrum import Spectrum

_GALAXIES_PER_WEIGHT_BIN = 2000
_MOST_WEIGHT_BINS = 20
# Below this, the squared scatter of the ellipticities is rounding error.
_LEAST_SQUARED_SCATTER = 1e-24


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

    shape_variance = _shape_variance(ellipticity, weights)
    local_factors, noise_share = catalogue.relative_variance(
        pixels, ellipticity, shape_variance, sky_map.shape
    )
    variance_of_sum = summed(weights**2 * shape_variance) * local_factors
    variance = np.ones(mask.shape)
    variance[mask] = variance_of_sum[mask] / total_weight[mask] ** 2
    return ShearField(shear, mask, variance, pixel_arcmin, spectrum), noise_share


def _shape_variance(ellipticity: Array, weights: Array) -> Array:
    """Each galaxy's expected |e|^2: the mean of those of similar weight."""
    bins = min(_MOST_WEIGHT_BINS, len(weights) // _GALAXIES_PER_WEIGHT_BIN + 1)
    edges = np.quantile(weights, np.arange(1, bins) / bins)
    # Equal weights leave bins empty, so those in use are numbered anew.
    _, bin_of_galaxy = np.unique(np.searchsorted(edges, weights), return_inverse=True)
    mean = np.average(ellipticity, weights=weights)
    squares = np.abs(ellipticity - mean) ** 2
    if squares.max() < _LEAST_SQUARED_SCATTER:
        raise InputError(
            "all galaxies have the same ellipticity, so their noise cannot be estimated"
        )
    # One more galaxy of average scatter in each bin keeps a tiny bin from claiming no noise.
    sums = np.bincount(bin_of_galaxy, squares) + squares.mean()
    counts = np.bincount(bin_of_galaxy) + 1
    variances = sums / counts
    return variances[bin_of_galaxy]
