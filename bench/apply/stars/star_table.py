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


@dataclass(frozen=True)
class Stars:
    """The usable rows of a star table."""

    positions: Array
    values: Array
    """(n, k), NaN where one value of a star was dropped."""
    errors: Array | None
    columns: tuple[str, ...]
    units: tuple[str, ...]
    plane: Plane
    profile: str | None = None
    """That which `bench fit` fitted, if it wrote the table."""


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

    Of several usual pairs of position columns, one that the table `like` also has is preferred.
    """
    table = read_table(source, lambda t: has_positions(t, x) and _has_values(t, values))
    plane = find_plane(table, x, y, like)
    positions = plane_positions(table, plane)
    columns = [table.find(name, [], "--values") for name in _split(values)] or _usual_values(table)
    if len(set(columns)) < len(columns):
        raise InputError(f"--values names a column twice: {listing(columns)}")
    numbers = np.column_stack([_plausible(table, name) for name in columns])
    sigmas = None
    if errors:
        named = [table.find(name, [], "--errors") for name in _split(errors)]
        if len(named) != len(columns):
            raise InputError(f"--errors needs a column for each of {listing(columns)}")
        sigmas = np.column_stack([table.scalars(name) for name in named])
        numbers[~(sigmas > 0)] = np.nan

    finite = np.isfinite(numbers)
    usable = np.isfinite(positions).all(axis=1) & finite.any(axis=1)
    cause = "NaN, empty, a placeholder or impossible" + (", or no positive error" if errors else "")
    keep = usable_rows({cause: ~usable}, table.source)
    for name, present in zip(columns, finite[keep].T, strict=True):
        if not present.any():
            raise InputError(f"{table.source}: {name} has no usable value")
        if not present.all():
            warn(f"{table.source}: dropped {name} alone in {(~present).sum()} rows ({cause})")
    if not np.ptp(positions[keep], axis=0).any():
        raise InputError(f"{table.source}: all stars are at one point, so no field can be made")
    return Stars(
        positions[keep],
        numbers[keep],
        None if sigmas is None else sigmas[keep],
        tuple(columns),
        tuple(table.unit(name) for name in columns),
        plane,
        table.keywords.get("PROFILE"),
    )


def _split(names: Names) -> list[str]:
    items = names.split(",") if isinstance(names, str) else names or []
    return [name for name in items if name.strip()]


def _has_values(table: InputTable, values: Names) -> bool:
    return all(table.match([name]) for name in _split(values)) and len(table.names) > 2


def _usual_values(table: InputTable) -> list[str]:
    shape = [table.names[index] for index in shape_columns.usual_pair(table.names) or ()]
    usual = [[name] for name in shape] + (
        [shape_columns.SIZES] if table.match(shape_columns.SIZES) else []
    )
    usual += [["beta"]] if table.match(["beta"]) and table.match(["fwhm"]) else []
    return [table.find(None, names, "--values") for names in usual or [[]]]


def _plausible(table: InputTable, name: str) -> Array:
    """A column, NaN where a size is not positive or an ellipticity is far above 1."""
    values = table.scalars(name)
    shape = shape_columns.is_component(name)
    impossible = (
        values <= 0
        if shape_columns.is_size(name)
        else shape & (np.abs(values) > shape_columns.LARGEST)
    )
    # Where they are many, the name means something else: a temperature, or a percentage.
    if impossible.mean() < 0.3 or len(np.unique(values[impossible])) == 1:
        values[impossible] = np.nan
    return values
