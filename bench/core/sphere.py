"""Geometry on the sphere. Angles are in degrees."""

import numpy as np

from bench.core.arrays import Array


def unit_vectors(lon: Array | float, lat: Array | float) -> Array:
    """Directions as (..., 3) vectors.

    Parameters
    ----------
    lon, lat : ndarray or float
        Longitudes and latitudes in degrees, of the same shape.

    Returns
    -------
    ndarray
        (cos lat cos lon, cos lat sin lon, sin lat) along a new last axis.
    """
    lon_rad = np.radians(lon)
    lat_rad = np.radians(lat)
    x = np.cos(lat_rad) * np.cos(lon_rad)
    y = np.cos(lat_rad) * np.sin(lon_rad)
    z = np.sin(lat_rad)
    return np.stack([x, y, z], axis=-1)


def angles(vectors: Array) -> tuple[Array, Array]:
    """The longitude (0 to 360) and latitude of (..., 3) vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    lon = np.degrees(np.arctan2(y, x)) % 360
    lat = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return lon, lat


def mean_direction(lon: Array, lat: Array) -> tuple[float, float]:
    """The mean direction, which is right across longitude 0 and around a pole.

    It is the direction of the sum of the positions' unit vectors.

    Parameters
    ----------
    lon, lat : ndarray
        (n,) longitudes and latitudes in degrees. A position that is NaN in both is left out.

    Returns
    -------
    lon, lat : float
        In degrees, with the longitude from 0 to 360.
    """
    vectors = unit_vectors(lon, lat)
    total = vectors[np.isfinite(vectors).all(axis=-1)].sum(axis=0)
    mean_lon, mean_lat = angles(total)
    return float(mean_lon), float(mean_lat)


def local_axes(lon: Array | float, lat: Array | float) -> tuple[Array, Array]:
    """The unit vectors that point west and north."""
    on_equator = 0.0 * lat
    west = unit_vectors(lon - 90.0, on_equator)
    north = unit_vectors(lon, lat + 90.0)
    return west, north


def stereographic(lon: Array, lat: Array, origin: tuple[float, float]) -> Array:
    """Stereographic (n, 2) coordinates about `origin`, with x to the west and y to the north.

    A position at an angle theta from the origin lands at a radius of 2 tan(theta / 2). The
    projection is conformal, so it keeps small shapes.

    Parameters
    ----------
    lon, lat : ndarray
        (n,) longitudes and latitudes in degrees.
    origin : tuple of float
        The longitude and latitude, in degrees, that land at (0, 0).

    Returns
    -------
    ndarray
        (n, 2) x and y, in units that are degrees at the origin.
    """
    vectors = unit_vectors(lon, lat)
    cosines = vectors @ unit_vectors(*origin)
    scale = np.degrees(2 / (1 + cosines))
    west_and_north = vectors @ np.transpose(local_axes(*origin))
    return west_and_north * scale[:, None]


def from_stereographic(x: Array, y: Array, origin: tuple[float, float]) -> tuple[Array, Array]:
    """The longitudes and latitudes of (n,) places on the plane of `stereographic`."""
    halves = np.radians(np.column_stack([x, y])) / 2
    squares = np.sum(halves**2, axis=1, keepdims=True)
    return angles((1 - squares) * unit_vectors(*origin) + 2 * halves @ local_axes(*origin))
