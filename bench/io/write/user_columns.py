"""Handing a user's own columns on to a table of results, so that identifiers survive."""

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from bench.core.errors import warn
from bench.io.tables.table import InputTable, plain_name
from bench.io.write.writers import can_hold_arrays

_SUFFIX = "_in"
"""For a column whose name a result has taken."""


def carry_over(
    source: InputTable, result: Table, *, without: Collection[str], out: str | Path | None
) -> None:
    """Append the source's other columns, as far as the format of `out` can hold them."""
    names = enumerate(source.names)
    append([_column(source, index) for index, name in names if name not in without], result, out)


def plain_table(source: InputTable) -> Table:
    """All its columns and plain keywords, in a form that a file can hold."""
    plain = {k: v for k, v in source.keywords.items() if isinstance(v, str | int | float)}
    table = Table(meta=plain)
    append([_column(source, index) for index in range(len(source.names))], table, None)
    return table


def append(columns: Iterable[Column], result: Table, out: str | Path | None) -> None:
    """Append columns under their own names, unless a result has taken those. Text has no arrays."""
    taken = {plain_name(name) for name in result.colnames}
    for column in columns:
        name = column.name
        if column.dtype.kind == "O":
            warn(f"the column {name} holds lists of no fixed size, and is left out of the result")
            continue
        if column.ndim > 1 and out is not None and not can_hold_arrays(Path(out)):
            continue
        while plain_name(name) in taken:
            name += _SUFFIX
        taken.add(plain_name(name))
        result[name] = column


def _column(source: InputTable, index: int) -> Column:
    name = source.names[index]
    stored = source.fetch(index, slice(None))
    if source.is_text(name):
        return Column(source.text(name), name)
    kind = MaskedColumn if np.ma.is_masked(stored) else Column
    native = stored.astype(stored.dtype.newbyteorder("="))
    return kind(native, name, unit=source.units[index].strip() or None)
