"""The rows that a table's own flags and classes rule out."""

from collections.abc import Sequence

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io import expressions, layouts
from bench.io.layouts import Cut
from bench.io.table import InputTable

_JUDGED_ROWS = slice(100_000)


def conditions(
    table: InputTable, cuts: Sequence[Cut], taken: Sequence[str | None]
) -> dict[str, str]:
    """For each cause of dropping a row, the condition on those that stay.

    A column that the user has put to use, in `--where` or as a value, is left to them.
    """
    spoken_for = {column for text in taken if text for column in table.columns_in(text)}
    found = {}
    for cut in cuts:
        for column in table.matching(cut.pattern):
            if column in spoken_for:
                continue
            spoken_for.add(column)
            condition = cut.keep.format(expressions.quoted(column))
            if _applies(table, condition):
                found[f"{cut.cause}, by {column}; a --where on {column} overrides this"] = condition
    return found


def faults(table: InputTable, by_cause: dict[str, str]) -> dict[str, Array]:
    """For each cause, the rows that fail its condition."""
    return {cause: ~table.evaluate(text, literal=True) for cause, text in by_cause.items()}


def telling_faults(
    table: InputTable, cuts: Sequence[Cut], taken: Sequence[str | None]
) -> dict[str, Array]:
    """The faults of a whole table. One that every row has says nothing about any, but is named."""
    found = {}
    by_cause = conditions(table, cuts, taken)
    for cause, faulty in faults(table, by_cause).items():
        if faulty.all():
            warn(f"{table.source}: all rows are marked alike, so all are kept ({cause})")
        else:
            found[cause] = faulty
    warn_of_unused_flags(table, [*taken, *by_cause.values()])
    return found


def warn_of_unused_flags(table: InputTable, taken: Sequence[str | None]) -> None:
    """Name the flags whose meaning is not known, if they tell rows apart."""
    used = {column for text in taken if text for column in table.columns_in(text)}
    names = [name for name in table.matching(layouts.ANY_FLAG) if name not in used]
    if varied := [name for name in names if _varies(table, name)]:
        warn(f"{table.source}: no row was dropped for {listing(varied, 4)}; see --where")


def _varies(table: InputTable, name: str) -> bool:
    cells = table.raw(name, _JUDGED_ROWS)
    if cells.dtype.kind in "biuf":
        cells = np.nan_to_num(np.ma.filled(cells, 0))
    else:
        cells = table.text(name, _JUDGED_ROWS)
    return bool((cells != cells[:1]).any())


def _applies(table: InputTable, condition: str) -> bool:
    """Not to a column of vectors, nor to one of words where numbers are expected."""
    try:
        return table.evaluate(condition, slice(100), literal=True).ndim == 1
    except InputError:
        return False
