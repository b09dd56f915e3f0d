"""Which columns of a table are positions, and how they are laid in one plane."""

from dataclasses import dataclass

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, listing
from bench.core.units import ARCSEC_PER_DEG, DEGREES_PER
from bench.io.columns import layouts, sky_columns
from bench.io.columns.sky_columns import SkyColumns
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.reader import read_table
from bench.io.tables.table import InputTable, plain_name

Pair = tuple[str, str]
PIXEL_UNIT_PREFIXES = ("pi", "px")
_PIXELS = layouts.PIXELS_FROM_ONE + layouts.PIXELS_FROM_ZERO
_PLACEHOLDERS = (-999, -9999)
# A placeholder may be a true position, unless it lies this share of their range below the others.
_PLACEHOLDER_MARGIN = 0.1
_COMPARED_ROWS = slice(2000)
_LEAST_EXPLAINED_SHARE = 0.98


@dataclass(frozen=True)
class Plane:
    """How a table's columns become positions in a plane."""

    x: str
    y: str
    unit: str
    frame: str | None = None
    origin: tuple[float, float] | None = None
    """For positions on the sky, the centre of their projection."""
    unit_deg: float | None = None
    """The unit of columns that have none, if the user gave one."""

    @property
    def may_restart(self) -> bool:
        """Whether the coordinates may start again on each chip of a mosaic."""
        return self.origin is None and not _is_among((self.x, self.y), layouts.FOCAL_PLANES)

    def sky_positions(self, table: InputTable, frame: str | None = None) -> tuple[Array, Array]:
        """The table's longitudes and latitudes in degrees, for columns that are on the sky."""
        return SkyColumns(self.x, self.y, self.unit_deg or 1.0).read(table, frame or self.frame)


def read_position_table(source: Source, x: str | None = None) -> InputTable:
    """The file's table that has the column `x`, or else usual position columns."""
    return read_table(source, lambda table: has_positions(table, x) or has_positions(table, None))


def has_positions(table: InputTable, x: str | None) -> bool:
    """Whether the table has the column `x`, or without one, any usual pair of positions."""
    if x:
        return table.has(x)
    planes = _pairs_among(table, layouts.FOCAL_PLANES + _PIXELS)
    return bool(planes or sky_columns.usual_sky_names(table))


def position_columns(
    table: InputTable, x: str | None, y: str | None, like: InputTable | None = None
) -> Pair:
    """The named columns, or usual ones; those that `like` has too are preferred."""
    x = None if x is None else table.find(x, [], "`x`")
    y = None if y is None else table.find(y, [], "`y`")
    if x and y:
        if x == y:
            raise InputError(f"`x` and `y` both name {x}")
        return x, y
    pairs = _usual_pairs(table)
    if x or y:
        pairs += _pairs_among(table, layouts.FOCAL_PLANES + layouts.OTHER_SKIES)
        pairs = [pair for pair in pairs if x == pair[0] or y == pair[1]]
    elif like:
        shared = {pair: other for pair in pairs if (other := _counterpart(like, *pair))}
        alike = [
            p for p, other in shared.items() if counts_from_parent(p) == counts_from_parent(other)
        ]
        pairs = alike or list(shared) or pairs
    if pairs and not (x or y) and pairs[0] == sky_columns.usual_sky_names(table):
        sky = sky_columns.find_sky_columns(table, None, None, ("`x`", "`y`"))
        return sky.lon, sky.lat
    usual_x, usual_y = ([name] for name in pairs[0]) if pairs else ([], [])
    return x or table.find(None, usual_x, "`x`"), y or table.find(None, usual_y, "`y`")


def plane_of(table: InputTable, pair: Pair, unit_deg: float | None = None) -> Plane:
    """The plane of these columns. On the sky it touches the middle of the table's rows."""
    x, y = pair
    x_name, y_name = (next(iter(table.columns_in(text)), text) for text in pair)
    if sky_columns.are_sky_names(x_name, y_name) or sky_columns.are_sky_names(y_name, x_name):
        columns = sky_columns.find_sky_columns(table, x, y, ("`x`", "`y`"), unit_deg)
        origin = sphere.mean_direction(*columns.read(table))
        return Plane(x, y, "arcsec", columns.frame(table), origin, unit_deg)
    unit = table.unit(x)
    if unit_deg and not unit:
        return Plane(x, y, "arcsec", unit_deg=unit_deg)
    return Plane(x, y, unit, unit_deg=unit_deg)


def plane_positions(table: InputTable, plane: Plane) -> Array:
    """The table's (n, 2) positions in its own plane and that plane's unit, NaN where missing."""
    if plane.origin is not None:
        lon, lat = plane.sky_positions(table)
        return ARCSEC_PER_DEG * sphere.stereographic(lon, lat, plane.origin)
    first_pixel = 0 if _is_among((plane.x, plane.y), layouts.PIXELS_FROM_ZERO) else 1
    axes = []
    for name in (plane.x, plane.y):
        coordinate = _coordinate(table, name) + (1 - first_pixel)
        unit = table.unit(name)
        if plane.unit_deg and not unit:
            coordinate *= plane.unit_deg
            unit = "deg"
        axes.append(coordinate * _unit_factor(unit, plane.unit, table.source))
    return np.column_stack(axes)


def counterpart_plane(table: InputTable, plane: Plane) -> Plane:
    """A second table's own plane, of the columns that are like those of the stars."""
    pair = _counterpart(table, plane.x, plane.y)
    if pair is None:
        raise InputError(
            f"{table.source} has no columns like the stars' {plane.x} and {plane.y}; choose ones "
            f"that both tables have with `x` and `y`. Its columns: {listing(table.names)}."
        )
    x, y = (table.find(name, [], "`x`, `y`") for name in pair)
    return plane_of(table, (x, y), plane.unit_deg)


def positions_in(table: InputTable, own: Plane, plane: Plane) -> Array:
    """The positions of a table that has its `own` plane, in that of the stars."""
    if plane.origin is not None:
        lon, lat = own.sky_positions(table, plane.frame)
        return ARCSEC_PER_DEG * sphere.stereographic(lon, lat, plane.origin)
    return plane_positions(table, own) * _unit_factor(own.unit, plane.unit, table.source)


def pixel_pair(table: InputTable) -> Pair | None:
    """The columns of the table's pixel coordinates, if it has any."""
    pairs = _pairs_among(table, _PIXELS)
    return pairs[0] if pairs else None


def counts_from_parent(pair: Pair) -> bool:
    """Whether these pixel coordinates are of the larger image that a patch was cut from."""
    return _is_among(pair, layouts.PIXELS_OF_PARENT)


def pixel_positions(table: InputTable) -> Array | None:
    """The table's (n, 2) pixel coordinates, counted from 1, if it has any."""
    pair = pixel_pair(table)
    if pair is None:
        return None
    plane = plane_of(table, position_columns(table, *pair))
    if plane.unit and not plane.unit.lower().startswith(PIXEL_UNIT_PREFIXES):
        names = f"{plane.x} and {plane.y}"
        doubt("geometry", f"{table.source}: {names} are in {plane.unit}, where pixels are needed")
    return plane_positions(table, plane)


def _usual_pairs(table: InputTable) -> list[Pair]:
    """The table's usual pairs of position columns, the likeliest first."""
    pixels = _pairs_among(table, _PIXELS)
    sky_pair = sky_columns.usual_sky_names(table)
    sky = [sky_pair] if sky_pair else []
    # In a mosaic, pixel coordinates may start again on each chip.
    is_mosaic = any(len(selection.distinct(table, c)) > 1 for c in table.matching(layouts.CHIPS))
    others = sky + pixels if is_mosaic else pixels + sky
    focal = _pairs_among(table, layouts.FOCAL_PLANES)
    return [pair for pair in focal if _is_focal_plane(table, pair, others, is_mosaic)] + others


def _is_focal_plane(table: InputTable, pair: Pair, others: list[Pair], is_mosaic: bool) -> bool:
    """U and V may also be magnitudes, velocities or baselines."""
    unit = table.unit(pair[0]).lower()
    if plain_name(pair[0]) != "u" or unit in DEGREES_PER or unit.startswith(("pix", "mm")):
        return True
    if unit or table.matching(layouts.BANDS):
        return False
    if is_mosaic or not others or table.length <= 3:
        return True
    head = table.subset(_COMPARED_ROWS)
    known = plane_positions(head, plane_of(head, others[0]))
    return _is_linear(np.column_stack([head.scalars(name) for name in pair]), known)


def _is_linear(values: Array, positions: Array) -> bool:
    """Whether two columns are the positions, shifted, turned and scaled."""
    finite = np.isfinite(values + positions).all(axis=1)
    if not finite.any():
        return False
    values, positions = (both[finite] - both[finite].mean(axis=0) for both in (values, positions))
    coefficients, *_ = np.linalg.lstsq(positions, values, rcond=None)
    explained = np.sum((positions @ coefficients) ** 2, axis=0)
    return bool(np.all(explained > _LEAST_EXPLAINED_SHARE * np.sum(values**2, axis=0)))


def _pairs_among(table: InputTable, pairs: list[Pair]) -> list[Pair]:
    matched = [(table.match([x]), table.match([y])) for x, y in pairs]
    return [(x, y) for x, y in matched if x and y]


def _is_among(pair: Pair, pairs: list[Pair]) -> bool:
    return tuple(map(plain_name, pair)) in (tuple(map(plain_name, other)) for other in pairs)


def _counterpart(table: InputTable, x: str, y: str) -> Pair | None:
    """The table's columns of these names, or else its usual ones for the same kind of position."""
    if table.has(x) and table.has(y):
        return x, y
    if sky_columns.are_sky_names(x, y):
        return sky_columns.usual_sky_names(table)
    return pixel_pair(table) if _is_among((x, y), _PIXELS) else None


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
