"""Stars whose values no PSF field explains: failed fits, blends and cosmic rays."""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.statistics import MAD_TO_SIGMA

_NEIGHBOURS = 12
_ALIKE_STARS = 4
_FEWEST_STARS = 8
_WILD_SIGMAS = 10.0
"""Of the usual miss. Milder outliers are a method's own business."""
_SIGMAS_AT_40_PERCENT = 0.524
"""Not the median miss, as many wild stars make their sound neighbours miss too."""
_LOCAL_SIGMAS = 5.0
_SURVEYED_STARS = 2000
_ROUNDS = 4
"""Wild stars hide each other, so those that are left are judged again."""


def wild_stars(positions: Array, values: Array, covariates: Array | None = None) -> Array:
    """Whether each star has a value far from its neighbours', and from those of stars like it."""
    wild = np.zeros(len(values), bool)
    spaces = [(positions, _NEIGHBOURS)]
    if covariates is not None:
        ranks = np.argsort(np.argsort(covariates, axis=0), axis=0)
        spaces += [(rank[:, None], _ALIKE_STARS) for rank in ranks.T]
    for column in values.T:
        rows = np.flatnonzero(np.isfinite(column))
        for _ in range(_ROUNDS):
            if len(rows) < _FEWEST_STARS:
                break
            verdicts = [_stands_out(places[rows], column[rows], count) for places, count in spaces]
            stands_out = np.all(verdicts, axis=0)
            if not stands_out.any():
                break
            wild[rows[stands_out]] = True
            rows = rows[~stands_out]
    return wild


def _stands_out(places: Array, values: Array, neighbours: int) -> Array:
    tree = scipy.spatial.KDTree(places)
    _, near = tree.query(places, min(neighbours + 1, len(values)))
    around = values[near[:, 1:]]
    middles = np.median(around, axis=1)
    misses = values - middles
    # Where the field is steep or rough, the neighbours disagree among themselves.
    local_sigmas = MAD_TO_SIGMA * np.median(np.abs(around - middles[:, None]), axis=1)
    # And a star that is within the field's usual range may lie on a sharp feature of it.
    some = places[:: len(places) // _SURVEYED_STARS + 1]
    _, region = tree.query(some, max(min(3 * neighbours, len(values) // 4), 3))
    field = np.median(values[region], axis=1)
    usual = np.quantile(np.abs(misses), 0.4) / _SIGMAS_AT_40_PERCENT
    limit = max(_WILD_SIGMAS * usual, _spread(field))
    return np.abs(misses) > np.maximum(limit, _LOCAL_SIGMAS * local_sigmas)


def _spread(values: Array) -> float:
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low) + 1e-6 * abs(high)
