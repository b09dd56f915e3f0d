"""A table of any format: finding its columns, and reading them as numbers or angles."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, unknown, warn
from bench.core.units import DEGREES_PER
from bench.io.tables import cells, expressions
from bench.io.tables.stored import (
    TEXT_KINDS,
    as_numeric,
    as_text,
    holds_arrays,
    nearly_equal,
    without_single_axes,
)

ALL = slice(None)
HUGE = 1e29
"""Beyond this lie SExtractor's -1e30 and HEALPix's UNSEEN."""
_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)
_QUOTED_CHARACTERS = 80
_OPERATOR = re.compile(r"[-+*/%<>=&|\[(`]")
_UNIT_IN_NAME = re.compile(r"[_ ](?P<unit>rad|radians|h|hr|hours?)$")
_COMPARED_ROWS = slice(100_000)


def plain_name(name: str) -> str:
    """A column's name without case, padding or punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass(frozen=True)
class InputTable:
    """Columns are read only when asked for. Wherever one is named, an expression will do."""

    source: str
    """How messages name it."""
    names: Sequence[str]
    units: Sequence[str]
    length: int
    fetch: Callable[[int, slice], Array]
    """Some rows of the column at an index, as stored."""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    has_points: bool = False
    """Whether it is text in which some column has a decimal point."""
    chunk_rows: int = 1 << 19
    """How many rows to work on at a time."""

    def match(self, usual: Sequence[str]) -> str | None:
        """The column that bears the first of the usual names that any does."""
        for wanted in map(plain_name, usual):
            if wanted in self._by_plain_name:
                return self._by_plain_name[wanted]
        return None

    def matching(self, pattern: str) -> list[str]:
        """The columns whose whole plain name fits a regular expression."""
        return [name for plain, name in self._by_plain_name.items() if re.fullmatch(pattern, plain)]

    def has(self, given: str) -> bool:
        """Whether the user's text is one of the columns, or an expression in them."""
        if self._column_named(given):
            return True
        try:
            names = expressions.parse(given).names
        except InputError:
            return False
        return all(map(self._column_named, names))

    def find(self, given: str | None, usual: Sequence[str], flag: str) -> str:
        """The column or expression that the user gave with `flag`, or else one of a usual name."""
        if given is not None and self.names.count(given.strip()) == 1:
            return given.strip()
        name = self.match(usual) if given is None else self._column_named(given)
        if name is None and given is not None:
            if not _OPERATOR.search(given):
                raise unknown("column", given, self.names, f"{self.source} ({flag})")
            self.evaluate(given.strip(), slice(1), flag=flag)
            return given.strip()
        if name is None:
            raise InputError(
                f"{self.source}: cannot tell which column to use; name it with {flag}. "
                f"Its columns: {listing(self.names)}."
            )
        self._check_twins(name, flag)
        return name

    def one_of(self, candidates: Sequence[str], flag: str) -> str:
        """The only candidate for a role. Several that differ are refused by name."""
        first, *others = candidates
        if not all(self.agree(first, other) for other in others):
            raise InputError(
                f"{self.source}: {' or '.join(candidates)} could be meant; choose with {flag}"
            )
        return self.find(None, [first], flag)

    def agree(self, first: str, second: str) -> bool:
        """Whether two columns hold nearly the same numbers."""
        return nearly_equal(
            self.numbers(first, _COMPARED_ROWS), self.numbers(second, _COMPARED_ROWS)
        )

    def columns_in(self, text: str) -> list[str]:
        """The columns that a name or an expression reads."""
        if column := self._column_named(text):
            return [column]
        return list(filter(None, map(self._column_named, expressions.parse(text).names)))

    def chunks(self, most_rows: int | None = None) -> Iterator["InputTable"]:
        """The table, a few rows at a time."""
        step = max(1, min(self.chunk_rows, most_rows or self.chunk_rows))
        for start in range(0, self.length, step):
            yield self.subset(slice(start, start + step))

    def subset(self, rows: slice | Array, source: str | None = None) -> "InputTable":
        """A table of a slice of the rows, or of those at rising indices."""
        if isinstance(rows, slice):
            chosen: Any = range(self.length)[rows]
        else:
            chosen = rows

        def fetch(index: int, wanted: slice) -> Array:
            own = chosen[wanted]
            if isinstance(own, range):
                return self.fetch(index, slice(own.start, own.stop))
            if not len(own):
                return self.fetch(index, slice(0))
            # The columns of a whole chunk are cut from rows that the file has just given.
            if wanted == ALL:
                return self.fetch(index, ALL)[own]
            return self.fetch(index, slice(own[0], own[-1] + 1))[own - own[0]]

        return replace(self, source=source or self.source, length=len(chosen), fetch=fetch)

    def with_column(self, name: str, expression: str, unit: str = "") -> "InputTable":
        """The table with one more column, which is computed as it is read."""
        return self._extended(name, unit, lambda rows: self.evaluate(expression, rows))

    def with_reader(self, name: str, read: Callable[[slice], Array]) -> "InputTable":
        """The table with one more column, whose rows come from elsewhere."""
        return self._extended(name, "", read)

    def with_constant(self, name: str, value: Any) -> "InputTable":
        """The table with one more column, which has this value in every row."""
        return self._extended(name, "", lambda rows: np.full(len(range(self.length)[rows]), value))

    def evaluate(
        self, text: str, rows: slice = ALL, *, flag: str = "", literal: bool = False
    ) -> Array:
        """An expression's value in each row. Unless `literal`, -999 and its kin are missing."""
        try:
            value = expressions.parse(text).evaluate(_Operands(self, rows, literal))
        except InputError as error:
            cause = str(error).removeprefix(self.source).lstrip(":, ")
            typed = f"{flag} {_shortened(text)!r}".lstrip()
            raise InputError(f"{self.source}: {typed}: {cause}") from None
        if np.ndim(value):
            return value
        return np.full(len(range(self.length)[rows]), value)

    def unit(self, name: str) -> str:
        """A column's unit as the file gives it, or an empty string."""
        if name in self.names:
            return self.units[self.names.index(name)].strip()
        units = {self.unit(column) for column in self.columns_in(name)}
        return units.pop() if len(units) == 1 and expressions.parse(name).keeps_unit else ""

    def raw(self, name: str, rows: slice = ALL) -> Array:
        """A column as it is stored, which may be text."""
        if name in self.names:
            return self.fetch(self.names.index(name), rows)
        return self.evaluate(name, rows)

    def is_scalar(self, name: str) -> bool:
        """Whether a column has one value in a row."""
        return self.raw(name, slice(1)).size == 1

    def is_text(self, name: str) -> bool:
        """Whether a column is stored as text, though that may spell numbers."""
        stored = self.raw(name, slice(1))
        if stored.dtype.kind == "O" and len(stored) and stored[0] is None:
            stored = self.raw(name)
        return stored.dtype.kind in TEXT_KINDS and not holds_arrays(stored)

    def text(self, name: str, rows: slice = ALL) -> Array:
        """A column as strings without padding, which are empty where masked."""
        stored = self.raw(name, rows)
        if stored.dtype.kind == "S" and not np.ma.isMA(stored):
            # Widening each byte decodes Latin-1, many times faster than NumPy's own decoding.
            width = stored.dtype.itemsize
            codes = np.ascontiguousarray(stored).view(np.uint8).astype(np.uint32)
            return np.char.strip(codes.view(f"U{width}"))
        return np.char.strip(as_text(stored).astype(str)).reshape(stored.shape)

    def numbers(self, name: str, rows: slice = ALL) -> Array:
        """A column as floats (float32 stays so), NaN where masked, infinite or huge."""
        return self._numbers(self.raw(name, rows), name)

    def measurements(self, name: str, rows: slice = ALL) -> Array:
        """Like `numbers`, and NaN also for placeholders such as -999."""
        values = self.numbers(name, rows)
        if values.size and not values.min() > max(_PLACEHOLDERS):
            values[np.isin(values, _PLACEHOLDERS)] = np.nan
        return values

    def scalars(self, name: str, rows: slice = ALL, *, placeholders: bool = True) -> Array:
        """A column with one float64 in each row."""
        values = self.measurements(name, rows) if placeholders else self.numbers(name, rows)
        if values.ndim > 1:
            raise InputError(f"{self.source}: {name} holds an array in each row, not one number")
        return values.astype(float, copy=False)

    def degrees(
        self, name: str, rows: slice = ALL, *, right_ascension: bool = False, unit_deg: float = 1.0
    ) -> Array:
        """An angle in degrees: from sexagesimal text, the column's unit, or else `unit_deg`."""
        unit = self._angle_unit(name)
        stored = self.raw(name, rows)
        if stored.dtype.kind in TEXT_KINDS and any(map(cells.is_sexagesimal, as_text(stored))):
            hours = unit.startswith("h") or (right_ascension and unit != "d:m:s")
            try:
                return cells.to_degrees(as_text(stored), hours)
            except ValueError as error:
                raise InputError(f"{self.source}, column {name}: {error}") from None
        return self.scalars(name, rows) * self.degrees_per_unit(name, unit_deg)

    def degrees_per_unit(self, name: str, unit_deg: float = 1.0) -> float:
        """Of a column of angles; `unit_deg` if it has no unit."""
        unit = self._angle_unit(name)
        if unit and unit not in DEGREES_PER:
            raise InputError(f"{self.source}: {name} is in {unit!r}, which is not an angle's unit")
        return DEGREES_PER.get(unit, unit_deg)

    def has_angle_unit(self, name: str) -> bool:
        """Whether the file gives a column the unit of an angle."""
        return bool(self.unit(name)) and self._angle_unit(name) in DEGREES_PER

    def _extended(self, name: str, unit: str, read: Callable[[slice], Array]) -> "InputTable":
        def fetch(index: int, rows: slice) -> Array:
            return self.fetch(index, rows) if index < len(self.names) else read(rows)

        return replace(self, names=[*self.names, name], units=[*self.units, unit], fetch=fetch)

    def _angle_unit(self, name: str) -> str:
        unit = self.unit(name).lower()
        if unit not in DEGREES_PER:
            unit = unit.strip('"')
        suffix = _UNIT_IN_NAME.search(name.lower())
        return unit or (suffix["unit"] if suffix else "")

    @cached_property
    def _by_plain_name(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for name in self.names:
            found.setdefault(plain_name(name), name)
        return found

    def _column_named(self, given: str) -> str | None:
        """Punctuation is ignored only if it cannot be arithmetic: `-e2` is not `e2`."""
        given = given.strip()
        if given in self.names:
            return given
        if not _OPERATOR.search(given):
            return self.match([given])
        typed = given.lower().replace(" ", "")
        for name, unit in zip(self.names, self.units, strict=True):
            spellings = (name, f"{name}({unit})", f"{name}[{unit}]")
            if typed in (spelling.lower().replace(" ", "") for spelling in spellings):
                return name
        return None

    def _check_twins(self, name: str, flag: str) -> None:
        """Refuse a column if another has the same plain name and other values."""
        twins = [i for i, other in enumerate(self.names) if plain_name(other) == plain_name(name)]
        if len(twins) < 2:
            return
        both = " and ".join(repr(self.names[i]) for i in twins)
        first, *others = [self._numbers(self.fetch(i, _COMPARED_ROWS), name) for i in twins]
        if not all(nearly_equal(first, other) for other in others):
            cure = "rename one" if self.names.count(name) > 1 else f"choose with {flag}"
            raise InputError(f"{self.source} has the columns {both}, which differ: {cure}")
        warn(f"{self.source} has the columns {both}, which nearly agree; using {name!r}")

    def _numbers(self, stored: Array, name: str) -> Array:
        try:
            stored = as_numeric(stored, self.has_points)
        except ValueError as error:
            raise InputError(f"{self.source}, column {name}: {error}") from None
        single_precision = stored.dtype.kind == "f" and stored.dtype.itemsize <= 4
        floats = stored.astype(np.float32 if single_precision else np.float64)
        values = without_single_axes(np.asarray(np.ma.filled(floats, np.nan)))
        # The extremes show most columns to be clean, without an array of comparisons.
        if values.size and not -HUGE < values.min() <= values.max() < HUGE:
            values[np.abs(values) >= HUGE] = np.nan
        return values


@dataclass(frozen=True)
class _Operands:
    """Some rows of a table, as an expression reads them."""

    table: InputTable
    rows: slice
    literal: bool

    def is_text(self, name: str) -> bool:
        return self.table.is_text(self._column(name))

    def text(self, name: str) -> Array:
        return self.table.text(self._column(name), self.rows)

    def numbers(self, name: str) -> Array:
        column = self._column(name)
        stored = self.table.raw(column, self.rows)
        is_exact = stored.dtype.kind in ("biu" if self.literal else "b")
        if is_exact and not np.ma.is_masked(stored):
            return without_single_axes(np.asarray(stored))
        if self.table.is_text(column) and (truths := cells.to_truths(self.text(name))) is not None:
            return truths
        read = self.table.numbers if self.literal else self.table.measurements
        return read(column, self.rows)

    def _column(self, name: str) -> str:
        if self.table._column_named(name) is None:
            hint = "Text needs quotes, and a name with punctuation `backticks`."
            raise InputError(f"{unknown('column', name, self.table.names)} {hint}")
        return self.table.find(name, [], "the exact name")


def table_in_memory(
    source: str,
    names: list[str],
    units: list[str],
    columns: list[Array],
    *,
    has_points: bool = False,
) -> InputTable:
    """The table of columns that are already loaded."""

    def fetch(index: int, rows: slice) -> Array:
        return columns[index][rows]

    length = len(columns[0]) if columns else 0
    stripped = [name.strip() for name in names]
    return InputTable(source, stripped, units, length, fetch, has_points=has_points)


def _shortened(text: str) -> str:
    return text if len(text) <= _QUOTED_CHARACTERS else f"{text[:_QUOTED_CHARACTERS]}..."
