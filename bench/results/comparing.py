"""How the methods of one run have changed in another of the same fields."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.results import ranking
from bench.results.groups import Group
from bench.results.merging import joined
from bench.results.outcomes import TRAINING_SECONDS
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.results.scores import OVER_FLOOR, SCORE
from bench.results.standings import TrackResults
from bench.tracks.protocol import FLOOR

WORSE = "worse"
VANISHED = "vanished"
_BETTER = "better"
_SAME = "no significant change"
_GROSS_FACTOR = 2.0
"""A loss that grows so much, or a lead over the null that shrinks so much, needs no statistics."""
_RUINOUS_FACTOR = 4.0
"""Nor does one that grows so much on one of many datasets, where a doubling may be chance."""
_CLEAR_LEAD = 0.1
"""A smaller lead over the null may halve by chance."""
_ONE_SIDED_FACTOR = 1.5
"""Nor does a loss that grows so much, if its falls are negligible beside its rises."""
_NEGLIGIBLE = 0.1
_SHORTEST_SECONDS = 1e-3
_COST_NAMES = {"seconds": "time", TRAINING_SECONDS: "training time", "memory_mb": "memory"}
_NO_CHANGE = (np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class Change:
    """How one method's standing moved on one group of fields.

    Parameters
    ----------
    track, group, method : str
        What was compared. The group is a dataset, a tag or `all`.
    metric : str
        The label of what ranks the group: the score, unless both runs are of format 1.
    old, new : float
        Its value in each run, on the fields that both solved if there are any.
    percent : tuple of float
        The paired change, and the ends of its 95% interval if the fields are enough for one.
    verdict : str
        `worse`, `better`, `within tolerance`, `no significant change`, `too few fields`, or
        `vanished` for a method that the new run lacks.
    over_floor : float
        The new run's ranking loss over the floor's; NaN where the floor is not known.
    floor : float
        The floor's own score, likewise. The null's is 1.
    beats_null : bool
        False if the new result is no better than ignoring the data.
    reason : str
        What has changed beside its loss: the fields that it solves, the gate, or a cost
        that has grown beyond its limit.
    seconds, memory_mb : tuple of float
        The mean time of a job and its peak memory, in the old and in the new run.
    """

    track: str
    group: str
    method: str
    metric: str
    old: float
    new: float
    percent: tuple[float, float, float]
    verdict: str
    over_floor: float = np.nan
    floor: float = np.nan
    beats_null: bool = True
    reason: str = ""
    seconds: tuple[float, float] = (np.nan, np.nan)
    memory_mb: tuple[float, float] = (np.nan, np.nan)


def compare_runs(
    old: str | Path,
    new: str | Path,
    *,
    tolerance: float = 0.0,
    time: float | None = None,
    memory: float | None = None,
) -> list[Change]:
    """Compare two runs of the same fields, method by method.

    A method is `worse` if it no longer solves a field or passes the gate, or if its loss on the
    fields that both runs solved has grown beyond chance. However few those are, so it is if its
    loss has doubled, or has grown by half and fallen on no field, or if its lead over the null has
    halved. On any dataset, a fourfold loss or a doubled error of the map gets a `Change` of its
    own. Where each run has a single
    method on a track, those two are compared whatever their names. The metric that ranks the old
    run ranks both.

    Parameters
    ----------
    old, new : str or Path
        The run folders.
    tolerance : float
        The fraction by which a loss may grow, as 0.05 for 5%, without counting as `worse`.
    time, memory : float, optional
        A method is also `worse` if its time, in a job or in training, or its peak memory grows by
        more than this factor, such as 1.5. A time below a millisecond counts as one.

    Returns
    -------
    list of Change
        One for each method of the old run and each headline group.

    Raises
    ------
    InputError
        If the runs are of different fields, are unfinished, or have no method in common.
    """
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance must be 0 or more, not {tolerance}")
    for name, factor in {"time": time, "memory": memory}.items():
        if factor is not None and not 1 <= factor < np.inf:
            raise InputError(
                f"`{name}` is the largest ratio of new to old, such as 1.5, not {factor}"
            )
    limits = {"seconds": time, TRAINING_SECONDS: time, "memory_mb": memory}
    before = load_run(old)
    after = load_run(new)
    for run in (before, after):
        if run.unrun:
            raise InputError(
                f"{run.folder} is unfinished: {run.unrun} of its jobs have not run. "
                "Run it again, which resumes it."
            )
        if (time or memory) and not run.manifest["workers"]:
            raise InputError(
                f"{run.folder} holds a challenge's standings, whose costs were not measured"
            )
    if (time or memory) and any(
        before.manifest[k] != after.manifest[k] for k in ("machine", "threads")
    ):
        warn(
            "the runs were made on different machines or threads, so their costs may differ by that"
        )
    # Or a new run could choose the metric to which its loss is invisible.
    after.manifest["suite"]["rank_by"] = before.manifest["suite"].get("rank_by")
    after = replace(after)
    # No method's name holds a line break, so these labels are free.
    labels = {(m["track"], m["label"]): f"new\n{m['label']}" for m in _methods(after)}
    changes: list[Change] = []
    for results in joined(before, after, labels).tracks:
        track = results.track.name
        for group in results.headline_groups():
            for was, now in _pairs(before, after, track):
                if now is None:
                    changes += _vanished(results, group, was)
                else:
                    pair = was, labels[track, now]
                    changes += _changed(results, group, pair, now, tolerance, limits)
    if all(change.verdict == VANISHED for change in changes):
        gone = listing(dict.fromkeys(change.method for change in changes))
        cause = f": {gone} vanished" if gone else ""
        raise InputError(f"{old} and {new} have no method in common that solved a field{cause}")
    return changes


def _methods(run: Run) -> list[dict[str, str]]:
    return run.manifest["suite"]["methods"]


def _pairs(before: Run, after: Run, track: str) -> list[tuple[str, str | None]]:
    """Each old method with its new self, or with None."""
    olds = [method["label"] for method in _methods(before) if method["track"] == track]
    news = [method["label"] for method in _methods(after) if method["track"] == track]
    if len(olds) == len(news) == 1:
        return [(olds[0], news[0])]
    return [(label, label if label in news else None) for label in olds]


def _vanished(results: TrackResults, group: Group, method: str) -> Iterator[Change]:
    assert group.ranked_by is not None
    if method in group.methods:
        yield Change(
            track=results.track.name,
            group=group.name,
            method=method,
            metric=results.metric(group.ranked_by).label,
            old=group.mean(method, group.ranked_by),
            new=np.nan,
            percent=_NO_CHANGE,
            verdict=VANISHED,
        )


def _changed(
    results: TrackResults,
    group: Group,
    pair: tuple[str, str],
    name: str,
    tolerance: float,
    limits: dict[str, float | None],
) -> Iterator[Change]:
    """The change in the ranking loss, and then any gross one that this cannot see."""
    assert group.ranked_by is not None
    was, now = pair
    solved_before, solved_now = (_solved(group, method) for method in pair)
    if not (solved_before | solved_now).any():
        return
    reason = _setback(group, pair)
    has_gained = _is_a_gain(group, now, solved_now & ~solved_before)
    common = results.head_to_head(group, pair)
    if group.ranked_by in common.estimates:
        ratio = common.estimates[group.ranked_by].ratio(1, 0)
        verdict = _verdict(common, group.ranked_by, tolerance, has_gained=has_gained)
    else:
        common, ratio, verdict = group, _NO_CHANGE, _BETTER if has_gained else _SAME
    costs = {cost: (common.mean(was, cost), common.mean(now, cost)) for cost in limits}
    reason = "; ".join(filter(None, [reason, *_overruns(costs, limits)]))
    value, low, high = (100 * (factor - 1) for factor in ratio)
    change = Change(
        track=results.track.name,
        group=group.name,
        method=name,
        metric=results.metric(group.ranked_by).label,
        old=common.mean(was, group.ranked_by),
        new=common.mean(now, group.ranked_by),
        percent=(value, low, high),
        verdict=WORSE if reason else verdict,
        over_floor=group.mean(now, OVER_FLOOR),
        floor=group.controls.get(FLOOR, {}).get(SCORE, np.nan),
        beats_null=now not in itertools.compress(group.methods, group.no_better_than_null),
        reason=reason or ("it solves more fields" if has_gained else ""),
        seconds=costs["seconds"],
        memory_mb=costs["memory_mb"],
    )
    yield change
    yield from _gross_changes(results, group, pair, change, tolerance)


def _overruns(
    costs: dict[str, tuple[float, float]], limits: dict[str, float | None]
) -> Iterator[str]:
    """In words, each cost that has grown beyond its limit."""
    for cost, (old, new) in costs.items():
        limit = limits[cost]
        if limit and new > limit * max(old, _SHORTEST_SECONDS):
            growth = f"{new / old:.3g} times what it was"
            yield f"its {_COST_NAMES[cost]} is {growth}, and {limit:g} is allowed"


def _gross_changes(
    results: TrackResults, group: Group, pair: tuple[str, str], change: Change, tolerance: float
) -> Iterator[Change]:
    """A change of its own for each error that has grown grossly on one dataset."""
    unbounded = [loss for loss in group.losses if not results.metric(loss).is_share]
    factors = dict.fromkeys(unbounded, _RUINOUS_FACTOR)
    factors |= dict.fromkeys(results.track.calibrated_by, _GROSS_FACTOR)
    jobs = results.jobs[results.jobs["dataset"].isin(group.datasets)]
    for name, factor in factors.items():
        is_told = name in group.losses and change.verdict == WORSE
        if is_told or name not in jobs:
            continue
        metric = results.metric(name)
        errors = jobs.pivot(index=["dataset", "field"], columns="method", values=name)
        losses = errors.reindex(columns=list(pair)).dropna().apply(metric.loss)
        means = losses.groupby("dataset").mean()
        growth = (means[pair[1]] / means[pair[0]]).dropna()
        if growth.max() > max(factor, 1 + tolerance):
            dataset = growth.idxmax()
            old, new = means.loc[dataset]
            where = f"its {metric.label} has grown so on {dataset}"
            yield Change(
                track=change.track,
                group=change.group,
                method=change.method,
                metric=metric.label,
                old=old,
                new=new,
                percent=(100 * (growth[dataset] - 1), np.nan, np.nan),
                verdict=WORSE,
                reason=where if len(group.datasets) > 1 else "",
            )


def _solved(group: Group, method: str) -> Array:
    if method not in group.methods:
        return np.zeros(group.fields, bool)
    return np.isfinite(group.field_losses[:, group.methods.index(method)])


def _is_a_gain(group: Group, method: str, fields: Array) -> bool:
    """Whether there are such fields, and its answers to them clearly lead the null's."""
    if not fields.any():
        return False
    losses = group.field_losses[fields, group.methods.index(method)]
    return not losses.sum() > (1 - _CLEAR_LEAD) * group.null_losses[fields].sum()


def _setback(group: Group, pair: tuple[str, str]) -> str:
    """What makes the new method worse whatever its loss; empty if nothing does."""
    was, now = pair
    if lost := np.count_nonzero(_solved(group, was) & ~_solved(group, now)):
        return f"it no longer solves {lost} of the fields"
    if now in group.gate_faults and was not in group.gate_faults:
        return f"it now fails the gate, as {group.gate_faults[now]}"
    return ""


def _verdict(common: Group, metric: str, tolerance: float, *, has_gained: bool) -> str:
    """From the standings of the old and the new method, on the fields that both have solved."""
    estimate = common.estimates[metric]
    old, new = estimate.metric.loss(estimate.value)
    order = np.array([0, 1] if old <= new else [1, 0])
    lesser, greater = min(old, new), max(old, new)
    if greater - lesser <= ranking.ROUNDING * greater:
        return _BETTER if has_gained else _SAME
    if new < old and has_gained:
        return _BETTER
    winner, loser = common.field_losses[:, order].T
    gaps = loser - winner
    is_one_sided = -np.sum(gaps, where=gaps < 0) <= _NEGLIGIBLE * np.sum(gaps, where=gaps > 0)
    factor = _ONE_SIDED_FACTOR if is_one_sided else _GROSS_FACTOR
    has_lost_its_lead = 1 - lesser > max(_CLEAR_LEAD, _GROSS_FACTOR * (1 - greater))
    if not (greater > factor * lesser or (metric == SCORE and has_lost_its_lead)):
        if not estimate.has_interval.all():
            return "too few fields"
        if not ranking.wins(estimate, order)[0, 1]:
            return _SAME
    if new < old:
        return _BETTER
    return WORSE if new > (1 + tolerance) * old else "within tolerance"
