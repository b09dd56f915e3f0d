"""Which columns of a table are positions, and how they are laid in one plane."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.core.units import DEGREES_PER
from bench.io import sky_columns
from bench.io.frames import convert_frame
from bench.io.reader import read_table
from bench.io.table import InputTable, plain_name

_FOCAL_PLANE = [("u", "v"), ("focal_x", "focal_y"), ("xi", "eta")]
_PIXELS = [("x", "y"), ("xwin_image", "ywin_image"), ("x_image", "y_image"), ("xpos", "ypos")]
_PIXELS += [("x_pix", "y_pix")]
_CHIPS = ("chipnum", "chip", "ccdnum", "ccd", "detector")


@dataclass(frozen=True)
class Plane:
    """How a table's columns become positions in a plane."""

    x: str
    y: str
    unit: str
    frame: str | None = None
    origin: tuple[float, float] | None = None
    """For positions on the sky, the centre of their projection."""


def read_position_table(source: str | Path, x: str | None = None) -> InputTable:
    return read_table(source, lambda table: has_positions(table, x) or has_positions(table, None))


def positions_in(table: InputTable, plane: Plane) -> tuple[Plane, Array]:
    """A second table's own position columns, and its positions in the stars' plane."""
    pair = _counterpart(table, plane.x, plane.y)
    if pair is None:
        raise InputError(
            f"{table.source} has no columns like the stars' {plane.x} and {plane.y}; choose ones "
            f"that both tables have with --x and --y. Its columns: {listing(table.names)}."
        )
    x, y = (table.find(None, [name], "--x, --y") for name in pair)
    own = find_plane(table, x, y, None)
    if plane.origin is not None:
        lon, lat = sky_columns.SkyColumns(own.x, own.y, own.frame).read(table)
        lon, lat = convert_frame(lon, lat, own.frame, plane.frame)
        return own, 3600 * sphere.stereographic(lon, lat, plane.origin)
    return own, plane_positions(table, own) * _factor(own.unit, plane.unit, table.source)


def pixel_positions(table: InputTable) -> Array | None:
    """The table's (n, 2) pixel coordinates, if it has any."""
    pair = next((pair for pair in _pairs(table) if pair in _PIXELS), None)
    return (
        None if pair is None else plane_positions(table, find_plane(table, pair[0], pair[1], None))
    )


def _pairs(table: InputTable) -> list[tuple[str, str]]:
    """The table's usual pairs of position columns, the likeliest first."""
    focal, pixels = (
        [pair for pair in family if all(table.match([name]) for name in pair)]
        for family in (_FOCAL_PLANE, _PIXELS)
    )
    sky = [pair] if (pair := sky_columns.usual_sky_names(table)) else []
    chip = table.match(_CHIPS)
    # In a mosaic, pixel coordinates may start again on each chip.
    mosaic = chip is not None and len(np.unique(table.raw(chip))) > 1
    return focal + (sky + pixels if mosaic else pixels + sky)


def _counterpart(table: InputTable, x: str, y: str) -> tuple[str, str] | None:
    if table.match([x]) and table.match([y]):
        return x, y
    if sky_columns.are_sky_names(x, y):
        return sky_columns.usual_sky_names(table)
    if (plain_name(x), plain_name(y)) in [tuple(map(plain_name, pair)) for pair in _PIXELS]:
        return next((pair for pair in _pairs(table) if pair in _PIXELS), None)
    return None


def has_positions(table: InputTable, x: str | None) -> bool:
    return bool(table.match([x]) if x else _pairs(table))


def find_plane(table: InputTable, x: str | None, y: str | None, like: InputTable | None) -> Plane:
    pairs = _pairs(table)
    pairs = [pair for pair in pairs if like and _counterpart(like, *pair)] or pairs
    x = table.find(x, [pair[0] for pair in pairs], "--x")
    y = table.find(y, [pair[1] for pair in pairs], "--y")
    if x == y:
        raise InputError(f"--x and --y both name {x}")
    if sky_columns.are_sky_names(x, y) or sky_columns.are_sky_names(y, x):
        columns = sky_columns.find_sky_columns(table, x, y, ("--x", "--y"))
        return Plane(x, y, "arcsec", columns.frame, sphere.mean_direction(*columns.read(table)))
    return Plane(x, y, table.unit(x))


def plane_positions(table: InputTable, plane: Plane) -> Array:
    if plane.origin is not None:
        lon, lat = sky_columns.SkyColumns(plane.x, plane.y, plane.frame).read(table)
        return 3600 * sphere.stereographic(lon, lat, plane.origin)
    x, y = (table.scalars(name, placeholders=False) for name in (plane.x, plane.y))
    # -999 is a placeholder only where it lies far outside the other positions.
    for axis in (x, y):
        others = axis[np.isfinite(axis) & (axis != -999) & (axis != -9999)]
        if others.size:
            axis[axis < others.min() - 0.1 * np.ptp(others)] = np.nan
    return np.column_stack([x, y * _factor(table.unit(plane.y), plane.unit, table.source)])


def _factor(unit: str, wanted: str, source: str) -> float:
    have, want = unit.lower(), wanted.lower()
    if have in DEGREES_PER and want in DEGREES_PER:
        return DEGREES_PER[have] / DEGREES_PER[want]
    if have and want and have != want and not (have.startswith("p") and want.startswith("p")):
        raise InputError(f"{source}: positions in {unit} cannot be converted to {wanted}")
    return 1.0
