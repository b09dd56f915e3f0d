"""`score` and `over_floor`: the ranking loss in units of a control's.

Each dataset gives the ratio of two means over its fields, and a group the mean of its datasets'
ratios. So no dataset rules by its units, and no entrant changes another's score.
"""

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.results.estimates import Estimate
from bench.results.halves import Design
from bench.results.outcomes import Status
from bench.tracks.protocol import FLOOR, NULL, Metric, Track

SCORE = "score"
OVER_FLOOR = "over_floor"
RANKING_LOSS = "The ranking loss"
"""A report puts the loss's own name in place of these words."""
METRICS = {
    SCORE: Metric(
        "Score", f"{RANKING_LOSS}, divided by that of the null; 0 is perfect, and 1 is useless."
    ),
    OVER_FLOOR: Metric("Over floor", "The same, divided by that of the floor; 1 cannot be beaten."),
}
CONTROL_OF = {SCORE: NULL, OVER_FLOOR: FLOOR}
_SMALLEST_RATIO = 1e-30
"""What a perfect answer counts as, since 0 has no logarithm."""
_LEAST_OF_MEDIAN = 1e-3
"""In a geometric mean, no dataset counts as less than this share of the method's median one."""


def ranking_metric(track: Track, rank_by: str | None, jobs: pd.DataFrame) -> str | None:
    """The metric whose loss ranks one dataset's jobs; None if none was solved.

    It is `rank_by` if any job has that, and otherwise the first of the track's that all have.
    """
    solved = jobs[jobs["status"] == Status.OK]
    if solved.empty:
        return None
    if rank_by in solved and solved[rank_by].notna().any():
        return rank_by
    for name in track.ranked_by:
        if name in solved and solved[name].notna().all():
            return name
    return None


def over_control(
    metric: Metric, losses: Array, control: Array, design: Design, *, geometric: bool = True
) -> Estimate:
    """From the methods' (fields, methods) losses and a control's, NaN where missing.

    A dataset on which the control has no loss to divide by is left out. Errors differ by orders of
    magnitude between datasets, and take the geometric mean. A loss that luck can bring to 0, such
    as the share of peaks missed, needs the plain one.
    """
    paired = np.isfinite(losses) & np.isfinite(control)
    own = np.where(paired, losses, 0)
    theirs = np.where(paired, control, 0)
    total = weight = np.zeros(())
    with np.errstate(all="ignore"):
        least = _least_ratio(own, theirs, design) if geometric else np.zeros(losses.shape[1])
        for loss, unit, fields in zip(*map(design.sums, (own, theirs, paired)), strict=True):
            ratio = np.maximum(loss / unit, least[:, None])
            share = np.where(unit > 0, fields / fields[:, :1], 0)
            term = np.log(ratio) if geometric else ratio
            total = total + np.where(unit > 0, share * term, 0)
            weight = weight + share
        values = np.exp(total / weight) if geometric else total / weight
    return Estimate.of(metric, design, values, paired.sum(axis=0))


def _least_ratio(own: Array, theirs: Array, design: Design) -> Array:
    """For each method. Without it, one perfect answer would outweigh any number of poor ones."""
    ratios = [own[rows].sum(axis=0) / theirs[rows].sum(axis=0) for rows in design.datasets]
    median = np.ma.median(np.ma.masked_invalid(ratios), axis=0).filled(0)
    return np.maximum(_LEAST_OF_MEDIAN * median, _SMALLEST_RATIO)
