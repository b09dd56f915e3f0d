"""Gross outliers among stars: blends, galaxies and failed measurements."""

import numpy as np
from scipy.spatial import KDTree

from bench import Array, InputError, robust_sigma

_NEIGHBOURS = 20
_MAD_TO_SIGMA = robust_sigma([-1, 1], centre=0)


def gross_outliers(positions: Array, values: Array, clip: float) -> Array:
    """Find the stars that lie far from their neighbours in any column.

    Parameters
    ----------
    positions : (n, 2) array
        x and y.
    values : (n, k) array
        NaN where a star lacks a value.
    clip : float
        How many robust sigmas from the median of its 20 neighbours a star may lie. The sigma is
        that of all stars, or that of the neighbours if it is larger, as where the field is steep.
        With 0, or with 20 stars or fewer, there are no outliers.

    Returns
    -------
    (n,) array of bool
        True for an outlier.

    Raises
    ------
    InputError
        If `clip` is not 0, or 2 or more.
    """
    require_clip(clip)
    is_outlier = np.zeros(len(positions), bool)
    for column in values.T if clip else ():
        rows = np.flatnonzero(np.isfinite(column))
        # Sorted, so that ties among neighbours do not depend on the order of the rows.
        rows = rows[np.lexsort((column[rows], *positions[rows].T))]
        if len(rows) > _NEIGHBOURS:
            _, near = KDTree(positions[rows]).query(positions[rows], _NEIGHBOURS + 1)
            around = column[rows][near]
            middles = np.median(around, axis=1)
            departures = column[rows] - middles
            local = _MAD_TO_SIGMA * np.median(np.abs(around - middles[:, None]), axis=1)
            sigmas = np.maximum(local, robust_sigma(departures, centre=0))
            is_outlier[rows] |= np.abs(departures) > clip * sigmas
    return is_outlier


def require_clip(clip: float) -> None:
    """Refuse a cut that would take ordinary stars."""
    if not (clip == 0 or clip >= 2):
        raise InputError("clip must be 0, for none, or 2 or more")
