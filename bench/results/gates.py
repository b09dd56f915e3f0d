"""The gate: whether a method's answers are a fair picture of the truth, whatever ranks them."""

import numpy as np

from bench.core.arrays import Array
from bench.results import scores
from bench.results.halves import MIN_FIELDS, Design
from bench.results.ranking import ROUNDING

_GROSS_FACTOR = 2.0
"""A loss so far over its limit fails even if it is all due to a few fields."""
_GROSS_SHORTFALL = 0.05
"""The same for a share, whose loss may have no room to double."""
RANKED_SLACK = 4.0
"""Where a loss also ranks, the leaderboard shows a poor method, and the gate stops only ruin."""


def fails(
    losses: Array, limits: Array, design: Design, also_ranks: list[bool], *, is_share: bool
) -> Array:
    """Whether each method's (fields, methods) losses are clearly above the (fields,) limits.

    They may be so over all datasets or on any one, so that good answers cannot hide ruined ones.
    `also_ranks` says for each dataset whether this loss ranks it.
    """
    limits = limits * np.repeat(np.where(also_ranks, RANKED_SLACK, 1), design.counts)
    is_clear, is_gross = _excess(losses, limits, design, is_share)
    found = is_clear | is_gross
    for number, rows in enumerate(design.datasets if len(design.counts) > 1 else []):
        alone = Design(design.counts[[number]], design.overlaps[[number]])
        is_clear, is_gross = _excess(losses[rows], limits[rows], alone, is_share)
        found |= is_gross | (is_clear & (design.counts[number] >= MIN_FIELDS))
    return found


def _excess(losses: Array, limits: Array, design: Design, is_share: bool) -> tuple[Array, Array]:
    """Whether each method is above the limits beyond chance, and whether grossly."""
    metric = scores.METRICS[scores.SCORE]
    over_limit = scores.over_control(metric, losses, limits[:, None], design, geometric=False)
    low, _ = over_limit.interval
    is_clear = np.where(np.isnan(low), over_limit.value, low) > 1 + ROUNDING
    is_gross = over_limit.value > _GROSS_FACTOR
    if is_share:
        shortfalls = np.ma.masked_invalid(losses - limits[:, None]).mean(axis=0)
        is_gross |= shortfalls.filled(0) > _GROSS_SHORTFALL
    return is_clear, is_gross
