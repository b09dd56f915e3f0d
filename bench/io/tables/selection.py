"""Which rows of a table are used (`where`), and which belong together (`by`)."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.tables import cells, expressions
from bench.io.tables.table import ALL, InputTable

Names = str | Sequence[str] | None
"""Columns: a list, or one string with commas."""
Value = bool | int | float | str | None
"""A cell, in a form that is the same whatever the file's format. None is a missing one."""
Rows = slice | Array
"""All rows, or those at rising indices."""
_LARGEST_EXACT_FLOAT = 2.0**53


@dataclass(frozen=True)
class Group:
    """The rows that have these values in these columns. Without columns, all rows."""

    columns: tuple[str, ...] = ()
    values: tuple[Value, ...] = ()

    @property
    def label(self) -> str:
        """As in `IFNUM=0`."""
        return ",".join(f"{c}={v}" for c, v in zip(self.columns, self.values, strict=True))

    def part_of(self, table: InputTable, rows: Rows) -> InputTable:
        """These rows as a table whose messages name the group."""
        return table.subset(rows, f"{table.source} ({self.label})") if self.columns else table


def split_names(names: Names) -> list[str]:
    """The columns or expressions in a flag's value."""
    if names is None:
        return []
    return expressions.split_list(names) if isinstance(names, str) else list(names)


def satisfying(table: InputTable, condition: str) -> Array:
    """Whether each row meets the condition of `where`."""
    parts = []
    for chunk in table.chunks():
        holds = chunk.evaluate(condition, flag="`where`", literal=True)
        if holds.ndim > 1:
            raise InputError(
                f"`where` {condition!r} has several values in a row; pick one, as in g[0]"
            )
        if holds.dtype != bool:
            raise InputError(f"`where` {condition!r} is no condition; compare it, as in x == 0")
        parts.append(holds)
    return np.concatenate(parts)


def selected(table: InputTable, condition: str | None) -> InputTable:
    """The rows that meet the condition, of which there must be some."""
    return table if condition is None else table.subset(required_rows(table, condition))


def required_rows(table: InputTable, condition: str) -> Array:
    """The indices of those rows."""
    rows = np.flatnonzero(satisfying(table, condition))
    if not len(rows):
        raise InputError(f"{table.source}: no row has {condition}")
    return rows


def grouping_columns(table: InputTable, by: Names) -> list[str]:
    """The columns of `by`; `none` asks for no groups."""
    names = split_names(by)
    if [name.lower() for name in names] == ["none"]:
        return []
    return [table.find(name, [], "`by`") for name in names]


def groups(table: InputTable, columns: Sequence[str]) -> dict[Group, Rows]:
    """The rows of each group, in order of their values."""
    found = cases(table, columns)
    limits.GROUPS.enforce(len(found), f"{table.source}, by {','.join(columns)}")
    return {Group(tuple(columns), values): found[values] for values in in_order(found)}


def in_order(keys: Iterable[tuple[Value, ...]]) -> list[tuple[Value, ...]]:
    """Numbers first, then text, then missing values."""

    def rank(value: Value) -> tuple[int, Any]:
        return (2, 0) if value is None else (isinstance(value, str), value)

    return sorted(keys, key=lambda values: [rank(value) for value in values])


def cases(table: InputTable, names: Sequence[str | None]) -> dict[tuple[Value, ...], Rows]:
    """The rows of each combination of values in these columns. None is a column of None."""
    codes = np.zeros((), np.int64)
    keys: list[tuple[Value, ...]] = [()]
    for name in names:
        values, own_codes = _coded(table, name)
        codes = codes * len(values) + own_codes
        used = np.zeros(1, int)
        if codes.ndim:
            used, codes = np.unique(codes, return_inverse=True)
        keys = [(*keys[code // len(values)], values[code % len(values)]) for code in used.tolist()]
    if len(keys) == 1:
        return {keys[0]: ALL}
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes))
    return dict(zip(keys, np.split(order, ends[:-1]), strict=True))


def distinct(table: InputTable, name: str) -> list[Value]:
    """The values in a column."""
    values, _ = _coded(table, name)
    return values


def described(table: InputTable, names: Sequence[str]) -> Iterator[tuple[tuple[Value, ...], Rows]]:
    """Like `cases`, for what may be a column or a keyword, which SDFITS treats alike."""
    columns = [table.match([name]) for name in names]
    keywords = [as_value(table.keywords.get(name)) for name in names]
    for values, rows in cases(table, columns).items():
        sources = zip(columns, values, keywords, strict=True)
        yield tuple(value if column else keyword for column, value, keyword in sources), rows


def numbers_of(table: InputTable, names: Sequence[str], default: float = np.nan) -> Array:
    """In each row, the first of these columns or keywords that the table has."""
    for name in names:
        if column := table.match([name]):
            return table.scalars(column, placeholders=False)
        value = as_value(table.keywords.get(name))
        if isinstance(value, int | float):
            return np.full(table.length, float(value))
    return np.full(table.length, default)


def as_value(cell: Any) -> Value:
    """So that 101, 101.0 and "101" are one value."""
    if isinstance(cell, bytes):
        cell = cell.decode("latin-1")
    if isinstance(cell, str):
        cell = cell.strip()
        if re.fullmatch(r"[-+]?\d{1,30}", cell):
            return int(cell)
        if not re.fullmatch(r"[-+]?\d*\.\d+|[-+]?\d+\.", cell):
            return None if cells.is_blank(cell) else cell
        cell = float(cell)
    if isinstance(cell, float) and not math.isfinite(cell):
        return None
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _LARGEST_EXACT_FLOAT:
        return int(cell)
    return cell if isinstance(cell, bool | int | float) else None


def _coded(table: InputTable, name: str | None) -> tuple[list[Value], Array]:
    """A column's distinct values, and which of them each row has; a single 0 if all agree."""
    nothing = np.zeros((), np.int64)
    if name is None or not table.length:
        return [None], nothing
    stored = table.raw(name)
    if stored.size != table.length:
        raise InputError(f"{table.source}: {name} holds an array in each row, not one value")
    if stored.dtype.kind == "O" or np.ma.is_masked(stored):
        stored = table.text(name)
    stored = np.asarray(stored).ravel()
    uniques, codes = stored[:1], nothing
    if (stored != stored[0]).any():
        uniques, codes = np.unique(stored, return_inverse=True)
    if uniques.dtype.kind == "f" and uniques.dtype.itemsize == 4:
        # The shortest decimal, as the file's author typed it.
        uniques = uniques.astype(str).astype(float)
    places: dict[Value, int] = {}
    merged = [places.setdefault(as_value(cell), len(places)) for cell in uniques.tolist()]
    return list(places), np.array(merged)[codes]
