"""How the expressions for g1 and g2 depend on a catalogue's own two components."""

import contextlib
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.tables.table import InputTable, plain_name, table_in_memory

_STEP = 0.125
_TOLERANCE = 1e-4


class Component(NamedTuple):
    """The column that an expression takes a shape from, and what it does to that."""

    column: str
    element: int
    """Which of the numbers in the column's cells."""
    sign: int
    """1 or -1; 0 if the expression scales the shape by anything else."""


def component_in(table: InputTable, text: str) -> Component:
    """Of all that an expression reads, the shape is what gives it the most scatter.

    So biases and corrections may be added in any order, under any name.
    """
    if text in table.names or not table.length:
        return Component(text, 0, 1)
    names = list(dict.fromkeys(table.columns_in(text)))
    stored = {name: table.raw(name) for name in names}
    unchanged = _evaluated(table, text, stored)
    found = [(-1.0, Component(names[0] if names else "", 0, 0))]
    for name in names:
        # Text and flags, which an expression may test, are no shapes.
        with contextlib.suppress(InputError):
            values = table.measurements(name).astype(float)
            for element, own in enumerate(values.reshape(len(values), -1).T):
                raised = values.copy()
                raised.reshape(len(values), -1)[:, element] += _STEP
                slopes = (_evaluated(table, text, stored | {name: raised}) - unchanged) / _STEP
                known = np.isfinite(slopes) & np.isfinite(own)
                if slopes[known].any():
                    scatter = np.abs(slopes[known]).mean() * own[known].std()
                    found.append((scatter, Component(name, element, _sign(slopes[known]))))
    return max(found, key=lambda candidate: candidate[0])[1]


def are_swapped(first: Component, second: Component) -> bool:
    """Whether g1 comes from the catalogue's second component, and g2 from its first."""
    if first.column == second.column:
        return first.element > second.element
    letters = zip(plain_name(first.column), plain_name(second.column), strict=False)
    return {pair for pair in letters if pair[0] != pair[1]} == {("2", "1")}


def _evaluated(table: InputTable, text: str, columns: dict[str, Array]) -> Array:
    """The expression's values in a table of these columns alone."""
    names = list(columns)
    units = [table.unit(name) for name in names]
    cells = list(columns.values())
    alone = table_in_memory(table.source, names, units, cells, has_points=table.has_points)
    return alone.scalars(text)


def _sign(slopes: Array) -> int:
    """1 or -1 if every slope is that, and otherwise 0."""
    fitting = (sign for sign in (1, -1) if np.allclose(slopes, sign, atol=_TOLERANCE))
    return next(fitting, 0)
