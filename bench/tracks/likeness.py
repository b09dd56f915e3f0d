"""How like the truth a map is, apart from its error. The tracks' gates ask for these."""

import numpy as np

from bench.core.arrays import Array
from bench.tracks.protocol import GATE, Condition, Metric

MOST_SHRINKAGE = 5.0
SHRINKAGE = Metric(
    "Shrinkage",
    "The factor on the map's contrast that would bring it nearest to the truth; above 1, it is "
    "too faint.",
    best=None,
)
NOT_SHRUNK = Condition("shrinkage", "its map is over five times too faint", GATE)


def correlation(found: Array, true: Array) -> float:
    """Pearson's r; 0 for a constant, which follows nothing."""
    true_std = float(np.std(true))
    return _slope(found, true) * float(np.std(found)) / true_std if true_std else 0.0


def shrinkage(found: Array, true: Array) -> float:
    """The least-squares factor from a map's contrast to the truth's; 0 if that is not positive."""
    return max(_slope(found, true), 0.0)


def _slope(found: Array, true: Array) -> float:
    if not np.ptp(found):
        return 0.0
    contrast = found - found.mean(dtype=float)
    return float(np.mean(contrast * (true - true.mean())) / np.mean(contrast**2))
