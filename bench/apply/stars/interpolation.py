"""A user's stars, interpolated to other positions."""

from pathlib import Path

import astropy.table
import numpy as np

from bench.apply.answering import answer_required
from bench.apply.stars import star_table
from bench.apply.stars.positions import Plane, positions_in, read_position_table
from bench.apply.stars.star_table import Names
from bench.core.errors import InputError, warn
from bench.discovery.registry import Paths, create_method
from bench.io.sky_columns import SkyColumns
from bench.io.table import InputTable
from bench.io.writers import protect_inputs, table_format, write_table
from bench.tracks.protocol import answer_of
from bench.tracks.psf import TRACK, contract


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
) -> astropy.table.Table:
    """The stars' values at each row of the table `at`, which is also written to `out` if given."""
    if out is not None:
        table_format(Path(out))
        protect_inputs(Path(out), [stars, at])
    interpolator = create_method(method, "psf", plugins=plugins)
    targets = read_position_table(at, x)
    known = star_table.read_stars(stars, x=x, y=y, values=values, errors=errors, like=targets)
    plane, asked = positions_in(targets, known.plane)
    placed = np.isfinite(asked).all(axis=1)
    if not placed.any():
        raise InputError(f"{targets.source} has no usable position")
    if not placed.all():
        warn(f"{targets.source}: {(~placed).sum()} rows have no position, so their values are NaN")
    low, high = known.positions.min(axis=0), known.positions.max(axis=0)
    if far := (np.abs(asked - (low + high) / 2) > (high - low).max()).any(axis=1).sum():
        warn(f"{targets.source}: {far} positions lie far outside the stars and are extrapolated")
    problem = contract.StarField(
        known.positions, known.values, asked[placed], known.errors, known.columns
    )
    with answer_required(method):
        answer = answer_of(TRACK, interpolator, problem)

    table = astropy.table.Table(meta={"METHOD": method})
    table.meta |= {"PROFILE": known.profile} if known.profile else {}
    for name, column in _position_columns(targets, plane).items():
        table[name] = column
    for key, suffix in (("values", ""), ("std", "_std")):
        for index, name in enumerate(known.columns if key in answer else ()):
            table[name + suffix] = np.full(len(asked), np.nan)
            table[name + suffix][placed] = answer[key][:, index]
            table[name + suffix].unit = known.units[index] or None
    if out is not None:
        write_table(Path(out), table)
    return table


def _position_columns(targets: InputTable, plane: Plane) -> dict[str, astropy.table.Column]:
    if plane.origin is None:
        return {
            name: astropy.table.Column(
                targets.scalars(name, placeholders=False), unit=targets.unit(name) or None
            )
            for name in (plane.x, plane.y)
        }
    angles = SkyColumns(plane.x, plane.y, plane.frame).read(targets)
    return {
        name: astropy.table.Column(degrees, unit="deg")
        for name, degrees in zip((plane.x, plane.y), angles, strict=True)
    }
