"""Who won, in words: by how much, and how much is left to win where that is known."""

import numpy as np

from bench.report import expectations, scaling
from bench.report.blocks import Verdict, rounded
from bench.report.leaderboard import place
from bench.results.groups import Group
from bench.results.halves import MIN_FIELDS
from bench.results.ranking import ROUNDING
from bench.results.scores import OVER_FLOOR, SCORE
from bench.results.standings import TrackResults

_CLEARLY_BELOW_FLOOR = 0.8
_FACTOR_BELOW = 0.1
"""A score below this is told as a factor, as 99.9% and 99.99% read alike."""


def opening(results: TrackResults) -> Verdict:
    """Who is fastest at each ladder's top, who wins, who wins the second goal, and the claims."""
    title = results.track.title
    groups = results.headline_groups()
    if not groups:
        return Verdict(title, "No method finished a field, so there is no ranking.", [])
    lead, *findings = *scaling.verdicts(results), verdict(results, groups[0])
    if second := results.second_standings(groups[0]):
        findings.append(second_verdict(results, second))
    return Verdict(title, lead, findings + expectations.tally(results))


def verdict(results: TrackResults, group: Group) -> str:
    """Who wins in a group, whether the lead is significant, and what it is worth."""
    if scaling.ladders(results) and group.no_better_than_null.all():
        # As on an empty sky, where the null is right.
        return "Only speed is compared, as no method is more accurate here than a constant."
    return f"{place(group)}, {_finding(results, group)}."


def short_verdict(results: TrackResults, group: Group) -> str:
    """The same, without what it is worth, unless that is nothing."""
    return f"{place(group)}, {_finding(results, group, brief=True)}."


def second_verdict(results: TrackResults, group: Group) -> str:
    """A short verdict on a group that is ranked by the track's second goal."""
    return f"By {_loss_name(results, group)} instead, {_finding(results, group, brief=True)}."


def _finding(results: TrackResults, group: Group, *, brief: bool = False) -> str:
    first = group.order()[0]
    if not group.finished[first]:
        return f"no method finished a {group.noun}"
    best = group.methods[first]
    if fault := group.gate_faults.get(best):
        return f"no method passes the gate: {best} comes first, but {fault}"
    winner = _winner(results, group)
    if group.ranked_by != SCORE:
        return (
            f"{winner}; the null's {_loss_name(results, group)} is not known, so there is no score"
        )
    if group.no_better_than_null[first]:
        score, least, most = group.lookup(best, SCORE)
        is_worse = least > 1 or (np.isnan(least) and score > 1)
        worth = "is worse than" if is_worse else "cannot be told from"
        clause = f"the score of {best} is {rounded(score)}, which {worth} ignoring the data"
        if (score if np.isnan(most) else most) < 1 - ROUNDING:
            clause = f"{best} does no better against the true sky than against an unrelated one"
        return f"{winner}; but {clause}"
    if brief:
        return winner
    if len(group.methods) == 1:
        winner += f", and is {_gain(group.mean(best, SCORE))}"
    return ". ".join(filter(None, [winner, _left(group, best)]))


def _winner(results: TrackResults, group: Group) -> str:
    assert group.ranked_by is not None
    estimate = group.estimates[group.ranked_by]
    loss = _compared_name(results, group)
    first, *others = group.order()
    best = group.methods[first]
    if not others:
        return f"{best} is the only method"
    second = others[0]
    if group.methods[second] in group.gate_faults and best not in group.gate_faults:
        return f"{best} wins: no other method passes the gate"
    if group.handicaps[second] != group.handicaps[first]:
        verb = "has a loss on" if group.solved[second] < group.finished[second] else "finished"
        return f"{best} wins: no other method {verb} as many {group.noun}s"
    ranks = group.ranks(group.ranked_by)
    has_interval = estimate.has_interval[first]
    if tied := [group.methods[index] for index in others if ranks[index] == 1]:
        names = f"{', '.join([best, *tied[:-1]])} and {tied[-1]}"
        cause = "cannot be told apart" if has_interval else "are equal"
        return f"{names} share first place, as they {cause}"
    ratio, least, most = estimate.ratio(first, second)
    lead = f"its {loss} is {_percent(1 - ratio)} below that of {group.methods[second]}"
    interval = f" (95% interval {_percent(1 - most)} to {_percent(1 - least)})"
    if estimate.metric.best != -np.inf:
        lead, interval = f"its {loss} is below that of {group.methods[second]}", ""
    if not has_interval:
        return (
            f"{best} leads: {lead}, but the {group.noun}s are too few for an interval "
            f"({MIN_FIELDS} are needed), so the lead may be chance"
        )
    return f"{best} wins: {lead}, a significant lead{interval if most < 1 else ''}"


def _compared_name(results: TrackResults, group: Group) -> str:
    """On one dataset two scores are in the ratio of the losses, which is the plainer word."""
    is_one_error = len(group.datasets) == 1 and results.metric(group.losses[0]).best == -np.inf
    if group.ranked_by == SCORE and not is_one_error:
        return "score"
    return _loss_name(results, group)


def _loss_name(results: TrackResults, group: Group) -> str:
    if len(group.losses) > 1:
        return "score"
    return results.metric(group.losses[0]).loss_label


def _gain(score: float) -> str:
    if not score:
        return "perfect"
    if score < _FACTOR_BELOW:
        factor = f"{1 / score:.0f}" if score > 1e-3 else rounded(1 / score)
        return f"{factor} times better than ignoring the data"
    return f"{_percent(1 - score)} better than ignoring the data"


def _left(group: Group, method: str) -> str:
    over_floor, _, most = group.lookup(method, OVER_FLOOR)
    if np.isnan(over_floor):
        return ""
    if most < 1 or over_floor < _CLEARLY_BELOW_FLOOR:
        return f"{method} beats the dataset's floor, which is therefore no true floor"
    if over_floor <= 1:
        return f"{method} has reached the floor, so nothing is left to win"
    return (
        f"{_percent(1 - 1 / over_floor)} of the error of {method} is left to win before the floor"
    )


def _percent(fraction: float) -> str:
    value = 100 * fraction
    if 99 < value < 100:
        return f"{np.floor(10 * value) / 10:.1f}%"
    return f"{value:.0f}%" if abs(value) >= 10 else f"{value:.2g}%"
