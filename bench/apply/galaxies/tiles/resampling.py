"""From the maps of a flat tile to HEALPix pixels."""

import math

import numpy as np
from scipy import ndimage

from bench.apply.galaxies.flat_sky import SkyAxes
from bench.apply.galaxies.result import MassMap
from bench.core.arrays import Array
from bench.core.units import ARCMIN_PER_DEG
from bench.io.sky import healpix
from bench.science.shear.spectrum import Spectrum, multipoles
from bench.tracks.shear.maps import Maps

MAPS = ("KAPPA_E", "KAPPA_B", "KAPPA_ERR", "G1", "G2", "MAP_E", "MAP_B", "SNR", "NOISE", "MASK")
ROW = np.dtype([("PIXEL", np.int64), *((name, np.float32) for name in MAPS)])
_MOST_POINTS_ACROSS = 128
_NYQUIST_RADIUS = 2 * math.sqrt(math.pi)
"""In radians a pixel: that of a disc with as many modes as a grid has."""
_LEAST_SURVEYED_SHARE = 0.25


def on_healpix(flat: MassMap, maps: Maps, prior: Spectrum, pixels: Array, nside: int) -> Array:
    """A `ROW` for each of those pixels that the survey covers, with the maps' means over it."""
    sky_map = flat.sky_map
    size_ratio = healpix.pixel_deg(nside) / sky_map.pixel_deg
    across = min(math.ceil(size_ratio - 0.01), _MOST_POINTS_ACROSS)
    if not len(pixels):
        return np.zeros(0, ROW)
    x, y = sky_map.to_pixels(*healpix.spread_points(pixels, nside, across))

    def sampled(image: Array, order: int = 1) -> Array:
        return ndimage.map_coordinates(image, [y, x], float, order, mode="grid-constant")

    images = flat.images
    surveyed = np.isfinite(images["SNR"])
    inside = sampled(surveyed, order=0)
    # A field that is smaller than the pixels keeps each pixel that it touches.
    least = _LEAST_SURVEYED_SHARE * min(1, surveyed.sum() / size_ratio**2 / 4)
    kept = inside.mean(axis=1) >= least
    x, y, inside = x[kept], y[kept], inside[kept]

    def mean(image: Array) -> Array:
        values = ndimage.map_coordinates(np.nan_to_num(image), [y, x], order=1, mode="nearest")
        return np.sum(values * inside, axis=1) / inside.sum(axis=1)

    rows = np.zeros(len(x), ROW)
    rows["PIXEL"] = pixels[kept]
    for name in ("KAPPA_E", "KAPPA_B", "MAP_E", "MAP_B"):
        rows[name] = mean(images[name])
    if not len(rows):
        return rows
    shear = mean(maps.shear) / _turn_to_map(flat, rows["PIXEL"], nside)
    rows["G1"], rows["G2"] = shear.real, shear.imag
    # Averaging lowers the noise, by as much as it lowers that of the realisations.
    noise = mean(maps.noise_rms)
    lowering = np.sqrt(np.mean([(mean(each) / noise) ** 2 for each in maps.noise_masses]))
    rows["SNR"] = mean(maps.mass_e) / (noise * lowering)
    depth = np.nan_to_num(images["NOISE"] ** -2.0)
    own_depth = sampled(depth, order=0).mean(axis=1) * size_ratio**2
    rows["MASK"] = own_depth > 0
    rows["NOISE"] = np.where(own_depth > 0, own_depth, np.nan) ** -0.5
    rows["KAPPA_ERR"] = mean(images["KAPPA_ERR"]) * _error_ratio(flat, prior, depth, size_ratio)
    return rows


def _turn_to_map(flat: MassMap, pixels: Array, nside: int) -> Array:
    """The factor that turns a shear from the axes of each pixel's centre into the tile's."""
    axes = SkyAxes.at(*healpix.centres(pixels, nside), flat.sky_map, flat.sky_map.frame)
    return axes.to_map(np.ones(len(pixels), complex))


def _error_ratio(flat: MassMap, prior: Spectrum, depth: Array, size_ratio: float) -> float:
    """A Wiener filter's error in a HEALPix pixel, over that in a pixel of the tile."""
    pixel_arcmin = ARCMIN_PER_DEG * flat.sky_map.pixel_deg
    # A grid that is fine enough for both.
    fine_arcmin = pixel_arcmin * min(1, size_ratio) / 2
    side = int(np.clip(16 * size_ratio, 128, 1024))
    ell = multipoles((side, side), fine_arcmin)
    pixel_rad = np.radians(flat.sky_map.pixel_deg)
    power = prior(ell)
    power[0, 0] = 0
    noise = pixel_rad**2 / depth[depth > 0].mean()
    # A square pixel's window is nearly a Gaussian, and linear interpolation smooths twice so.
    of_tile, of_healpix = (np.exp(-((ell * pixel_rad * s) ** 2) / 24) for s in (1, size_ratio))
    is_held = ell * pixel_rad < _NYQUIST_RADIUS
    gain = is_held * power * of_tile**2 / (power * of_tile**2 + noise)
    resampled = gain * of_tile**2 * (of_healpix if size_ratio > 1.01 else 1)
    in_healpix = power * (of_healpix - resampled * of_tile) ** 2 + resampled**2 * noise
    in_tile = is_held * power * of_tile**2 * (1 - gain)
    return float(np.sqrt(in_healpix.sum() / in_tile.sum()))
