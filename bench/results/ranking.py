"""Ranks with ties. A method ranks behind those that clearly beat it, and behind no others.

Whether one method beats another depends on the loser's answers only through their paired interval,
which a worse answer can only move further out. So spoiling an answer never improves a rank.
"""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.results import scores
from bench.results.estimates import Estimate, gap
from bench.results.halves import MIN_FIELDS, TAIL, Design

ROUNDING = 1e-6
"""Values that agree to this fraction are equal."""
_BEYOND_DOUBT = 10.0
"""So large a ratio tells on six fields, even if it is all due to one of them."""
_LEAST_BEYOND_DOUBT = 1.5
"""With more fields a smaller one does, down to this."""
_HARMFUL_SCORE = 1.25
"""This score always tells, against a method that beats the null."""
_FURTHEST_RIVAL = 0.5
"""The gap between a loss and its triple."""
_LEAST_REACH = 0.1
"""A contender falls short of being beaten by this share of what it is behind."""
_SPARED_WIDTH = 0.5
"""Found by `tools/error_rates.py`: with it, 3 to 30 equal methods all tie in 95% of runs."""
_MARGIN_IN_EVERY_HALF = 0.25
"""A lead of this share of the margin is clear, if it holds in each of thousands of halves."""
_SECOND_SHARE = 0.5
"""Of the chance of error, as a lead may be clear in two ways."""


def ranks(estimate: Estimate, handicaps: Array, solved: Array | None = None) -> Array:
    """One more than the place of the last method that beats it.

    They are NaN where the metric has no direction. A method with a larger handicap, such as failed
    jobs, always comes after one with a smaller. `solved` is (fields, methods), if some were not.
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
        last_winner = np.max(wins(estimate, members, solved) * places[:, None], axis=0)
        found[members] = placed + 1 + last_winner
        placed += len(members)
    return found


def wins(estimate: Estimate, members: Array, solved: Array | None = None) -> Array:
    """For methods in the order of their loss: whether each row's clearly beats each column's.

    Where the fields are too few for an interval, any difference counts.
    """
    values = estimate.value[members]
    losses = estimate.metric.loss(values)
    gaps = gap(losses, losses[:, None])
    least, chances, lowest = _paired(estimate, members)
    least = np.where(np.isnan(least), gaps, least)
    if solved is not None:
        # Means over different fields are no pair, so only a gross difference tells.
        own = solved[:, members].astype(float)
        is_unpaired = (own.T @ (1 - own)) > 0
        least[is_unpaired], chances[is_unpaired], lowest[is_unpaired] = 0, 1, 0
    if estimate.metric.best == -np.inf:
        least[losses > _beyond_doubt(estimate.design) * np.abs(losses[:, None])] = np.inf
    may_be_equal = gaps < _FURTHEST_RIVAL
    if estimate.metric is scores.METRICS[scores.SCORE]:
        _, high = estimate.interval
        null_parts_them = (high[members, None] < 1) & (losses > 1)
        may_be_equal &= ~null_parts_them
        least = np.where(null_parts_them, np.maximum(least, gap(losses, _HARMFUL_SCORE)), least)
    differ = losses - losses[:, None] > ROUNDING * np.abs(values)
    beats = np.zeros(gaps.shape, bool)
    # Whom a method beats is no longer its rival, which may make further leads clear.
    while True:
        margin, tail = _luck(np.where(may_be_equal & ~beats, least, 0))
        is_clear = (least > margin[:, None]) | (chances <= estimate.design.far_tail(tail)[:, None])
        is_clear |= lowest > _MARGIN_IN_EVERY_HALF * margin[:, None]
        is_clear &= differ
        # An erratic entry does not pass a better one that is beaten, unless it is a contender.
        is_contender = may_be_equal & (margin[:, None] - least > _LEAST_REACH * gaps)
        found = is_clear | (np.logical_or.accumulate(is_clear, axis=1) & ~is_contender)
        if not (found & ~beats).any():
            return beats
        beats |= found


def _beyond_doubt(design: Design) -> float:
    """The logarithm of this ratio falls as chance does, with the root of the number of fields."""
    power = np.sqrt(MIN_FIELDS / max(design.independent_fields, MIN_FIELDS))
    return max(_BEYOND_DOUBT**power, _LEAST_BEYOND_DOUBT)


def _paired(estimate: Estimate, members: Array) -> tuple[Array, Array, Array]:
    """Of each column's gap behind each row: the lower end, and the chance that there is none.

    Last comes its lowest value in any half, where that stands for a chance too small to count.
    """
    halves = estimate.metric.loss(estimate.halves[members])
    least = np.zeros((len(members), len(members)))
    chances = np.ones(least.shape)
    lowest = np.zeros(least.shape)
    for row, own in enumerate(halves[:-1]):
        gaps = gap(halves[row + 1 :], own)
        least[row, row + 1 :] = estimate.design.lower_end(gaps)
        drawn = np.sum(np.isfinite(gaps), axis=1)
        chances[row, row + 1 :] = (1 + np.sum(gaps <= 0, axis=1)) / (1 + drawn)
        if estimate.design.outruns_its_halves:
            lowest[row, row + 1 :] = np.nan_to_num(gaps).min(axis=1)
    return least, chances, lowest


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
