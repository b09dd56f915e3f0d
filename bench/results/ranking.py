"""Ranks with ties, which allow for the many comparisons that a leaderboard makes.

Methods that are equally good share their rank in at least 95% of runs, however many they are.
"""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.results.estimates import CONFIDENCE, Estimate, Spread

SIGNIFICANCE = 1 - CONFIDENCE
ROUNDING = 1e-6
"""Values that agree to this fraction are equal."""
_NEWTON_STEPS = 8
_BEYOND_DOUBT = 10.0
"""So large a ratio always tells: a method cannot buy a tie with a few wild answers."""


def ranks(estimate: Estimate, handicaps: Array) -> Array:
    """Competition ranks (1, 1, 3); NaN where the metric has no direction.

    A method with a larger handicap, such as failed jobs, always comes after one with a smaller.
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
        found[members] = placed + _tiers(chances(estimate, members))
        placed += len(members)
    return found


def chances(estimate: Estimate, members: Array) -> Array:
    """For each two of these methods, how often equal ones would differ so much: a paired t test.

    Where the fields are too few to say, any difference counts, so ranks follow the bare means.
    """
    values = estimate.value[members]
    losses = estimate.metric.loss(values)
    shares = estimate.shares[:, members]
    with np.errstate(all="ignore"):
        is_equal = ~(np.abs(losses[:, None] - losses) > ROUNDING * np.abs(values))
        if estimate.relative and estimate.metric.best == -np.inf:
            gaps = np.abs(np.log(values[:, None] / values))
            is_certain = gaps > np.log(_BEYOND_DOUBT)
        else:
            gaps = np.abs(losses[:, None] - losses)
            is_certain = np.zeros(gaps.shape, bool)
            direction = np.where(values < estimate.metric.best, -1, 1)
            shares = shares * direction * (values if estimate.relative else 1)
        spread = _moderated(estimate.design.spread_of_pairs(shares), ~is_equal & ~is_certain)
        found = 2 * scipy.special.stdtr(spread.freedom, -gaps / np.sqrt(spread.variance))
    found[is_certain | np.isnan(found)] = 0.0
    found[is_equal] = 1.0
    return found


def _tiers(chance: Array) -> Array:
    """The ranks of methods in order of their loss.

    A tier starts as all methods that are left. While one of its pairs differs by more than chance
    allows among so many pairs, the loser leaves it, with all that are worse. This is a model
    confidence set (Hansen, Lunde & Nason 2011) with Bonferroni's bound.
    """
    count = len(chance)
    against_better = np.where(np.triu(np.ones((count, count), bool), 1), chance, 1.0)
    # Row `first` holds each method's least chance against the better ones from `first` on.
    least = np.minimum.accumulate(against_better[::-1], axis=0)[::-1]
    found = np.empty(count)
    first = 0
    while first < count:
        size = count - first
        while size > 1:
            pairs = size * (size - 1) / 2
            losers = np.flatnonzero(least[first, first : first + size] < SIGNIFICANCE / pairs)
            if not len(losers):
                break
            size = losers[0]
        found[first : first + size] = first + 1
        first += size
    return found


def _moderated(spread: Spread, differing: Array) -> Spread:
    """Each pair's variance, drawn towards that of all pairs as far as they look alike.

    A few fields say little about one pair's variance. This is the empirical Bayes estimate of Smyth
    (2004): variances that scatter no more than chance explains are pooled, and unlike ones are not.
    """
    usable = np.triu(differing & (spread.variance > 0), 1)
    if usable.sum() < 3:
        return spread
    halves = spread.freedom[usable] / 2
    logs = np.log(spread.variance[usable]) - scipy.special.digamma(halves) + np.log(halves)
    real_scatter = logs.var(ddof=1) - scipy.special.polygamma(1, halves).mean()
    # All pairs together hold no more than this many other independent differences.
    most = (np.sqrt(2 * usable.sum()) - 1.5) * 2 * halves.mean()
    freedom = min(most, 2 * _inverse_trigamma(real_scatter)) if real_scatter > 0 else most
    typical = np.exp(logs.mean() + scipy.special.digamma(freedom / 2) - np.log(freedom / 2))
    total = spread.freedom + freedom
    return Spread((spread.freedom * spread.variance + freedom * typical) / total, total)


def _inverse_trigamma(value: float) -> float:
    """By Newton's method on its reciprocal, which is nearly linear (Smyth 2004, the appendix)."""
    root = 0.5 + 1 / value
    for _ in range(_NEWTON_STEPS):
        trigamma = scipy.special.polygamma(1, root)
        root += trigamma * (1 - trigamma / value) / scipy.special.polygamma(2, root)
    return float(root)
