"""A user's stars, from a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.apply.stars.positions import Plane, find_plane, has_positions, plane_positions
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io import shape_columns
from bench.io.dropped_rows import usable_rows
from bench.io.reader import read_table
from bench.io.table import InputTable

Names = str | Sequence[str] | None
"""Columns: a list, or one string with commas."""

# If more of a column is impossible, its name means something else: a temperature or a percentage.
_MOST_IMPOSSIBLE_SHARE = 0.3


@dataclass(frozen=True)
class Stars:
    """The usable rows of a star table.

    Parameters
    ----------
    positions : ndarray, (n, 2)
        In a plane, in the unit `plane.unit`. Positions on the sky are projected stereographically
        about their middle, in arcseconds, with x to the west and y to the north.
    values : ndarray, (n, k)
        NaN where one value of a star was dropped.
    errors : ndarray, (n, k), or None
        The values' standard errors, if any were asked for.
    columns : tuple of k str
        The names of the value columns.
    units : tuple of k str
        Their units, each empty where the table gives none.
    plane : Plane
        The names `x` and `y` of the position columns and the positions' `unit`; on the sky, also
        their `frame` and the `origin` of the projection, in degrees.
    profile : str, optional
        That which `bench fit` fitted, if it wrote the table.
    """

    positions: Array
    values: Array
    errors: Array | None
    columns: tuple[str, ...]
    units: tuple[str, ...]
    plane: Plane
    profile: str | None = None


def read_stars(
    source: str | Path,
    *,
    x: str | None = None,
    y: str | None = None,
    values: Names = None,
    errors: Names = None,
    like: InputTable | None = None,
) -> Stars:
    """Read stars. Missing and impossible values are dropped, and counted in a warning.

    A star that lacks one value keeps its others. A value whose error is not positive is dropped.

    Parameters
    ----------
    source : str or Path
        A table of stars in any format; `"file.fits[2]"` chooses among several.
    x, y : str, optional
        The columns of the position, in a plane or on the sky. By default, those with usual names.
    values : str or sequence of str, optional
        The columns of the values, as a list or joined by commas. By default, the ellipticity, the
        size and a Moffat's beta, where they have usual names.
    errors : str or sequence of str, optional
        The columns of the values' standard errors, one for each and in the same order. They are
        never guessed.
    like : InputTable, optional
        A second table, as `interpolate` reads its targets. Of several usual pairs of position
        columns, one that it also has is preferred.

    Returns
    -------
    Stars
        The stars that have a position and at least one value.

    Raises
    ------
    InputError
        If the columns are unknown or ambiguous, one has no usable value, or all stars are at one
        point.
    """
    table = read_table(source, lambda table: has_positions(table, x) and _has_values(table, values))
    plane = find_plane(table, x, y, like)
    positions = plane_positions(table, plane)
    columns = _value_columns(table, values)
    numbers = np.column_stack([_plausible(table, name) for name in columns])
    sigmas = None
    cause = "NaN, empty, a placeholder or impossible"
    if errors:
        sigmas = _read_errors(table, errors, columns)
        numbers[~(sigmas > 0)] = np.nan
        cause += ", or no positive error"

    finite = np.isfinite(numbers)
    usable = np.isfinite(positions).all(axis=1) & finite.any(axis=1)
    keep = usable_rows({cause: ~usable}, table.source)
    _report_lone_gaps(finite[keep], columns, cause, table.source)
    extent = np.ptp(positions[keep], axis=0)
    if not extent.any():
        raise InputError(f"{table.source}: all stars are at one point, so no field can be made")
    return Stars(
        positions=positions[keep],
        values=numbers[keep],
        errors=None if sigmas is None else sigmas[keep],
        columns=tuple(columns),
        units=tuple(table.unit(name) for name in columns),
        plane=plane,
        profile=table.keywords.get("PROFILE"),
    )


def _split(names: Names) -> list[str]:
    if names is None:
        return []
    items = names.split(",") if isinstance(names, str) else names
    return [name for name in items if name.strip()]


def _has_values(table: InputTable, values: Names) -> bool:
    return all(table.match([name]) for name in _split(values)) and len(table.names) > 2


def _value_columns(table: InputTable, values: Names) -> list[str]:
    named = [table.find(name, [], "--values") for name in _split(values)]
    columns = named or _usual_values(table)
    if len(set(columns)) < len(columns):
        raise InputError(f"--values names a column twice: {listing(columns)}")
    return columns


def _usual_values(table: InputTable) -> list[str]:
    """The columns of the ellipticity, the size and a Moffat's beta, as far as there are any."""
    candidates: list[Sequence[str]] = []
    if pair := shape_columns.usual_pair(table.names):
        candidates += [[table.names[index]] for index in pair]
    if table.match(shape_columns.SIZES):
        candidates.append(shape_columns.SIZES)
    if table.match(["beta"]) and table.match(["fwhm"]):
        candidates.append(["beta"])
    if not candidates:
        # Given no name to look for, `find` raises the error that asks for --values.
        candidates.append([])
    return [table.find(None, names, "--values") for names in candidates]


def _plausible(table: InputTable, name: str) -> Array:
    """A column, NaN where a size is not positive or an ellipticity is far above 1."""
    values = table.scalars(name)
    if shape_columns.is_size(name):
        impossible = values <= 0
    elif shape_columns.is_component(name):
        impossible = np.abs(values) > shape_columns.LARGEST
    else:
        return values
    are_few = impossible.mean() < _MOST_IMPOSSIBLE_SHARE
    are_one_placeholder = len(np.unique(values[impossible])) == 1
    if are_few or are_one_placeholder:
        values[impossible] = np.nan
    return values


def _read_errors(table: InputTable, errors: Names, value_columns: list[str]) -> Array:
    columns = [table.find(name, [], "--errors") for name in _split(errors)]
    if len(columns) != len(value_columns):
        raise InputError(f"--errors needs a column for each of {listing(value_columns)}")
    return np.column_stack([table.scalars(name) for name in columns])


def _report_lone_gaps(finite: Array, columns: list[str], cause: str, source: str) -> None:
    """Warn of values missing from stars that are kept, and refuse a column that has none."""
    for name, present in zip(columns, finite.T, strict=True):
        if not present.any():
            raise InputError(f"{source}: {name} has no usable value")
        if not present.all():
            warn(f"{source}: dropped {name} alone in {(~present).sum()} rows ({cause})")
