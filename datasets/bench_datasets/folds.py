"""Which stars are held out together: repeats of one star, and the stars of one region."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bench import Array

_NEIGHBOURS = 16
# Distances are in units of that to the 16th nearest star, so that they follow the local density.
_SAME_PLACE = 3e-4
"""A star has another this near by chance once in 700,000 times."""
_NEARLY_SAME_PLACE = 0.02
"""Chance gives that to 0.6% of stars; repeated measurements with their own centroids, to many."""
_SUSPICIOUS_SHARE = 0.04


def sites(positions: Array) -> Array:
    """For each row, the first row that is the same star.

    Rows at one place are one star. So are rows at nearly one place, if there are far more of those
    than chance allows.
    """
    places, firsts, place_of_row = np.unique(
        positions, axis=0, return_index=True, return_inverse=True
    )
    distances, near = KDTree(places).query(places, min(_NEIGHBOURS + 1, len(places)))
    relative = distances / distances[:, -1:]
    crowded = np.count_nonzero(relative[:, 1] < _NEARLY_SAME_PLACE)
    # Chance may give one or two pairs to a short table.
    is_repeated = crowded > 4 + _SUSPICIOUS_SHARE * len(places)
    place, rank = np.nonzero(relative < (_NEARLY_SAME_PLACE if is_repeated else _SAME_PLACE))
    links = sparse.coo_array((np.ones(len(place)), (place, near[place, rank])))
    count, site_of_place = connected_components(links, directed=False)
    first_rows = np.full(count, len(positions))
    np.minimum.at(first_rows, site_of_place, firsts)
    return first_rows[site_of_place[place_of_row.ravel()]]


def regions(positions: Array, count: int, rng: np.random.Generator) -> list[Array]:
    """The rows in each of `count` compact regions with equally many, cut at a random slant."""
    turned = (positions @ [1, 1j]) * np.exp(2j * np.pi * rng.random())
    return _halved(np.column_stack([turned.real, turned.imag]), np.arange(len(positions)), count)


def _halved(positions: Array, rows: Array, count: int) -> list[Array]:
    if count == 1:
        return [rows]
    longer_axis = positions[rows].std(axis=0).argmax()
    in_order = rows[np.argsort(positions[rows, longer_axis], kind="stable")]
    first_count = count // 2
    first, second = np.split(in_order, [len(rows) * first_count // count])
    return _halved(positions, first, first_count) + _halved(positions, second, count - first_count)
