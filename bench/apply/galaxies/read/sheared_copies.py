"""Metacalibration's sheared copies, and the response that they measure.

A component's response is its mean over the copies sheared by +0.01, less that over those sheared
by -0.01, over 0.02. Copies that are rows pass the same cuts as the galaxies, and so the response
includes that of the selection.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.io.columns import layouts
from bench.io.tables import selection
from bench.io.tables.table import InputTable

CAUSE = "sheared copies"
_LABELS = {*layouts.UNSHEARED, *layouts.SHEARED[0], *layouts.SHEARED[1]}
_JUDGED_ROWS = slice(100)
Measure = Callable[[InputTable], tuple[Array, Array]]
"""From rows to the complex shapes and the weights of those that are usable."""


def step_column(table: InputTable) -> str | None:
    """The column that labels the copies, if they are rows. Its name or its labels tell."""
    named = table.matching(layouts.SHEAR_STEPS)
    for name in filter(table.is_text, [*named, *table.names]):
        labels = set(_labels(table, name, _JUDGED_ROWS).ravel())
        if name in named or (labels and labels <= _LABELS):
            return name
    return None


def _labels(table: InputTable, step: str, rows: slice = slice(None)) -> Array:
    words, word_of_row = np.unique(table.text(step, rows), return_inverse=True)
    return np.char.lower(words)[word_of_row]


def are_copies(rows: InputTable, step: str | None) -> Array:
    """Whether each row is one."""
    if step is None:
        return np.zeros(rows.length, bool)
    return ~np.isin(_labels(rows, step), layouts.UNSHEARED)


def selected(table: InputTable, step: str | None, where: str | None) -> InputTable:
    """The rows of `where`, with their copies even if it asks for the unsheared rows alone."""
    if step is None or where is None or step not in table.columns_in(where):
        return selection.selected(table, where)
    labels = map(str, selection.distinct(table, step))
    unsheared = [label for label in labels if label.lower() in layouts.UNSHEARED]
    label = min(unsheared, default=layouts.UNSHEARED[0])

    def fetch(index: int, rows: slice) -> Array:
        stored = table.fetch(index, rows)
        return np.full(len(stored), label) if table.names[index] == step else stored

    return table.subset(selection.required_rows(replace(table, fetch=fetch), where))


def response_of_rows(table: InputTable, step: str, measure: Measure) -> Array | None:
    """That of each component; None if some copies are absent."""
    sums = np.zeros((2, 2, 2))
    for chunk in table.chunks():
        labels = _labels(chunk, step)
        for axis, side in np.ndindex(2, 2):
            rows = np.flatnonzero(labels == layouts.SHEARED[axis][side])
            if len(rows):
                shapes, weights = measure(chunk.subset(rows))
                component = shapes.imag if axis else shapes.real
                sums[axis, side] += weights @ component, weights.sum()
    if not sums[..., 1].all():
        return None
    plus, minus = (sums[..., 0] / sums[..., 1]).T
    return (plus - minus) / (2 * layouts.SHEAR_STEP)


def response_expressions(table: InputTable, shape: str, element: str, axis: int) -> list[str]:
    """For copies that are columns, such as `mcal_g1_1p`: each row's response, if there are any."""
    stem = re.sub(rf"_({'|'.join(layouts.UNSHEARED)})$", "", shape, flags=re.IGNORECASE)
    plus, minus = (table.match([f"{stem}_{label}"]) for label in layouts.SHEARED[axis])
    if not (plus and minus):
        return []
    return [f"(`{plus}`{element} - `{minus}`{element}) / {2 * layouts.SHEAR_STEP}"]
