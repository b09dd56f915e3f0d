"""How the methods of one run have changed in another of the same fields."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.errors import InputError, listing
from bench.results import ranking
from bench.results.groups import Group
from bench.results.merging import joined
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.results.scores import OVER_FLOOR, SCORE
from bench.results.standings import TrackResults
from bench.tracks.controls import FLOOR

WORSE = "worse"
VANISHED = "vanished"
_GROSS_FACTOR = 2.0
"""A loss that grows so much, or a lead over the null that shrinks so much, needs no statistics."""
_CLEAR_LEAD = 0.1
"""A smaller lead over the null may halve by chance."""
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
        Its value in each run.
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


def compare_runs(old: str | Path, new: str | Path, *, tolerance: float = 0.0) -> list[Change]:
    """Compare two runs of the same fields, method by method.

    A method is `worse` if it solves fewer fields, if its loss has grown beyond chance, or, however
    few the fields, if its loss has doubled or its lead over the null has halved. So it is if its
    `rmse` or `map_rmse` has doubled, which then gets a `Change` of its own. Where each run has a
    single method on a track, those two are compared whatever their names.

    Parameters
    ----------
    old, new : str or Path
        The run folders.
    tolerance : float
        The fraction by which a loss may grow, as 0.05 for 5%, without counting as `worse`.

    Returns
    -------
    list of Change
        One for each method of the old run and each headline group.

    Raises
    ------
    InputError
        If the runs are of different fields, or have no method in common.
    """
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance must be 0 or more, not {tolerance}")
    before = load_run(old)
    after = load_run(new)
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
                    changes += _changed(results, group, pair, now, tolerance)
                    changes += _miscalibrated(results, group, pair, now, tolerance)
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
    results: TrackResults, group: Group, pair: tuple[str, str], name: str, tolerance: float
) -> Iterator[Change]:
    assert group.ranked_by is not None
    was, now = pair
    solved = dict(zip(group.methods, group.fields - group.unmeasured, strict=True))
    gained = solved.get(now, 0) - solved.get(was, 0)
    if gained:
        ratio = _NO_CHANGE
        is_worse = gained < 0 or _has_grossly_lost(group, group.ranked_by, pair)
        verdict = WORSE if is_worse else "better"
    elif solved.get(now, 0):
        indices = [group.methods.index(was), group.methods.index(now)]
        ratio = group.estimates[group.ranked_by].ratio(*indices[::-1])
        verdict = _verdict(group, indices, tolerance)
    else:
        return
    value, low, high = (100 * (factor - 1) for factor in ratio)
    marked = [
        method
        for method, mark in zip(group.methods, group.no_better_than_null, strict=True)
        if mark
    ]
    yield Change(
        track=results.track.name,
        group=group.name,
        method=name,
        metric=results.metric(group.ranked_by).label,
        old=group.mean(was, group.ranked_by),
        new=group.mean(now, group.ranked_by),
        percent=(value, low, high),
        verdict=verdict,
        over_floor=group.mean(now, OVER_FLOOR),
        floor=group.controls.get(FLOOR, {}).get(SCORE, np.nan),
        beats_null=now not in marked,
    )


def _miscalibrated(
    results: TrackResults, group: Group, pair: tuple[str, str], name: str, tolerance: float
) -> Iterator[Change]:
    """A gross error of scale, which the ranking loss cannot see."""
    metric = results.track.calibrated_by
    if metric is None or metric in group.losses or not _has_grossly_lost(group, metric, pair):
        return
    old, new = (group.mean(method, metric) for method in pair)
    if new > (1 + tolerance) * old:
        yield Change(
            track=results.track.name,
            group=group.name,
            method=name,
            metric=results.metric(metric).label,
            old=old,
            new=new,
            percent=(100 * (new / old - 1) if old else np.inf, np.nan, np.nan),
            verdict=WORSE,
        )


def _has_grossly_lost(group: Group, metric: str, pair: tuple[str, str]) -> bool:
    if metric not in group.estimates:
        return False
    means = np.array([group.mean(method, metric) for method in pair])
    old, new = group.estimates[metric].metric.loss(means)
    return bool(new > old and _is_gross(old, new, is_score=metric == SCORE))


def _verdict(group: Group, indices: list[int], tolerance: float) -> str:
    """For the old and the new self of a method, which solved as many fields."""
    assert group.ranked_by is not None
    estimate = group.estimates[group.ranked_by]
    old, new = estimate.metric.loss(estimate.value[indices])
    chance = ranking.chances(estimate, np.array(indices))[0, 1]
    if chance == 1:
        return "no significant change"
    if not _is_gross(min(old, new), max(old, new), is_score=group.ranked_by == SCORE):
        if np.isnan(estimate.shares[:, indices]).any():
            return "too few fields"
        if chance >= ranking.SIGNIFICANCE:
            return "no significant change"
    if new < old:
        return "better"
    return WORSE if new > (1 + tolerance) * old else "within tolerance"


def _is_gross(better: float, worse: float, is_score: bool) -> bool:
    lead = 1 - better
    has_lost_its_lead = is_score and lead > _CLEAR_LEAD and _GROSS_FACTOR * (1 - worse) < lead
    return has_lost_its_lead or worse > _GROSS_FACTOR * better
