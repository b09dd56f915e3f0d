"""How the expressions for g1 and g2 depend on a catalogue's own two components."""

import re
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.io import shape_columns
from bench.io.table import InputTable

_Term = tuple[str, int]
"""A column, and which of the numbers in its cells."""


def mixing(table: InputTable, g1: str, g2: str) -> Array:
    """The 2 x 2 matrix that takes the catalogue's components to g1 and g2.

    It is the identity for plain columns, and shows where the user has negated or swapped them.
    """
    slopes = [_slopes(table, text) for text in (g1, g2)]
    for pair in shape_columns.pairs_in(table):
        if pair.owner is not shape_columns.Owner.SOURCE:
            continue
        terms = [*_slopes(table, pair.first), *_slopes(table, pair.second)]
        matrix = np.array([[own.get(term, 0.0) for term in terms] for own in slopes])
        if matrix.any(axis=1).all():
            return matrix
    # Names that are no shape's do not say which component they hold.
    return np.diag([next(iter(own.values()), 1.0) for own in slopes])


def is_scaled(table: InputTable, text: str) -> bool:
    """Whether a component was multiplied or divided by anything but a sign."""
    if text in table.names or not re.search(r"[*/]", text):
        return False
    if len(set(table.columns_in(text))) > 1:
        return True
    return [abs(slope) for slope in _slopes(table, text).values()] != [1]


def _slopes(table: InputTable, text: str) -> dict[_Term, float]:
    """By how much an expression grows as each number that it depends on goes from 0 to 1."""
    shapes = {name: table.numbers(name, slice(1)).shape[1:] for name in table.columns_in(text)}

    def value(raised: _Term | None) -> float:
        def fetch(index: int, _: slice) -> Array:
            name = table.names[index]
            cell = np.zeros((1, *shapes[name]))
            if raised and raised[0] == name:
                cell.flat[raised[1]] = 1
            return cell

        return float(replace(table, length=1, fetch=fetch).scalars(text)[0])

    terms = [(name, n) for name, shape in shapes.items() for n in range(int(np.prod(shape)))]
    slopes = {term: round(value(term) - value(None), 9) for term in terms}
    return {term: slope for term, slope in slopes.items() if slope and np.isfinite(slope)}
