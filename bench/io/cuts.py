"""The rows that a table's own flags and classes rule out."""

from collections.abc import Sequence

from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io import expressions
from bench.io.layouts import Cut
from bench.io.table import InputTable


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
    for cause, faulty in faults(table, conditions(table, cuts, taken)).items():
        if faulty.all():
            warn(f"{table.source}: all rows are marked alike, so all are kept ({cause})")
        else:
            found[cause] = faulty
    return found


def _applies(table: InputTable, condition: str) -> bool:
    """Not to a column of vectors, nor to one of words where numbers are expected."""
    try:
        return table.evaluate(condition, slice(100), literal=True).ndim == 1
    except InputError:
        return False
