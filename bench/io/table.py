"""A table of any format: finding its columns, and reading them as numbers or angles."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, unknown, warn
from bench.core.units import DEGREES_PER
from bench.io import cells

ALL = slice(None)
_HUGE = 1e29
"""Beyond this lie SExtractor's -1e30 and HEALPix's UNSEEN."""
_WEIGHTS = ("weight", "weights", "w", "wt", "lensfit_weight")
_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)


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
            if found := [name for name in self.names if plain_name(name) == wanted]:
                return found[0]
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
        twins = [i for i, other in enumerate(self.names) if plain_name(other) == plain_name(name)]
        if len(twins) > 1:
            both = " and ".join(repr(self.names[i]) for i in twins)
            first, *others = (self._numbers(i, slice(100_000)) for i in twins)
            if not all(_agree(first, other) for other in others):
                cure = "rename one" if Counter(self.names)[name] > 1 else f"choose with {flag}"
                raise InputError(f"{self.source} has the columns {both}, which differ: {cure}")
            warn(f"{self.source} has the columns {both}, which nearly agree; using {name!r}")
        return name

    def weight_column(self, given: str | None) -> str | None:
        """The column named with --weight, or one of a usual name; `none` asks for equal weights."""
        if given is None and self.match(_WEIGHTS) is None:
            return None
        if given is not None and given.lower() == "none":
            return None
        return self.find(given, _WEIGHTS, "--weight")

    def unit(self, name: str) -> str:
        return self.units[self.names.index(name)].strip()

    def raw(self, name: str, rows: slice = ALL) -> Array:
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
        values = (self.measurements if placeholders else self.numbers)(name, rows)
        if values.ndim > 1:
            raise InputError(f"{self.source}: {name} holds an array in each row, not one number")
        return values.astype(float, copy=False)

    def degrees(self, name: str, rows: slice = ALL, *, right_ascension: bool = False) -> Array:
        """An angle in degrees, from the column's unit or from sexagesimal text."""
        unit = self.unit(name).lower().strip('"')
        suffix = re.search(r"[_ ](rad|radians|h|hr|hours?)$", name.lower())
        unit = unit or (suffix[1] if suffix else "")
        stored = self.raw(name, rows)
        if stored.dtype.kind in "OSU" and any(map(cells.is_sexagesimal, _text(stored))):
            hours = unit.startswith("h") or (right_ascension and unit != "d:m:s")
            try:
                return cells.to_degrees(_text(stored), hours)
            except ValueError as error:
                raise InputError(f"{self.source}, column {name}: {error}") from None
        if unit and unit not in DEGREES_PER:
            raise InputError(f"{self.source}: {name} is in {unit!r}, which is not an angle's unit")
        return self.scalars(name, rows) * DEGREES_PER.get(unit, 1.0)

    def _numbers(self, index: int, rows: slice) -> Array:
        stored = self.fetch(index, rows)
        try:
            if stored.dtype.kind == "O" and len(stored) and isinstance(stored[0], np.ndarray):
                stored = np.stack(list(stored))
            if stored.dtype.kind in "OSU":
                stored = cells.to_numbers(_text(stored), self.has_points)
            if stored.dtype.kind not in "biuf":
                raise ValueError(f"it holds {stored.dtype.name}, not real numbers")
        except ValueError as error:
            raise InputError(f"{self.source}, column {self.names[index]}: {error}") from None
        single = stored.dtype.kind == "f" and stored.dtype.itemsize <= 4
        values = np.ma.filled(stored.astype(np.float32 if single else np.float64), np.nan)
        values = np.asarray(values).reshape(len(values), *(n for n in values.shape[1:] if n != 1))
        if values.size and not -_HUGE < values.min() <= values.max() < _HUGE:
            values[np.abs(values) >= _HUGE] = np.nan
        return values


def _text(stored: Array) -> Array:
    words = (c.decode("latin-1") if isinstance(c, bytes) else c for c in stored.ravel().tolist())
    return np.array(["" if word is None else str(word) for word in words], dtype=object)


def _agree(first: Array, second: Array) -> bool:
    if first.shape != second.shape or not (both := np.isfinite(first + second)).any():
        return False
    return bool(np.quantile(np.abs(first - second)[both], 0.9) <= 0.01 * first[both].std())
