"""The rows that a table's own flags and classes rule out."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, listing, warn
from bench.io.columns import layouts
from bench.io.columns.dropped_rows import DroppedRows
from bench.io.columns.layouts import Cut
from bench.io.tables import expressions
from bench.io.tables.table import InputTable

_JUDGED_ROWS = slice(100_000)


@dataclass(frozen=True)
class Cuts:
    """What one table's columns rule out."""

    conditions: dict[str, str]
    """For each cause of dropping a row, the condition on those that stay."""
    guesses: dict[str, str]
    """For the causes that may be read the wrong way round, their columns."""
    unknown: list[str]
    """The flags that tell rows apart in a way that is not known."""

    @classmethod
    def of(
        cls, table: InputTable, rules: Sequence[Cut], where: str | None, values: Sequence[str] = ()
    ) -> Self:
        """A column that is named in `where` is left to the user, and so are the `values`.

        If those are of one band, the other bands' flags do not count.
        """
        measured = [column for text in values for column in table.columns_in(text)]
        spoken_for = {*measured, *(table.columns_in(where) if where else ())}
        spoken_for.update(_of_other_bands(table, measured))
        known, guessed, guesses = {}, {}, {}
        for rule in rules:
            for column in table.matching(rule.pattern):
                condition = rule.keep.format(expressions.quoted(column))
                if column in spoken_for or not _applies(table, condition):
                    continue
                is_yes_or_no = _is_yes_or_no(table, column)
                if rule.only_yes_or_no and not is_yes_or_no:
                    continue
                spoken_for.add(column)
                cause = f"{rule.cause}, by {column}; a `where` on {column} overrides this"
                if rule.is_guess and is_yes_or_no:
                    guessed[cause], guesses[cause] = condition, column
                else:
                    known[cause] = condition
        in_words = filter(table.is_text, table.matching("|".join(r.pattern for r in rules)))
        flags = [*table.matching(layouts.ANY_FLAG), *in_words]
        flags = [name for name in dict.fromkeys(flags) if name not in spoken_for]
        return cls(known | guessed, guesses, [name for name in flags if _varies(table, name)])

    def faults(self, rows: InputTable) -> dict[str, Array]:
        """For each cause, the rows that fail its condition."""
        conditions = self.conditions.items()
        return {cause: ~rows.evaluate(text, literal=True) for cause, text in conditions}

    def name_unknown(self, source: str) -> None:
        """Warn of the flags that drop nothing."""
        if self.unknown:
            warn(f"{source}: no row was dropped for {listing(self.unknown, 4)}; see `where`")

    def require_plausible(self, dropped: DroppedRows, source: str) -> None:
        """Refuse a guess that has cost more rows than are left."""
        for cause, column in self.guesses.items():
            if dropped.count(cause) > dropped.left:
                name = expressions.quoted(column)
                doubt(
                    "cuts",
                    f"{source}: {column} would rule out most rows, so it may mark the good ones. "
                    f"Say which to use, with `where` '{name} != 0' or `where` '{name} == 0'",
                )


def usual_rows(table: InputTable, flag: str) -> str:
    """A condition on the rows that a flag does not mark, or that have its commonest word."""
    if not table.is_text(flag):
        return f"{expressions.quoted(flag)} == 0"
    words, counts = np.unique(table.text(flag, _JUDGED_ROWS), return_counts=True)
    return f"{expressions.quoted(flag)} == {json.dumps(str(words[counts.argmax()]))}"


def _of_other_bands(table: InputTable, measured: list[str]) -> list[str]:
    """The columns of the bands in which none of these was measured, if any has a band."""
    bands = {name: re.search(layouts.BAND_IN_NAME, name) for name in table.names}
    letters = {name: match["first"] or match["last"] for name, match in bands.items() if match}
    own = {letters[name] for name in measured if name in letters}
    return [name for name, letter in letters.items() if own and letter not in own]


def _is_yes_or_no(table: InputTable, name: str) -> bool:
    values = table.evaluate(expressions.quoted(name), _JUDGED_ROWS, literal=True)
    return bool(np.isin(np.nan_to_num(values), (0, 1)).all())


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
