"""Which columns of a table are positions, and how they are laid in one plane."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.apply.angles import ARCSEC_PER_DEG
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.core.units import DEGREES_PER
from bench.io import sky_columns
from bench.io.frames import convert_frame
from bench.io.reader import read_table
from bench.io.table import InputTable, plain_name

_FOCAL_PLANE = [("u", "v"), ("focal_x", "focal_y"), ("xi", "eta")]
_PIXELS = [
    ("x", "y"),
    ("xwin_image", "ywin_image"),
    ("x_image", "y_image"),
    ("xpos", "ypos"),
    ("x_pix", "y_pix"),
]
_CHIPS = ("chipnum", "chip", "ccdnum", "ccd", "detector")
_PLACEHOLDERS = (-999, -9999)
# A placeholder may be a true position, unless it lies this share of their range below the others.
_PLACEHOLDER_MARGIN = 0.1


@dataclass(frozen=True)
class Plane:
    """How a table's columns become positions in a plane."""

    x: str
    y: str
    unit: str
    frame: str | None = None
    origin: tuple[float, float] | None = None
    """For positions on the sky, the centre of their projection."""

    def sky_positions(self, table: InputTable) -> tuple[Array, Array]:
        """The table's longitudes and latitudes in degrees, for columns that are on the sky."""
        return sky_columns.SkyColumns(self.x, self.y, self.frame).read(table)


def read_position_table(source: str | Path, x: str | None = None) -> InputTable:
    """The file's table that has the column `x`, or else usual position columns."""
    return read_table(source, lambda table: has_positions(table, x) or has_positions(table, None))


def has_positions(table: InputTable, x: str | None) -> bool:
    """Whether the table has the column `x`, or without one, any usual pair of positions."""
    return bool(table.match([x]) if x else _usual_pairs(table))


def find_plane(table: InputTable, x: str | None, y: str | None, like: InputTable | None) -> Plane:
    """The plane of the named columns, or of usual ones; those that `like` has too are preferred."""
    pairs = _usual_pairs(table)
    if like:
        shared_pairs = [pair for pair in pairs if _counterpart(like, *pair)]
        pairs = shared_pairs or pairs
    x = table.find(x, [usual_x for usual_x, _ in pairs], "--x")
    y = table.find(y, [usual_y for _, usual_y in pairs], "--y")
    if x == y:
        raise InputError(f"--x and --y both name {x}")
    if sky_columns.are_sky_names(x, y) or sky_columns.are_sky_names(y, x):
        columns = sky_columns.find_sky_columns(table, x, y, ("--x", "--y"))
        origin = sphere.mean_direction(*columns.read(table))
        return Plane(x, y, "arcsec", columns.frame, origin)
    return Plane(x, y, table.unit(x))


def plane_positions(table: InputTable, plane: Plane) -> Array:
    """The table's (n, 2) positions in its own plane and that plane's unit, NaN where missing."""
    if plane.origin is not None:
        lon, lat = plane.sky_positions(table)
        return ARCSEC_PER_DEG * sphere.stereographic(lon, lat, plane.origin)
    x = _coordinate(table, plane.x)
    y = _coordinate(table, plane.y)
    y_factor = _unit_factor(table.unit(plane.y), plane.unit, table.source)
    return np.column_stack([x, y * y_factor])


def positions_in(table: InputTable, plane: Plane) -> tuple[Plane, Array]:
    """A second table's own position columns, and its positions in the stars' plane."""
    pair = _counterpart(table, plane.x, plane.y)
    if pair is None:
        raise InputError(
            f"{table.source} has no columns like the stars' {plane.x} and {plane.y}; choose ones "
            f"that both tables have with --x and --y. Its columns: {listing(table.names)}."
        )
    x_name, y_name = pair
    x = table.find(None, [x_name], "--x, --y")
    y = table.find(None, [y_name], "--x, --y")
    own = find_plane(table, x, y, like=None)
    if plane.origin is not None:
        lon, lat = own.sky_positions(table)
        lon, lat = convert_frame(lon, lat, own.frame, plane.frame)
        return own, ARCSEC_PER_DEG * sphere.stereographic(lon, lat, plane.origin)
    positions = plane_positions(table, own)
    return own, positions * _unit_factor(own.unit, plane.unit, table.source)


def pixel_positions(table: InputTable) -> Array | None:
    """The table's (n, 2) pixel coordinates, if it has any."""
    pair = _pixel_pair(table)
    if pair is None:
        return None
    x, y = pair
    return plane_positions(table, find_plane(table, x, y, like=None))


def _usual_pairs(table: InputTable) -> list[tuple[str, str]]:
    """The table's usual pairs of position columns, the likeliest first."""
    focal = _pairs_among(table, _FOCAL_PLANE)
    pixels = _pairs_among(table, _PIXELS)
    sky_pair = sky_columns.usual_sky_names(table)
    sky = [sky_pair] if sky_pair else []
    # In a mosaic, pixel coordinates may start again on each chip.
    if _is_mosaic(table):
        return focal + sky + pixels
    return focal + pixels + sky


def _pairs_among(table: InputTable, pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(x, y) for x, y in pairs if table.match([x]) and table.match([y])]


def _pixel_pair(table: InputTable) -> tuple[str, str] | None:
    pairs = _pairs_among(table, _PIXELS)
    return pairs[0] if pairs else None


def _is_mosaic(table: InputTable) -> bool:
    column = table.match(_CHIPS)
    if column is None:
        return False
    chips = np.unique(table.raw(column))
    return len(chips) > 1


def _counterpart(table: InputTable, x: str, y: str) -> tuple[str, str] | None:
    """The table's columns of these names, or else its usual ones for the same kind of position."""
    if table.match([x]) and table.match([y]):
        return x, y
    if sky_columns.are_sky_names(x, y):
        return sky_columns.usual_sky_names(table)
    pixel_names = [(plain_name(usual_x), plain_name(usual_y)) for usual_x, usual_y in _PIXELS]
    if (plain_name(x), plain_name(y)) in pixel_names:
        return _pixel_pair(table)
    return None


def _coordinate(table: InputTable, name: str) -> Array:
    """A column of positions, NaN where a placeholder lies far outside the others."""
    values = table.scalars(name, placeholders=False)
    others = values[np.isfinite(values) & ~np.isin(values, _PLACEHOLDERS)]
    if others.size:
        lowest = others.min() - _PLACEHOLDER_MARGIN * np.ptp(others)
        values[values < lowest] = np.nan
    return values


def _unit_factor(unit: str, wanted: str, source: str) -> float:
    """What turns positions in `unit` into `wanted`; 1 if either is not known."""
    have = unit.lower()
    want = wanted.lower()
    if have in DEGREES_PER and want in DEGREES_PER:
        return DEGREES_PER[have] / DEGREES_PER[want]
    both_pixels = have.startswith("p") and want.startswith("p")
    if have and want and have != want and not both_pixels:
        raise InputError(f"{source}: positions in {unit} cannot be converted to {wanted}")
    return 1.0
