"""Noticing, from the stars themselves, that a table mixes several PSFs under an unknown name."""

import numpy as np
from scipy.spatial import KDTree

from bench.apply.stars.read.positions import Plane, plane_positions
from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.io.columns import layouts
from bench.io.tables.table import InputTable

_JUDGED_ROWS = 3000
_MOST_JUDGED_COLUMNS = 100
_FEWEST_PAIRS = 15
_FEWEST_STARS_A_GROUP = 6
_LEAST_MIXED_SHARE = 0.2
"""Groups that lie side by side, as chips do, have few nearest neighbours in another."""
_CLEAR_RATIO = 3.0


def require_one_psf(table: InputTable, plane: Plane, values: list[str]) -> None:
    """Refuse a table in which some label parts neighbouring stars whose values are far apart."""
    if table.length < 2 * _FEWEST_PAIRS:
        return
    sample = table.subset(np.arange(0, table.length, table.length // _JUDGED_ROWS + 1))
    positions = plane_positions(sample, plane)
    numbers = np.column_stack([sample.scalars(name) for name in values])
    rows = np.flatnonzero(np.isfinite(np.hstack([positions, numbers])).all(axis=1))
    if len(rows) < 2 * _FEWEST_PAIRS:
        return
    _, nearest = KDTree(positions[rows]).query(positions[rows], 2)
    first, second = rows[nearest.T]
    steps = np.abs(numbers[first] - numbers[second])
    used = {column for text in (plane.x, plane.y, *values) for column in table.columns_in(text)}
    used.update(table.matching(f"{layouts.ANY_FLAG}|{layouts.CLASSIFIERS}"))
    parting = []
    for name in [name for name in table.names if name not in used][:_MOST_JUDGED_COLUMNS]:
        if np.size(sample.raw(name, slice(1))[0]) == 1:
            labels = sample.text(name).ravel()
            is_label = _FEWEST_STARS_A_GROUP * len(set(labels)) <= len(labels)
            if is_label and _parts(steps, labels[first] != labels[second]):
                parting.append(name)
    if parting:
        raise InputError(
            f"{table.source}: neighbouring stars differ far more where {listing(parting, 3)} "
            f"differs. Take each group alone with {argument('by', parting[0])}, or pool them "
            "with `by='none'`"
        )


def _parts(steps: Array, is_mixed: Array) -> bool:
    if min(is_mixed.sum(), (~is_mixed).sum()) < _FEWEST_PAIRS:
        return False
    across, within = (np.median(steps[pairs], axis=0) for pairs in (is_mixed, ~is_mixed))
    return bool(is_mixed.mean() > _LEAST_MIXED_SHARE and (across > _CLEAR_RATIO * within).any())
