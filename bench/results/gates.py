"""The gate: whether a method's answers are a fair picture of the truth, whatever ranks them."""

import numpy as np

from bench.core.arrays import Array
from bench.results import scores
from bench.results.halves import Design
from bench.results.ranking import ROUNDING

_GROSS_FACTOR = 2.0
"""A loss so far over its limit fails even if it is all due to a few fields."""
_RANKED_SLACK = 4.0
"""Where a loss also ranks, the leaderboard shows a poor method, and the gate stops only ruin."""


def fails(losses: Array, limits: Array, design: Design, also_ranks: list[bool]) -> Array:
    """Whether each method's (fields, methods) losses are clearly above the (fields,) limits.

    The mean over datasets is the plain one, in which good answers cannot hide ruined ones.
    `also_ranks` says for each whether this loss ranks it.
    """
    limits = limits * np.repeat(np.where(also_ranks, _RANKED_SLACK, 1), design.counts)
    metric = scores.METRICS[scores.SCORE]
    over_limit = scores.over_control(metric, losses, limits[:, None], design, geometric=False)
    low, _ = over_limit.interval
    is_clear = np.where(np.isnan(low), over_limit.value, low) > 1 + ROUNDING
    return is_clear | (over_limit.value > _GROSS_FACTOR)
