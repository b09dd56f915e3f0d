"""The column of a table that holds its weights."""

from collections.abc import Sequence

from bench.io.columns import layouts
from bench.io.tables.table import InputTable


def weight_column(table: InputTable, given: str | None, patterns: Sequence[str]) -> str | None:
    """That of `weight`, or else of the first pattern that a column fits; `none` gives None."""
    if given is not None:
        return None if given.strip().lower() == "none" else table.find(given, [], "`weight`")
    for pattern in (*patterns, layouts.SHORT_WEIGHTS):
        if candidates := table.matching(pattern):
            return table.one_of(candidates, "`weight`")
    return None
