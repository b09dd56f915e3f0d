"""Stars whose values no PSF field explains: failed fits, blends and cosmic rays."""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.statistics import MAD_TO_SIGMA, robust_sigma

_NEIGHBOURS = 12
_ALIKE_STARS = 4
_FEWEST_STARS = 8
_WILD_SIGMAS = 10.0
"""Of the usual miss. Milder outliers are a method's own business."""
_LOCAL_SIGMAS = 5.0
_MOST_SHARE = 0.2
"""More than this share are no exceptions, but a second population."""


def wild_stars(positions: Array, values: Array, covariates: Array | None = None) -> Array:
    """Whether each star has a value far from its neighbours', and from those of stars like it."""
    wild = np.zeros(len(values), bool)
    spaces = [(positions, _NEIGHBOURS)]
    if covariates is not None:
        ranks = np.argsort(np.argsort(covariates, axis=0), axis=0)
        spaces += [(rank[:, None], _ALIKE_STARS) for rank in ranks.T]
    for column in values.T:
        rows = np.flatnonzero(np.isfinite(column))
        if len(rows) >= _FEWEST_STARS:
            verdicts = [_stands_out(places[rows], column[rows], count) for places, count in spaces]
            wild[rows] |= np.all(verdicts, axis=0)
    return wild if wild.mean() <= _MOST_SHARE else np.zeros(len(values), bool)


def _stands_out(places: Array, values: Array, neighbours: int) -> Array:
    _, near = scipy.spatial.KDTree(places).query(places, min(neighbours + 1, len(values)))
    around = values[near[:, 1:]]
    middles = np.median(around, axis=1)
    misses = values - middles
    # Where the field is steep or rough, the neighbours disagree among themselves.
    local_sigmas = MAD_TO_SIGMA * np.median(np.abs(around - middles[:, None]), axis=1)
    # And a star that is within the field's usual range may lie on a sharp feature of it.
    limit = max(_WILD_SIGMAS * robust_sigma(misses, positive=False), _spread(values))
    return np.abs(misses) > np.maximum(limit, _LOCAL_SIGMAS * local_sigmas)


def _spread(values: Array) -> float:
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low) + 1e-6 * abs(high)
