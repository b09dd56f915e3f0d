"""Which rows of a star table are the same star."""

import numpy as np
import scipy

from bench.core.arrays import Array

_NEIGHBOURS = 16
# Distances are in units of that to the 16th nearest star, so that they follow the local density.
_SAME_PLACE = 3e-4
"""A star has another this near by chance once in 700,000 times."""
_NEARLY_SAME_PLACE = 0.02
"""Chance gives that to 0.6% of stars; repeated measurements with their own centroids, to many."""
_SUSPICIOUS_SHARE = 0.04
_THINNINGS = (8, 64, 512)
_ONE_STAR_SHARE = 0.03


def sites(positions: Array) -> Array:
    """For each row, the first row that is the same star.

    Rows at one place are one star. So are rows at nearly one place, if there are far more of those
    than chance allows.
    """
    places, firsts, place_of_row = np.unique(
        positions, axis=0, return_index=True, return_inverse=True
    )
    relative, near = _nearest(places)
    crowded = np.count_nonzero(relative[:, 1] < _NEARLY_SAME_PLACE)
    # Chance may give one or two pairs to a short table.
    is_repeated = crowded > 4 + _SUSPICIOUS_SHARE * len(places)
    site_of_place = _linked(relative < (_NEARLY_SAME_PLACE if is_repeated else _SAME_PLACE), near)
    if is_repeated:
        # Among repeats the 16th neighbour was nearer than the 16th star, so some links were missed.
        counts = np.bincount(site_of_place)
        centres = np.column_stack([np.bincount(site_of_place, axis) / counts for axis in places.T])
        relative, near = _nearest(centres)
        site_of_place = _linked(relative < _NEARLY_SAME_PLACE / 2, near)[site_of_place]
    first_rows = np.full(len(places), len(positions))
    np.minimum.at(first_rows, site_of_place, firsts)
    return first_rows[site_of_place[place_of_row.ravel()]]


def _nearest(places: Array) -> tuple[Array, Array]:
    """Each place's distances to itself and its neighbours, in local units, and their indices."""
    ranks = range(1, max(min(_NEIGHBOURS + 1, len(places)), 2) + 1)
    distances, near = scipy.spatial.KDTree(places).query(places, list(ranks))
    unit = distances[:, -1]
    # Where all 16 neighbours are the same star, a thinned table shows how far the others are.
    for thinning in _THINNINGS:
        thinned = places[::thinning]
        if len(thinned) > _NEIGHBOURS:
            farther, _ = scipy.spatial.KDTree(thinned).query(places, [_NEIGHBOURS])
            expected = farther[:, 0] / np.sqrt(thinning)
            unit = np.where(unit < _ONE_STAR_SHARE * expected, expected, unit)
    with np.errstate(invalid="ignore"):
        return distances / unit[:, None], near


def _linked(is_same: Array, near: Array) -> Array:
    """The number of each place's group, when it is joined with those of its neighbours."""
    place, rank = np.nonzero(is_same)
    shape = (len(near), len(near))
    links = scipy.sparse.coo_array((np.ones(len(place)), (place, near[place, rank])), shape)
    _, group_of_place = scipy.sparse.csgraph.connected_components(links, directed=False)
    return group_of_place
