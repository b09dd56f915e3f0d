"""Geometry on the sphere. Angles are in degrees."""

import numpy as np

from bench.core.arrays import Array


def unit_vectors(lon: Array | float, lat: Array | float) -> Array:
    """Directions as (..., 3) vectors."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def angles(vectors: Array) -> tuple[Array, Array]:
    """The longitude (0 to 360) and latitude of (..., 3) vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def mean_direction(lon: Array, lat: Array) -> tuple[float, float]:
    """The mean direction, which is right across longitude 0 and around a pole."""
    mean_lon, mean_lat = angles(np.nansum(unit_vectors(lon, lat), axis=0))
    return float(mean_lon), float(mean_lat)


def local_axes(lon: Array | float, lat: Array | float) -> tuple[Array, Array]:
    """The unit vectors that point west and north."""
    return unit_vectors(lon - 90.0, 0.0 * lat), unit_vectors(lon, lat + 90.0)


def stereographic(lon: Array, lat: Array, origin: tuple[float, float]) -> Array:
    """Stereographic (n, 2) coordinates about `origin`, with x to the west and y to the north."""
    vectors = unit_vectors(lon, lat)
    scale = np.degrees(2 / (1 + vectors @ unit_vectors(*origin)))
    return vectors @ np.transpose(local_axes(*origin)) * scale[:, None]
