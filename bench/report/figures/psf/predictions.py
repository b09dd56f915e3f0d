"""The predictions that a run kept for its report."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.results.standings import TrackResults

_MOST_METHODS = 9


@dataclass(frozen=True)
class Predictions:
    """A method's predictions on one field, beside the truth."""

    asked: Array
    truth: Array
    observed: Array
    """The truth as an ordinary star would measure it."""
    values: Array
    std: Array | None
    columns: list[str]
    unit: str


def kept_predictions(
    results: TrackResults, dataset: str, pool: bool
) -> dict[str, list[Predictions]]:
    """The kept fields of each method, best first. Folds of one exposure are pooled into one."""
    group = results.group(dataset)
    found = {}
    for method in (group.methods[i] for i in group.order()[:_MOST_METHODS]):
        kept = results.arrays(dataset, method)
        if 0 not in kept:
            continue
        fields = list(kept.values())
        if pool:
            names = [name for name in ("asked", "truth", "values", "std") if name in kept[0]]
            pooled = {name: np.concatenate([f[name] for f in fields]) for name in names}
            once = np.sort(np.unique(pooled["asked"], axis=0, return_index=True)[1])
            fields = [kept[0] | {name: array[once] for name, array in pooled.items()}]
        found[method] = [
            Predictions(
                f["asked"],
                f["truth"],
                f.get("observed", f["truth"]),
                f["values"],
                f.get("std"),
                list(f["columns"]),
                str(f["unit"]),
            )
            for f in fields
        ]
    return found
