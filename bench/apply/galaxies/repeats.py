"""Rows that list one galaxy again, which would make the noise seem lower than it is."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bench.apply.angles import ARCSEC_PER_DEG
from bench.core import sphere
from bench.core.arrays import Array

_REACH_ARCSEC = 0.5
_NEIGHBOURS = 4
_FEWEST_PAIRS = 20
_LEAST_CORRELATION = 0.5


def galaxy_of_row(lon: Array, lat: Array, shapes: Array) -> Array:
    """A number for each row, from 0, which is shared by the rows of one galaxy.

    Rows with the same position and shape are one galaxy. So are rows within half an arcsecond, as
    from overlapping tiles, if such rows' shapes are clearly correlated.
    """
    order = np.lexsort((shapes.imag, shapes.real, lat, lon))
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.any([np.diff(values[order]) != 0 for values in (lon, lat, shapes)], axis=0)
    distinct = order[is_new]
    copy_of = np.empty(len(order), np.int64)
    copy_of[order] = np.cumsum(is_new) - 1
    return _remeasured(lon[distinct], lat[distinct], shapes[distinct])[copy_of]


def _remeasured(lon: Array, lat: Array, shapes: Array) -> Array:
    count = len(lon)
    vectors = sphere.unit_vectors(lon, lat)
    reach = np.radians(_REACH_ARCSEC / ARCSEC_PER_DEG)
    tree = KDTree(vectors, balanced_tree=False)
    _, near = tree.query(vectors, _NEIGHBOURS, distance_upper_bound=reach)
    first, rank = np.nonzero((near < count) & (near != np.arange(count)[:, None]))
    second = near[first, rank]
    if len(first) < 2 * _FEWEST_PAIRS:
        return np.arange(count)
    centred = shapes - shapes.mean()
    covariance = np.mean((centred[first] * centred[second].conj()).real)
    if covariance <= _LEAST_CORRELATION * np.mean(np.abs(centred[first]) ** 2):
        return np.arange(count)
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    _, galaxy = connected_components(links, directed=False)
    return galaxy
