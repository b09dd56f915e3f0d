"""A user's stars, interpolated to other positions."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, Table

from bench.apply import grouping
from bench.apply.described import ResultTable
from bench.apply.methods import Maker, Method, answer_required
from bench.apply.stars.read import star_columns
from bench.apply.stars.read.catalogue import Stars, StarTable, one_group, read_stars
from bench.apply.stars.read.positions import (
    Plane,
    counterpart_plane,
    positions_in,
    read_position_table,
)
from bench.apply.stars.writing import write_with_loci
from bench.core import calls
from bench.core.arguments import argument, check_options, refuse
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting, doubt, is_accepted
from bench.core.errors import InputError, listing, warn, warn_of_loss
from bench.discovery.registry import Paths
from bench.io.columns.dropped_rows import usable_rows
from bench.io.columns.sky_columns import SkyColumns, frame_keywords
from bench.io.memory import given
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names
from bench.io.tables.table import InputTable
from bench.io.write import outputs, provenance
from bench.io.write.user_columns import carry_over
from bench.io.write.writers import can_hold_arrays, table_format
from bench.science.psf.wild import wild_stars
from bench.tracks.protocol import answer_of
from bench.tracks.psf import TRACK
from bench.tracks.psf.contract import StarField

_MOST_WILD_SHARE = 0.2
_COLUMN_SUFFIXES = {"values": "", "std": "_std"}
"""For each array of an answer."""
Predictor = Callable[[Group, InputTable], Table]
"""From a group and the rows at which it is wanted, to a table of its values there."""


@consenting
def interpolate(
    stars: Source,
    at: Source,
    *,
    by: Names = None,
    method: Method = "gp",
    plugins: Paths = (),
    out: str | Path | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **reading: Any,
) -> ResultTable:
    """Interpolate the values of a table of stars to other positions.

    Missing, impossible and wild values are dropped, and rows that repeat one star are averaged.
    Each is counted in a warning, and so are positions far outside the stars.

    Parameters
    ----------
    stars : Stars, path or table
        What `read_stars` gives or takes.
    at : path, table or SkyCoord
        The positions wanted, in columns like the stars'. Angles and frames on the sky are
        converted.
    by : str or sequence of str, optional
        The columns whose groups are each taken alone; `"none"` pools all rows. By default, the
        exposure and the filter, and the chip if positions start again on each.
    method : str, class or instance, optional
        An interpolator.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A table to write, whose format follows its extension. By default nothing is written. If
        sources were left out as no stars, a PNG beside it shows which.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **reading
        The options of `read_stars`, such as `values`, `errors` and `covariates`.

    Returns
    -------
    ResultTable
        A row for each of `at`, in its order: the position, the values under their own names and
        units, `NAME_std` if the method gives uncertainties, and then the other columns of `at`.
        A row without a position, or of a group without stars, has NaN. If `at` lacks the columns
        of `by`, its rows are repeated for each group.

    Raises
    ------
    InputError
        If a table is ambiguous or has no usable row, the two have no positions in common, or the
        method gives no result.
    """
    check_options(reading, read_stars, but=["like"])
    stars = one_group(stars)
    is_read = isinstance(stars, Stars)
    source = stars.source if is_read else given(stars, "stars")
    at = given(at, "positions")
    if out is not None:
        table_format(Path(out))
        outputs.require_free([Path(out)], [source, at])
    maker = Maker.of(method, "psf", plugins)
    targets = read_position_table(at, reading.get("x"))
    opened, stars_of = _star_groups(stars if is_read else source, by, targets, reading)
    columns = list(next(iter(stars_of)).columns)
    own_plane = counterpart_plane(targets, opened.plane)
    if both := [name for name in opened.columns if name in (own_plane.x, own_plane.y)]:
        raise InputError(f"{both[0]} is a position, so it cannot be among `values` too")

    loci = []

    def predict(group: Group, wanted: InputTable) -> Table:
        known = _without_wild(_without_repeats(stars_of[group]()))
        loci.append(known.locus)
        asked = positions_in(wanted, own_plane, known.plane)
        there = star_columns.covariates_of(wanted, known.covariate_columns)
        with answer_required(maker.label):
            return _predicted(maker.create(), known, asked, there, wanted.source)

    def framed(predicted: Table) -> Table:
        table = _position_columns(targets, own_plane)
        if out is None or can_hold_arrays(Path(out)):
            _join_vectors(predicted, opened.vectors)
        table.add_columns(list(predicted.itercols()))
        carry_over(targets, table, without=table.colnames[:2], out=out)
        return table

    if all(map(targets.has, columns)):
        table = framed(_row_by_row(targets, columns, list(stars_of), predict))
    elif by is None:
        raise InputError(
            f"{source} holds stars of several {' and '.join(columns)}, but "
            f"{targets.source} does not say which is meant. Choose one with `where`, take each "
            f"with {argument('by', ','.join(columns))}, or pool them with `by='none'`."
        )
    else:
        found = grouping.for_each(stars_of, lambda group: framed(predict(group, targets)))
        table = grouping.stacked(found)
    table.meta |= provenance.cards([source, at], maker.label, opened.where, ",".join(columns))
    if opened.profile:
        table.meta["PROFILE"] = opened.profile
    if out is not None:
        write_with_loci(Path(out), table, loci, str(source))
    return ResultTable(table, copy=False)


def _star_groups(
    stars: Source, by: Names, targets: InputTable, reading: dict[str, Any]
) -> tuple[Stars | StarTable, dict[Group, Callable[[], Stars]]]:
    """What the groups share, and for each a function that gives its stars."""
    if isinstance(stars, Stars):
        refuse(reading | {"by": by}, "stars that are read already")
        calls.current().notes.extend(stars.notes)
        return stars, {Group(): lambda: stars}
    opened = StarTable.open(stars, **reading, like=targets)
    parts = opened.parts(opened.grouping_columns(by, targets))
    return opened, {group: functools.partial(opened.stars, rows) for group, rows in parts.items()}


def _join_vectors(table: Table, vectors: dict[str, list[str]]) -> None:
    """Put each vector's elements back into one column, in the place of the first."""
    for (name, elements), suffix in itertools.product(vectors.items(), _COLUMN_SUFFIXES.values()):
        parts = [element + suffix for element in elements]
        if parts[0] in table.colnames:
            joined = Column(
                np.column_stack([table[part] for part in parts]), unit=table[parts[0]].unit
            )
            table.add_column(joined, table.colnames.index(parts[0]), name + suffix)
            table.remove_columns(parts)


def _row_by_row(
    targets: InputTable, columns: list[str], with_stars: list[Group], predict: Predictor
) -> Table:
    """Each target's values from the stars of its own group."""
    own_columns = selection.grouping_columns(targets, columns)
    groups = selection.groups(targets, own_columns)
    rows = {Group(tuple(columns), group.values): rows for group, rows in groups.items()}
    starless = [group.label for group in rows if group not in with_stars]
    if len(starless) == len(rows):
        raise InputError(
            f"{targets.source}: there are no stars of {listing(starless, 5)}; "
            "`by='none'` would use those of other groups"
        )
    if starless:
        warn_of_loss(
            f"{targets.source}: there are no stars of {listing(starless, 5)}, whose rows are NaN"
        )
    found = grouping.for_each(
        (group for group in rows if group in with_stars),
        lambda group: predict(group, group.part_of(targets, rows[group])),
    )
    whole = Table()
    for group, part in found.items():
        for column in part.itercols():
            if column.name not in whole.colnames:
                whole[column.name] = Column(np.full(targets.length, np.nan), unit=column.unit)
            whole[column.name][rows[group]] = column
    return whole


def _without_repeats(stars: Stars) -> Stars:
    """Two values at nearly one place make an exact interpolator swing wildly."""
    _, star_of_row, counts = np.unique(stars.sites, return_inverse=True, return_counts=True)
    if len(counts) == len(star_of_row):
        return stars
    repeated = len(star_of_row) - len(counts)
    warn(f"{stars.source}: {repeated} rows repeat a star, and are averaged with it")

    def summed(table: Array) -> Array:
        return np.column_stack([np.bincount(star_of_row, column) for column in table.T])

    present = np.isfinite(stars.values)
    weights = np.where(present, 1.0 if stars.errors is None else 1 / stars.errors**2, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = summed(weights * np.nan_to_num(stars.values)) / summed(weights)
        # Repeats may be copies, so they are not taken to lower the error.
        errors = None if stars.errors is None else np.sqrt(summed(present) / summed(weights))
    positions = summed(stars.positions) / counts[:, None]
    covariates = None if stars.covariates is None else summed(stars.covariates) / counts[:, None]
    return replace(stars, positions=positions, values=values, errors=errors, covariates=covariates)


def _without_wild(stars: Stars) -> Stars:
    """Few methods can set such stars aside, and one spoils the field all around it."""
    if is_accepted("outliers"):
        return stars
    wild = wild_stars(stars.positions, stars.values, stars.covariates)
    if wild.mean() > _MOST_WILD_SHARE:
        doubt(
            "outliers",
            f"{stars.source}: {wild.sum()} of {len(wild)} stars are wildly unlike their "
            "neighbours, which is too many for exceptions. Choose one population with `where`",
        )
    cause = "wildly unlike their neighbours; `accept='outliers'` keeps them"
    kept = usable_rows({cause: wild}, stars.source, "stars")
    names = ("positions", "values", "errors", "covariates")
    arrays = {name: getattr(stars, name) for name in names}
    return replace(stars, **{name: a[kept] for name, a in arrays.items() if a is not None})


def _predicted(
    interpolator: Any, known: Stars, asked: Array, covariates: Array | None, source: str
) -> Table:
    placed = placed_rows(asked, source)
    warn_of_extrapolation(asked, known.positions, source)
    problem = StarField(known.positions, known.values, asked[placed], known.errors, known.columns)
    if covariates is not None:
        problem = replace(problem, covariates=known.covariates, asked_covariates=covariates[placed])
    answer = answer_of(TRACK, interpolator, problem)
    _require_no_overshoot(answer["values"], known)
    table = Table()
    for key, suffix in _COLUMN_SUFFIXES.items():
        if key not in answer:
            continue
        for name, unit, predicted in zip(known.columns, known.units, answer[key].T, strict=True):
            if suffix and name + suffix in known.columns:
                warn(f"the uncertainty of {name} is left out, as {name}{suffix} is a value's name")
                continue
            numbers = np.full(len(placed), np.nan)
            numbers[placed] = predicted
            table[name + suffix] = Column(numbers, unit=unit or None)
    return table


def placed_rows(asked: Array, source: str) -> Array:
    """Whether each row has a position."""
    x, y = asked.T
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        raise InputError(f"{source} has no usable position")
    if not placed.all():
        warn(f"{source}: {(~placed).sum()} rows have no position, so their values are NaN")
    return placed


def warn_of_extrapolation(asked: Array, star_positions: Array, source: str) -> None:
    """Of positions far outside the stars."""
    low = star_positions.min(axis=0)
    high = star_positions.max(axis=0)
    middle = (low + high) / 2
    longer_side = (high - low).max()
    far = np.any(np.abs(asked - middle) > longer_side, axis=1)
    if far.any() and (far | np.isnan(asked).any(axis=1)).all():
        doubt("geometry", f"{source}: all positions lie far outside the stars; check their unit")
    if far.any():
        warn(f"{source}: {far.sum()} positions lie far outside the stars and are extrapolated")


def _require_no_overshoot(predicted: Array, known: Stars) -> None:
    low = np.nanmin(known.values, axis=0)
    high = np.nanmax(known.values, axis=0)
    leeway = high - low + 1e-6 * np.abs(high)
    counts = np.sum((predicted < low - leeway) | (predicted > high + leeway), axis=0)
    for name, count in zip(known.columns, counts, strict=True):
        if count:
            beyond = f"{count} predictions of {name} lie far beyond any star's"
            doubt("misfit", f"{beyond}; `method='idw'` stays within their range")


def _position_columns(targets: InputTable, plane: Plane) -> Table:
    """The targets' own position columns: as they are in a plane, and in degrees on the sky."""
    table = Table()
    if plane.origin is None:
        for name in (plane.x, plane.y):
            numbers = targets.scalars(name, placeholders=False)
            table[name] = Column(numbers, unit=targets.unit(name) or None)
    else:
        lon, lat = SkyColumns(plane.x, plane.y, plane.unit_deg or 1.0).as_written(targets)
        table[plane.x] = Column(lon, unit="deg")
        table[plane.y] = Column(lat, unit="deg")
        table.meta |= frame_keywords(targets, plane.x)
    return table
