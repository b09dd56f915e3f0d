"""The referee's figures and ranks on every dataset and metric, for a web page's script to draw."""

import math
from typing import Any

import numpy as np

from bench.report import leaderboard
from bench.report.naming import colour_of
from bench.results.groups import Group
from bench.results.outcomes import TRAINING_SECONDS
from bench.results.standings import TrackResults

COSTS = ("seconds", "memory_mb", TRAINING_SECONDS)
_MOST_CELLS = 120_000
"""A figure of one method on one group takes about 35 bytes."""


def standings(results: TrackResults) -> dict[str, Any]:
    """As plain values for JSON. Of very many datasets, the later ones are left out."""
    names = [group.name for group in results.headline_groups()]
    names = list(dict.fromkeys([*names, *results.datasets]))
    most = max(1, _MOST_CELLS // (len(results.methods) * len(results.group("all").estimates)))
    groups = [g for g in map(results.group, names[:most]) if g.ranked_by and g.methods]
    if len(results.datasets) == 1:
        groups = groups[:1]
    raced = {method for group in groups for method in group.methods}
    metrics = dict.fromkeys(name for group in groups for name in group.estimates)
    return {
        "name": results.track.name,
        "colours": [
            [method, colour_of(results, method)] for method in results.methods if method in raced
        ],
        "metrics": {name: _metric(results, name) for name in metrics},
        "groups": [_group(results, group) for group in groups],
        "leftOut": len(names[most:]),
        "hasFront": results.times_are_ours,
        "marks": leaderboard.MARKS,
    }


def _metric(results: TrackResults, name: str) -> dict[str, Any]:
    metric = results.metric(name)
    best = {-np.inf: "lowest", np.inf: "highest"}.get(metric.best or 0, metric.best)
    return {"label": metric.label, "meaning": metric.meaning, "best": best, "isCost": name in COSTS}


def _group(results: TrackResults, group: Group) -> dict[str, Any]:
    rows = [_row(results, group, index) for index in group.order()]
    controls = [
        {
            "method": name,
            "about": about,
            "values": {k: [_short(v)] for k, v in values.items() if np.isfinite(v)},
        }
        for name, (about, values) in leaderboard.unranked(results, group).items()
    ]
    return {
        "name": group.name,
        "place": leaderboard.place(group),
        "fields": group.fields,
        "noun": group.noun,
        "rankedBy": group.ranked_by,
        "loss": " or ".join(results.metric(name).loss_label for name in group.losses),
        "note": leaderboard.MEANS_DIFFER if len(group.datasets) > 1 else "",
        "columns": leaderboard.shown_metrics(results, group),
        "rows": rows,
        "controls": controls,
    }


def _row(results: TrackResults, group: Group, index: int) -> dict[str, Any]:
    """Each of its `values` is the mean, the ends of the interval, and the rank by that metric."""
    method = group.methods[index]
    values = {
        name: [*map(_short, group.lookup(method, name)), _short(group.ranks(name)[index])]
        for name, estimate in group.estimates.items()
        if np.isfinite(estimate.value[index]) or name == group.ranked_by
    }
    return {
        "method": method,
        "about": "tuned" if "settings" in results.methods[method] else "",
        "marks": leaderboard.marks_of(group, index),
        "fault": group.gate_faults.get(method, ""),
        "solved": int(group.solved[index]),
        "isUseful": bool(group.is_useful[index]),
        "values": values,
    }


def _short(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None
