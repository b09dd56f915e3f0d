"""How like the truth a map is, apart from its error. The tracks' gates ask for these."""

import numpy as np

from bench.core.arrays import Array
from bench.tracks.protocol import GATE, Condition, Metric

MOST_SHRINKAGE = 5.0
SHRINKAGE = Metric(
    "Shrinkage",
    "The factor by which the map's contrast falls short of that of its best recalibration; "
    "under 2 for a fair map.",
    best=None,
)
NOT_SHRUNK = Condition("shrinkage", "its map is over five times too faint", GATE)
_EXTREME_SHARE = 0.02
_MOST_VALUES = 100_000
_LARGEST_SHRINKAGE = 1e12


def correlation(found: Array, true: Array) -> float:
    """Pearson's r; 0 for a constant, which follows nothing."""
    if not (np.ptp(found) and np.ptp(true)):
        return 0.0
    return float(np.corrcoef(_from_0_to_1(found), _from_0_to_1(true))[0, 1])


def recalibrated(found: Array, true: Array) -> Array:
    """The rising function of a map's values that is nearest to the truth (isotonic regression)."""
    from scipy.optimize import isotonic_regression

    _, levels, counts = np.unique(found, return_inverse=True, return_counts=True)
    return isotonic_regression(np.bincount(levels, true) / counts, weights=counts).x[levels]


def shrinkage(found: Array, true: Array) -> float:
    """One over the share of its own best recalibration that a map shows; 1 if that is constant.

    It is taken with and without the most extreme values, so that a few strong pixels cannot stand
    in for the contrast of all the others.
    """
    step = len(found) // _MOST_VALUES + 1
    found = found[::step].astype(float)
    best = recalibrated(found, true[::step])
    shares = [_EXTREME_SHARE, 1 - _EXTREME_SHARE]
    clipped = (
        np.clip(each, *np.quantile(each, shares, method="nearest")) for each in (found, best)
    )
    return 1 / max(min(_shown(found, best), _shown(*clipped)), 1 / _LARGEST_SHRINKAGE)


def _shown(found: Array, best: Array) -> float:
    """The map's slope against a rising function of itself, where no step counts for more than 1.

    So a leap at one level does not make up for faintness at the others.
    """
    levels, level_of, counts = np.unique(best, return_inverse=True, return_counts=True)
    if len(levels) == 1:
        return 1.0
    steps = np.diff(levels)
    shown_steps = np.minimum(np.diff(np.bincount(level_of, found) / counts), steps)
    leverages = -np.cumsum(counts * (levels - best.mean()))[:-1]
    return float(leverages @ shown_steps / (leverages @ steps))


def _from_0_to_1(values: Array) -> Array:
    """So that no product of tiny values underflows."""
    values = values.astype(float)
    return (values - values.min()) / np.ptp(values)
