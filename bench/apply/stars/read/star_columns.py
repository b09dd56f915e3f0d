"""Which columns of a star table hold the values, and which set its stars apart."""

from collections.abc import Sequence

import numpy as np

from bench.apply.stars.read.positions import Plane, plane_positions
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io.columns import layouts, shape_columns
from bench.io.columns.shape_columns import Owner
from bench.io.tables import selection
from bench.io.tables.expressions import quoted
from bench.io.tables.selection import Names
from bench.io.tables.table import InputTable

_OWNERS = ({Owner.SOURCE, Owner.STAR}, {Owner.PSF})
"""`psf_e1` is taken for a star's shape only where the table has no other."""
_MOST_ELEMENTS = 500
_FEWEST_STARS_PER_EXPOSURE = 3
_OVERLAID_AREA = 1.5
"""Chips lie on top of each other if their areas add up to this many times the whole."""


def value_columns(table: InputTable, values: Names) -> list[str]:
    """Those that the user named, or else the ellipticity, the size and a Moffat's beta."""
    named = _elements(table, values, "`values`")
    columns = named or _usual_values(table)
    if len(set(columns)) < len(columns):
        raise InputError(f"`values` names a column twice: {listing(columns)}")
    return columns


def error_columns(table: InputTable, errors: Names, values: list[str]) -> list[str]:
    """Those that the user named, if any."""
    columns = _elements(table, errors, "`errors`")
    if columns and len(columns) != len(values):
        raise InputError(f"`errors` needs a column for each of {listing(values)}")
    return columns


def vector_columns(table: InputTable, values: Names) -> dict[str, list[str]]:
    """Those among `values` that hold a vector in each row, and the names of their elements."""
    found = {table.find(name, [], "`values`") for name in selection.split_names(values)}
    elements = {name: _elements(table, [name], "`values`") for name in found}
    return {name: parts for name, parts in elements.items() if parts != [name]}


def covariate_columns(
    table: InputTable, names: Names, values: Sequence[str] = ()
) -> tuple[str, ...]:
    """Those that the user named, if any."""
    columns = _elements(table, names, "`covariates`")
    if both := [name for name in columns if name in values]:
        raise InputError(f"{both[0]} is interpolated, so it cannot be a covariate too")
    return tuple(columns)


def covariates_of(table: InputTable, columns: Sequence[str]) -> Array | None:
    """(rows, columns), NaN where missing; None without columns."""
    if not columns:
        return None
    for name in columns:
        if not table.has(name):
            raise InputError(f"{table.source} lacks the covariate {name}; it is needed there too")
    numbers = np.column_stack([table.scalars(table.find(n, [], "`covariates`")) for n in columns])
    for name, missing in zip(columns, np.isnan(numbers).sum(axis=0), strict=True):
        if missing == table.length:
            raise InputError(f"{table.source}: the covariate {name} has no usable value")
        if missing:
            warn(f"{table.source}: {missing} rows lack {name}, and count as average in it")
    return numbers


def _elements(table: InputTable, names: Names, flag: str) -> list[str]:
    """The named columns, each vector among them as its elements."""
    columns = []
    for name in (table.find(name, [], flag) for name in selection.split_names(names)):
        shape = table.numbers(name, slice(1)).shape[1:] if name in table.names else ()
        if len(shape) > 1 or np.prod(shape) > _MOST_ELEMENTS:
            raise InputError(
                f"{table.source}: {flag} takes vectors of up to {_MOST_ELEMENTS} numbers, but "
                f"{name} has the shape {shape}; for images of stars see bench model"
            )
        columns += [f"{quoted(name)}[{index}]" for index in range(shape[0])] if shape else [name]
    return columns


def separating_columns(table: InputTable, plane: Plane, targets: InputTable | None) -> list[str]:
    """The columns whose groups have a PSF or a plane of their own: exposure, filter and chip."""
    columns = []
    for pattern in (layouts.EXPOSURES, layouts.FILTERS):
        labels = [name for name in table.matching(pattern) if _is_label(table, name)]
        found = [n for n in labels if _varies(table, n) or _has_others(table, n, targets)]
        shared = [name for name in found if targets and targets.match([name])]
        columns += sorted(shared or found)[:1]
    if plane.may_restart:
        chips = [name for name in table.matching(layouts.CHIPS) if _is_label(table, name, 1)]
        columns += [name for name in sorted(chips) if _restarts(table, name, plane, targets)][:1]
    return columns


def _usual_values(table: InputTable) -> list[str]:
    pair = shape_columns.choose_pair(table, _OWNERS, layouts.STAR_LAYOUTS, "`values`")
    columns = [pair.first, pair.second] if pair else []
    if size := shape_columns.size_beside(table, pair):
        columns.append(size)
    if size == "T" and table.match(["fwhm"]) and shape_columns.second_moments(table):
        columns.append("fwhm")
    if table.match(["beta"]) and table.match(["fwhm"]):
        columns.append("beta")
    if not columns:
        raise InputError(
            f"{table.source}: cannot tell which column to use{shape_columns.passed_over(table)}; "
            f"name it with `values`. Its columns: {listing(table.names)}."
        )
    # A name that is typed exactly would skip the check for twins, such as `T` beside `t`.
    return [table.find(None, [c], "`values`") if table.match([c]) else c for c in columns]


def _is_label(table: InputTable, name: str, fewest: int = _FEWEST_STARS_PER_EXPOSURE) -> bool:
    """A column of this name may also hold a measurement, such as each star's exposure time."""
    if not table.is_scalar(name):
        return False
    return len(selection.distinct(table, name)) * fewest <= table.length


def _varies(table: InputTable, name: str) -> bool:
    return len(selection.distinct(table, name)) > 1


def _has_others(table: InputTable, name: str, targets: InputTable | None) -> bool:
    """Whether positions are wanted in a group that has no stars."""
    column = targets.match([name]) if targets else None
    if targets is None or column is None:
        return False
    return not set(selection.distinct(targets, column)) <= set(selection.distinct(table, name))


def _restarts(table: InputTable, chip: str, plane: Plane, targets: InputTable | None) -> bool:
    if not _varies(table, chip):
        return _has_others(table, chip, targets)
    positions = plane_positions(table, plane)

    def area(rows: selection.Rows) -> float:
        own = positions[rows]
        own = own[np.isfinite(own).all(axis=1)]
        return float(np.ptp(own, axis=0).prod()) if len(own) else 0.0

    chips_area = sum(map(area, selection.cases(table, [chip]).values()))
    return chips_area > _OVERLAID_AREA * area(slice(None))
