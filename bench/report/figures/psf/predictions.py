"""The predictions that a run kept for its report."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.results.layout import overlap_of
from bench.results.standings import TrackResults

MOST_METHODS = 9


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


def are_folds(results: TrackResults, dataset: str) -> bool:
    """Whether a dataset's fields hold out different stars of one exposure."""
    return overlap_of(results.datasets[dataset]) > 0


def kept_predictions(results: TrackResults, dataset: str) -> dict[str, list[Predictions]]:
    """The kept fields of each method, best first. Folds of one exposure are pooled into one."""
    pool = are_folds(results, dataset)
    found = {}
    for method in results.group(dataset).ranked_methods()[:MOST_METHODS]:
        kept = results.arrays(dataset, method)
        if 0 in kept:
            fields = list(kept.values())
            found[method] = (
                [_predictions(_pooled(fields))] if pool else [*map(_predictions, fields)]
            )
    return found


def ellipticity(values: Array, shape_columns: tuple[int, int]) -> Array:
    """e1 + i e2, from the two columns that hold them."""
    first, second = shape_columns
    return values[:, first] + 1j * values[:, second]


def _pooled(folds: list[dict[str, Array]]) -> dict[str, Array]:
    """One field in which each held-out star appears once."""
    names = [name for name in ("asked", "truth", "values", "std") if name in folds[0]]
    joined = {name: np.concatenate([fold[name] for fold in folds]) for name in names}
    _, firsts = np.unique(joined["asked"], axis=0, return_index=True)
    return folds[0] | {name: array[np.sort(firsts)] for name, array in joined.items()}


def _predictions(arrays: dict[str, Array]) -> Predictions:
    return Predictions(
        asked=arrays["asked"],
        truth=arrays["truth"],
        observed=arrays.get("observed", arrays["truth"]),
        values=arrays["values"],
        std=arrays.get("std"),
        columns=list(arrays["columns"]),
        unit=str(arrays["unit"]),
    )
