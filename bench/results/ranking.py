"""Ranks with ties. A method ranks behind those that clearly beat it, and behind no others.

Whether one method beats another depends on the loser's answers only through their paired interval,
which a worse answer can only move further out. So spoiling an answer never improves a rank.
"""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.results import scores
from bench.results.estimates import Estimate, gap
from bench.results.halves import TAIL

ROUNDING = 1e-6
"""Values that agree to this fraction are equal."""
_BEYOND_DOUBT = 10.0
"""So large a ratio always tells, even if it is all due to one field."""
HARMFUL_SCORE = 1.25
"""So does this score, against a method that beats the null."""
_FURTHEST_RIVAL = 0.5
"""The gap between a loss and its triple."""
_SPARED_WIDTH = 0.5
"""Found by `tools/error_rates.py`: with it, 3 to 30 equal methods all tie in 95% of runs."""
_SECOND_SHARE = 0.5
"""Of the chance of error, as a lead may be clear in two ways."""


def ranks(estimate: Estimate, handicaps: Array) -> Array:
    """One more than the place of the last method that beats it, or beats one ahead of it.

    They are NaN where the metric has no direction. A method with a larger handicap, such as failed
    jobs, always comes after one with a smaller.
    """
    found = np.full(len(estimate.value), np.nan)
    if estimate.metric.best is None:
        return found
    losses = estimate.metric.loss(estimate.value)
    classes = 2 * handicaps + np.isnan(losses)
    placed = 0
    for handicap in np.unique(classes):
        members = np.flatnonzero(classes == handicap)
        members = members[np.argsort(losses[members], kind="stable")]
        places = np.arange(1, len(members) + 1)
        last_winner = np.max(wins(estimate, members) * places[:, None], axis=0)
        found[members] = placed + 1 + np.maximum.accumulate(last_winner)
        placed += len(members)
    return found


def wins(estimate: Estimate, members: Array) -> Array:
    """For methods in the order of their loss: whether each row's clearly beats each column's.

    Where the fields are too few for an interval, any difference counts.
    """
    values = estimate.value[members]
    losses = estimate.metric.loss(values)
    halves = estimate.metric.loss(estimate.halves[members])
    gaps = gap(losses, losses[:, None])
    least = np.zeros(gaps.shape)
    chances = np.ones(gaps.shape)
    for row, own in enumerate(halves[:-1]):
        on_halves = gap(halves[row + 1 :], own)
        least[row, row + 1 :] = estimate.design.lower_end(on_halves)
        chances[row, row + 1 :] = _chance_of_no_lead(on_halves)
    least = np.where(np.isnan(least), gaps, least)
    if estimate.metric.best == -np.inf:
        least[losses > _BEYOND_DOUBT * np.abs(losses[:, None])] = np.inf
    may_be_equal = gaps < _FURTHEST_RIVAL
    if estimate.metric is scores.METRICS[scores.SCORE]:
        _, high = estimate.interval
        null_parts_them = (high[members, None] < 1) & (losses > 1)
        may_be_equal &= ~null_parts_them
        least = np.where(null_parts_them, np.maximum(least, gap(losses, HARMFUL_SCORE)), least)
    margin, tail = _luck(np.where(may_be_equal, least, 0))
    is_clear = (least > margin[:, None]) | (chances <= estimate.design.widened(tail)[:, None])
    return is_clear & (losses - losses[:, None] > ROUNDING * np.abs(values))


def _chance_of_no_lead(gaps: Array) -> Array:
    """The sign-flip test's, from each pair's gaps on the halves."""
    return (1 + np.sum(gaps <= 0, axis=1)) / (1 + np.sum(np.isfinite(gaps), axis=1))


def _luck(least: Array) -> tuple[Array, Array]:
    """The two ways in which a method's lead is beyond the luck of the best of many equal ones.

    `least` has the lower ends of the gaps of the pairs that may be equal. A method's rivals are
    those with which that end is below 0.

    The first is a margin that the lead must clear: the furthest that a rival reaches, times a
    factor that grows with their number as Bonferroni's bound does. The second is that bound on the
    chance of the lead. It takes enough fields, but no rival's answers have a say in it.
    """
    reach = np.maximum(-least, 0)
    reach = reach + reach.T
    methods = 2 + np.sum(reach > ROUNDING, axis=1)
    pairs = methods * (methods - 1) / 2
    widening = scipy.special.ndtri(TAIL / pairs) / scipy.special.ndtri(TAIL)
    return (widening - _SPARED_WIDTH) * reach.max(axis=1), _SECOND_SHARE * TAIL / pairs
