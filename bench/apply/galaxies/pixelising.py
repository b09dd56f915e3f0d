"""From galaxies to a shear field in the pixels and axes of a map."""

from typing import Any

import numpy as np

from bench.apply.galaxies.galaxy_table import FEWEST_GALAXIES, Galaxies
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io.dropped_rows import usable_rows
from bench.io.frames import convert_frame
from bench.io.sky_maps import SkyMap
from bench.science.shear.spectrum import Spectrum
from bench.tracks.shear.contract import ShearField

_GALAXIES_PER_WEIGHT_BIN = 2000
_STEP_DEGREES = 1e-4
_LARGEST_DISTORTION = 0.03


def pixelise(galaxies: Galaxies, sky_map: SkyMap, spectrum: Spectrum) -> ShearField:
    """Weighted means in the map's pixels and axes, with the noise that the catalogue shows."""
    frame: Any = sky_map.frame
    lon, lat = convert_frame(galaxies.lon, galaxies.lat, galaxies.frame, frame)
    pixels = sky_map.pixel_indices(lon, lat)
    inside = usable_rows({"outside the map": pixels < 0}, noun="galaxies")
    if inside.sum() < FEWEST_GALAXIES:
        raise InputError(f"only {inside.sum()} of the galaxies lie on the map")
    pixels, e, weights = pixels[inside], galaxies.ellipticity[inside], galaxies.weights[inside]

    def summed(values: Array) -> Array:
        return np.bincount(pixels, values, np.prod(sky_map.shape)).reshape(sky_map.shape)

    total = summed(weights)
    mask = total > 0
    mean = (summed(weights * e.real) + 1j * summed(weights * e.imag))[mask] / total[mask]
    shear, variance = np.zeros(mask.shape, complex), np.ones(mask.shape)
    shear[mask] = _in_map_axes(mean, mask, sky_map, galaxies.frame)
    variance[mask] = summed(weights**2 * _shape_variance(e, weights))[mask] / total[mask] ** 2
    return ShearField(shear, mask, variance, 60 * sky_map.pixel_deg, spectrum)


def _shape_variance(e: Array, weights: Array) -> Array:
    """Each galaxy's expected |e|^2: the mean of those of similar weight."""
    bins = min(20, len(e) // _GALAXIES_PER_WEIGHT_BIN + 1)
    edges = np.quantile(weights, np.arange(1, bins) / bins)
    alike = np.unique(np.searchsorted(edges, weights), return_inverse=True)[1]
    squares = np.abs(e - np.average(e, weights=weights)) ** 2
    if squares.max() < 1e-24:
        raise InputError(
            "all galaxies have the same ellipticity, so their noise cannot be estimated"
        )
    # One more galaxy of average scatter in each bin keeps a tiny bin from claiming no noise.
    return ((np.bincount(alike, squares) + squares.mean()) / (np.bincount(alike) + 1))[alike]


def _in_map_axes(shear: Array, mask: Array, sky_map: SkyMap, frame: str | None) -> Array:
    """Turn, and if need be mirror, each pixel's shear from the catalogue's west and north."""
    y, x = np.nonzero(mask)
    lon, lat = convert_frame(*sky_map.to_world(x, y), sky_map.frame, frame)

    def on_map(vectors: Array) -> Array:
        steps = sky_map.to_pixels(*convert_frame(*sphere.angles(vectors), frame, sky_map.frame))
        return steps[0] + 1j * steps[1]

    here = sphere.unit_vectors(lon, lat)
    west, north = (
        on_map(here + np.radians(_STEP_DEGREES) * axis) - on_map(here)
        for axis in sphere.local_axes(lon, lat)
    )
    mirrored = (north / west).imag < 0
    squareness = np.abs(north / west - np.where(mirrored, -1j, 1j))
    if (
        worst := np.max(
            np.r_[squareness, np.abs(np.abs(west) * sky_map.pixel_deg / _STEP_DEGREES - 1)]
        )
    ) > _LARGEST_DISTORTION:
        if worst > 10 * _LARGEST_DISTORTION or not np.isfinite(worst):
            raise InputError(
                "the map's pixels are far from equal squares, which a flat-sky map needs"
            )
        warn(f"the map is treated as flat, though its pixels are distorted by up to {worst:.0%}")
    return np.where(mirrored, shear.conj(), shear) * (west / np.abs(west)) ** 2
