"""A user's stars, interpolated to other positions."""

from pathlib import Path

import numpy as np
from astropy.table import Column, Table

from bench.apply.answering import answer_required
from bench.apply.stars.positions import Plane, positions_in, read_position_table
from bench.apply.stars.star_table import Names, Stars, read_stars
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.discovery.registry import Paths, create_method
from bench.io.table import InputTable
from bench.io.writers import protect_inputs, table_format, write_table
from bench.tracks.answers import Answer
from bench.tracks.protocol import answer_of
from bench.tracks.psf import TRACK
from bench.tracks.psf.contract import StarField

_COLUMN_SUFFIXES = {"values": "", "std": "_std"}
"""For each array of an answer."""


def interpolate(
    stars: str | Path,
    at: str | Path,
    *,
    x: str | None = None,
    y: str | None = None,
    values: Names = None,
    errors: Names = None,
    method: str = "gp",
    plugins: Paths = (),
    out: str | Path | None = None,
) -> Table:
    """Interpolate the values of a table of stars to other positions.

    Missing and impossible values are dropped, and counted in a warning. Positions far outside the
    stars are warned of too.

    Parameters
    ----------
    stars : str or Path
        A table of stars in any format; `"file.fits[2]"` chooses among several.
    at : str or Path
        A table of the positions wanted, in columns like the stars'. Angles and frames on the sky
        are converted.
    x, y : str, optional
        The columns of the position, in a plane or on the sky. By default, those with usual names.
    values : str or sequence of str, optional
        The columns of the values, as a list or joined by commas. By default, the ellipticity, the
        size and a Moffat's beta, where they have usual names.
    errors : str or sequence of str, optional
        The columns of the values' standard errors, one for each and in the same order. They are
        never guessed.
    method : str, optional
        An interpolator, as `NAME` or `NAME:key=value,...`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        A table to write, whose format follows its extension. By default nothing is written.

    Returns
    -------
    astropy.table.Table
        A row for each of `at`, in its order: the position, the values under their own names and
        units, and `NAME_std` if the method gives uncertainties. A row without a position has NaN.

    Raises
    ------
    InputError
        If a table is ambiguous or has no usable row, the two have no positions in common, or the
        method gives no result.
    """
    if out is not None:
        table_format(Path(out))
        protect_inputs(Path(out), [stars, at])
    interpolator = create_method(method, "psf", plugins=plugins)
    targets = read_position_table(at, x)
    known = read_stars(stars, x=x, y=y, values=values, errors=errors, like=targets)
    plane, asked = positions_in(targets, known.plane)
    placed = _placed_rows(asked, targets.source)
    _warn_of_extrapolation(asked, known.positions, targets.source)
    problem = StarField(known.positions, known.values, asked[placed], known.errors, known.columns)
    with answer_required(method):
        answer = answer_of(TRACK, interpolator, problem)

    table = Table(meta={"METHOD": method})
    if known.profile:
        table.meta["PROFILE"] = known.profile
    _add_positions(table, targets, plane)
    _add_answer(table, answer, known, placed)
    if out is not None:
        write_table(Path(out), table)
    return table


def _placed_rows(asked: Array, source: str) -> Array:
    """Whether each row has a position."""
    x, y = asked.T
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        raise InputError(f"{source} has no usable position")
    if not placed.all():
        warn(f"{source}: {(~placed).sum()} rows have no position, so their values are NaN")
    return placed


def _warn_of_extrapolation(asked: Array, star_positions: Array, source: str) -> None:
    low = star_positions.min(axis=0)
    high = star_positions.max(axis=0)
    middle = (low + high) / 2
    longer_side = (high - low).max()
    far = np.any(np.abs(asked - middle) > longer_side, axis=1)
    if far.any():
        warn(f"{source}: {far.sum()} positions lie far outside the stars and are extrapolated")


def _add_positions(table: Table, targets: InputTable, plane: Plane) -> None:
    """Add the targets' own position columns: as they are in a plane, and in degrees on the sky."""
    if plane.origin is None:
        for name in (plane.x, plane.y):
            numbers = targets.scalars(name, placeholders=False)
            table[name] = Column(numbers, unit=targets.unit(name) or None)
    else:
        lon, lat = plane.sky_positions(targets)
        table[plane.x] = Column(lon, unit="deg")
        table[plane.y] = Column(lat, unit="deg")


def _add_answer(table: Table, answer: Answer, stars: Stars, placed: Array) -> None:
    for key, suffix in _COLUMN_SUFFIXES.items():
        if key not in answer:
            continue
        for name, unit, predicted in zip(stars.columns, stars.units, answer[key].T, strict=True):
            numbers = np.full(len(placed), np.nan)
            numbers[placed] = predicted
            table[name + suffix] = numbers
            table[name + suffix].unit = unit or None
