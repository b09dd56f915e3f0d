"""Who won, in words."""

import numpy as np

from bench.report import expectations, scaling
from bench.report.blocks import rounded
from bench.report.leaderboard import place
from bench.results import ranking
from bench.results.standings import Group, TrackResults


def verdicts(results: TrackResults) -> list[str]:
    """A sentence for each ladder of sizes and each headline group, and one on the claims."""
    groups = results.headline_groups()
    if not groups:
        return ["No method finished a field, so there is no ranking."]
    return [
        *scaling.verdicts(results),
        *(verdict(results, group) for group in groups),
        *expectations.tally(results),
    ]


def verdict(results: TrackResults, group: Group) -> str:
    """Who wins in a group, by how much, and whether the lead is significant."""
    assert group.ranked_by is not None
    estimate, ranks = group.estimates[group.ranked_by], group.ranks(group.ranked_by)
    label = results.metric(group.ranked_by).label
    first, *others = group.order()
    best, where = group.methods[first], place(group)
    if not group.finished[first]:
        return f"{where}, no method finished a field."
    if not others:
        return (
            f"{where}, {best} is the only method, with {label} = {rounded(estimate.value[first])}."
        )
    second = others[0]
    if (group.finished[second], group.failed[second]) != (
        group.finished[first],
        group.failed[first],
    ):
        return f"{where}, {best} wins: no other method finished as many fields."
    tied = [group.methods[i] for i in others if ranks[i] == 1]
    if tied:
        cause = "cannot be told apart" if estimate.resamples is not None else "are equal"
        names = f"{', '.join([best, *tied[:-1]])} and {tied[-1]}"
        return f"{where}, {names} share first place: in {label} they {cause}."
    excess, high, low = (100 * (1 - ratio) for ratio in estimate.ratio(first, second))
    lead = f"its {label} is {_percent(excess)}% below that of {group.methods[second]}"
    if np.isnan(low):
        return (
            f"{where}, {best} leads: {lead}, but the fields are too few for an interval "
            f"({ranking.MIN_FIELDS} are needed), so the lead may be chance."
        )
    interval = f"95% interval {_percent(low)}% to {_percent(high)}%"
    return f"{where}, {best} wins: {lead}, a significant lead ({interval})."


def _percent(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
