"""A table of any format: finding its columns, and reading them as numbers or angles."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, unknown, warn
from bench.core.units import DEGREES_PER
from bench.io import cells

ALL = slice(None)
HUGE = 1e29
"""Beyond this lie SExtractor's -1e30 and HEALPix's UNSEEN."""
_WEIGHTS = ("weight", "weights", "w", "wt", "lensfit_weight")
_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)
_TEXT_KINDS = "OSU"
_UNIT_IN_NAME = re.compile(r"[_ ](?P<unit>rad|radians|h|hr|hours?)$")

# Two columns agree if, in their first rows, most differences are a small share of the scatter.
_COMPARED_ROWS = slice(100_000)
_AGREEING_SHARE = 0.9
_AGREEMENT_SIGMAS = 0.01


def plain_name(name: str) -> str:
    """A column's name without case, padding or punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass(frozen=True)
class InputTable:
    """Columns are addressed by name, and read only when asked for."""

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

    def match(self, usual: Sequence[str]) -> str | None:
        """The column that bears the first of the usual names that any does."""
        for wanted in map(plain_name, usual):
            for name in self.names:
                if plain_name(name) == wanted:
                    return name
        return None

    def find(self, given: str | None, usual: Sequence[str], flag: str) -> str:
        """The column that the user named with `flag`, or else one of a usual name."""
        if given is not None and self.names.count(given.strip()) == 1:
            return given.strip()
        name = self.match(usual if given is None else [given])
        if name is None and given is not None:
            raise unknown("column", given, self.names, f"{self.source} ({flag})")
        if name is None:
            raise InputError(
                f"{self.source}: cannot tell which column to use; name it with {flag}. "
                f"Its columns: {listing(self.names)}."
            )
        self._check_twins(name, flag)
        return name

    def weight_column(self, given: str | None) -> str | None:
        """The column named with --weight, or one of a usual name; `none` asks for equal weights."""
        if given is None and self.match(_WEIGHTS) is None:
            return None
        if given is not None and given.lower() == "none":
            return None
        return self.find(given, _WEIGHTS, "--weight")

    def unit(self, name: str) -> str:
        """A column's unit as the file gives it, or an empty string."""
        return self.units[self.names.index(name)].strip()

    def raw(self, name: str, rows: slice = ALL) -> Array:
        """A column as it is stored, which may be text."""
        return self.fetch(self.names.index(name), rows)

    def numbers(self, name: str, rows: slice = ALL) -> Array:
        """A column as floats (float32 stays so), NaN where masked, infinite or huge."""
        return self._numbers(self.names.index(name), rows)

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

    def degrees(self, name: str, rows: slice = ALL, *, right_ascension: bool = False) -> Array:
        """An angle in degrees, from the column's unit or from sexagesimal text."""
        unit = self.unit(name).lower().strip('"')
        if not unit and (suffix := _UNIT_IN_NAME.search(name.lower())):
            unit = suffix["unit"]
        stored = self.raw(name, rows)
        if stored.dtype.kind in _TEXT_KINDS and any(map(cells.is_sexagesimal, _text(stored))):
            hours = unit.startswith("h") or (right_ascension and unit != "d:m:s")
            try:
                return cells.to_degrees(_text(stored), hours)
            except ValueError as error:
                raise InputError(f"{self.source}, column {name}: {error}") from None
        if unit and unit not in DEGREES_PER:
            raise InputError(f"{self.source}: {name} is in {unit!r}, which is not an angle's unit")
        return self.scalars(name, rows) * DEGREES_PER.get(unit, 1.0)

    def _check_twins(self, name: str, flag: str) -> None:
        """Refuse a column if another has the same plain name and other values."""
        twins = [i for i, other in enumerate(self.names) if plain_name(other) == plain_name(name)]
        if len(twins) < 2:
            return
        both = " and ".join(repr(self.names[i]) for i in twins)
        first, *others = [self._numbers(i, _COMPARED_ROWS) for i in twins]
        if not all(_agree(first, other) for other in others):
            cure = "rename one" if self.names.count(name) > 1 else f"choose with {flag}"
            raise InputError(f"{self.source} has the columns {both}, which differ: {cure}")
        warn(f"{self.source} has the columns {both}, which nearly agree; using {name!r}")

    def _numbers(self, index: int, rows: slice) -> Array:
        stored = self.fetch(index, rows)
        try:
            stored = _numeric(stored, self.has_points)
        except ValueError as error:
            raise InputError(f"{self.source}, column {self.names[index]}: {error}") from None
        single_precision = stored.dtype.kind == "f" and stored.dtype.itemsize <= 4
        floats = stored.astype(np.float32 if single_precision else np.float64)
        values = np.asarray(np.ma.filled(floats, np.nan))
        cell_shape = [length for length in values.shape[1:] if length != 1]
        values = values.reshape(len(values), *cell_shape)
        # The extremes show most columns to be clean, without an array of comparisons.
        if values.size and not -HUGE < values.min() <= values.max() < HUGE:
            values[np.abs(values) >= HUGE] = np.nan
        return values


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


def _numeric(stored: Array, has_points: bool) -> Array:
    """A column in a dtype of real numbers. Raises `ValueError` with the cause."""
    if stored.dtype.kind == "O" and len(stored) and isinstance(stored[0], np.ndarray):
        stored = np.stack(list(stored))
    if stored.dtype.kind in _TEXT_KINDS:
        stored = cells.to_numbers(_text(stored), has_points)
    if stored.dtype.kind not in "biuf":
        raise ValueError(f"it holds {stored.dtype.name}, not real numbers")
    return stored


def _text(stored: Array) -> Array:
    """Every cell as a string, which is empty for a masked one."""
    texts = []
    for cell in stored.ravel().tolist():
        if isinstance(cell, bytes):
            texts.append(cell.decode("latin-1"))
        else:
            texts.append("" if cell is None else str(cell))
    return np.array(texts, dtype=object)


def _agree(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    both_finite = np.isfinite(first + second)
    if not both_finite.any():
        return False
    differences = np.abs(first - second)[both_finite]
    tolerance = _AGREEMENT_SIGMAS * first[both_finite].std()
    return bool(np.quantile(differences, _AGREEING_SHARE) <= tolerance)
