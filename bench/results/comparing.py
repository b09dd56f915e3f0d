"""How the methods of one run have changed in another of the same fields."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.errors import InputError
from bench.results.merging import joined
from bench.results.runs import load_run


@dataclass(frozen=True)
class Change:
    """How one method's ranking metric moved on one group of fields.

    Parameters
    ----------
    track, group, method : str
        What was compared. The group is a dataset, a tag or `all`.
    metric : str
        The label of the metric that ranks the group.
    old, new : float
        Its value in each run.
    percent : tuple of float
        The paired change, and the ends of its 95% interval if the fields are enough for one.
    verdict : str
        `worse`, `better`, `no significant change` or `too few fields`.
    """

    track: str
    group: str
    method: str
    metric: str
    old: float
    new: float
    percent: tuple[float, float, float]
    verdict: str


def compare_runs(old: str | Path, new: str | Path) -> list[Change]:
    """The changes of the methods that both runs have. Solving fewer fields is `worse`.

    Where each run has a single method on a track, those two are compared whatever their names.

    Parameters
    ----------
    old, new : str or Path
        Run folders of the same fields.

    Returns
    -------
    list of Change
        One for each method and headline group.
    """
    before, after = load_run(old), load_run(new)
    labels = {
        (m["track"], m["label"]): f"new\n{m['label']}" for m in after.manifest["suite"]["methods"]
    }
    changes = []
    for results in joined(before, after, labels).tracks:
        name = results.track.name
        olds, news = (
            [m["label"] for m in r.manifest["suite"]["methods"] if m["track"] == name]
            for r in (before, after)
        )
        pairs = (
            [(olds[0], news[0])]
            if len(olds) == len(news) == 1
            else [(m, m) for m in olds if m in news]
        )
        for group in results.headline_groups():
            assert group.ranked_by is not None
            estimate, label = (
                group.estimates[group.ranked_by],
                results.metric(group.ranked_by).label,
            )
            for was, now in pairs:
                both = was, labels[name, now]
                solved = [
                    group.finished[group.methods.index(m)] if m in group.methods else 0
                    for m in both
                ]
                values = [group.lookup(method, group.ranked_by)[0] for method in both]
                ratio, verdict = (np.nan,) * 3, "worse" if solved[1] < solved[0] else "better"
                if solved[0] == solved[1] == 0:
                    continue
                if solved[0] == solved[1]:
                    first, second = map(group.methods.index, both)
                    ratio, verdict = estimate.ratio(second, first), "no significant change"
                    if np.isnan(ratio[1]) and values[0] != values[1]:
                        verdict = "too few fields"
                    elif estimate.worse(second, first) or estimate.worse(first, second):
                        verdict = "worse" if estimate.worse(second, first) else "better"
                percent = (100 * (ratio[0] - 1), 100 * (ratio[1] - 1), 100 * (ratio[2] - 1))
                changes.append(
                    Change(name, group.name, now, label, values[0], values[1], percent, verdict)
                )
    if not changes:
        raise InputError(f"{old} and {new} have no method in common that solved a field")
    return changes
