"""`score` and `over_floor`: the ranking loss in units of a control's.

Each dataset gives the ratio of two means over its fields, and a group the geometric mean of its
datasets' ratios. So no dataset rules by its units, and no entrant changes another's score.
"""

import numpy as np
import pandas as pd

from bench.core.arrays import Array
from bench.results.estimates import MIN_FIELDS, Design, Estimate, means_leaving_out
from bench.results.outcomes import Status
from bench.tracks.controls import FLOOR, NULL
from bench.tracks.protocol import Metric, Track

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


def over_control(metric: Metric, losses: Array, control: Array, design: Design) -> Estimate:
    """From the methods' (fields, methods) losses and a control's, NaN where missing.

    A dataset on which the control has no loss to divide by is left out.
    """
    paired = np.isfinite(losses) & np.isfinite(control)
    own = np.where(paired, losses, np.nan)
    theirs = np.where(paired, control, np.nan)
    logs = np.full((len(design.datasets), losses.shape[1]), np.nan)
    shares = np.zeros(losses.shape)
    with np.errstate(all="ignore"):
        for dataset, rows in enumerate(design.datasets):
            mean, mean_without = means_leaving_out(own[rows])
            unit, unit_without = means_leaving_out(theirs[rows])
            logs[dataset] = _log_ratio(mean, unit)
            shifts = np.nan_to_num(logs[dataset] - _log_ratio(mean_without, unit_without))
            shares[rows] = shifts * (1 - 1 / np.maximum(paired[rows].sum(axis=0), 1))
        datasets = np.isfinite(logs).sum(axis=0)
        mean_log = np.nansum(logs, axis=0) / datasets
        # Where datasets are too small to be strata, their differences count as chance too.
        departures = np.nan_to_num(logs - mean_log) / design.counts[:, None]
        shares = (shares + np.repeat(departures, design.counts, axis=0)) / datasets
    shares[:, paired.sum(axis=0) < MIN_FIELDS] = np.nan
    return Estimate(metric, design, np.exp(mean_log), shares, relative=True)


def _log_ratio(loss: Array, unit: Array) -> Array:
    return np.where(unit > 0, np.log(np.maximum(loss / unit, _SMALLEST_RATIO)), np.nan)
