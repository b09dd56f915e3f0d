"""Which columns of a catalogue hold the galaxies' positions, shapes and weights."""

import re
from dataclasses import dataclass

import numpy as np

from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, listing, warn
from bench.io.columns import layouts, shape_columns, sky_columns
from bench.io.columns.shape_columns import Owner
from bench.io.columns.sky_columns import SkyColumns
from bench.io.columns.weight_columns import weight_column
from bench.io.tables.expressions import quoted
from bench.io.tables.table import InputTable, plain_name

_PLANES = layouts.PIXELS_FROM_ONE + layouts.PIXELS_FROM_ZERO + layouts.FOCAL_PLANES
_MOST_SQUEEZE = 0.03


@dataclass(frozen=True)
class GalaxyColumns:
    """Each is a column or an expression."""

    sky: SkyColumns
    plane_deg: tuple[float, float] | None
    """Degrees per unit of x and y, if those are laid out from RA 0, Dec 0 with x to the west."""
    g1: str
    g2: str
    weight: str | None

    @property
    def names(self) -> list[str]:
        """All that are read."""
        return [
            name for name in (self.sky.lon, self.sky.lat, self.g1, self.g2, self.weight) if name
        ]

    def positions(self, table: InputTable) -> tuple[Array, Array, str | None]:
        """Longitudes and latitudes in degrees, and their frame."""
        if self.plane_deg is None:
            return *self.sky.read(table), self.sky.frame(table)
        x_deg, y_deg = self.plane_deg
        x = table.scalars(self.sky.lon) * x_deg
        y = table.scalars(self.sky.lat) * y_deg
        if np.nanmax(np.abs(y), initial=0) > 90:
            raise InputError(
                f"{table.source}: {self.sky.lat} reaches beyond 90 degrees; see `unit`"
            )
        return -x, y, "icrs"


def find_columns(
    table: InputTable,
    *,
    ra: str | None,
    dec: str | None,
    g1: str | None,
    g2: str | None,
    weight: str | None,
    unit_deg: float | None,
) -> GalaxyColumns:
    """Those that the user named, and for the rest those of the catalogue's layout."""
    plane = _plane_pair(table, ra, dec)
    plane_deg = None
    if plane is None:
        sky = sky_columns.find_sky_columns(table, ra, dec, ("`ra`", "`dec`"), unit_deg)
    else:
        x, y = plane
        sky = SkyColumns(x, y, unit_deg or 1.0)
        plane_deg = _degrees_per_unit(table, x, unit_deg), _degrees_per_unit(table, y, unit_deg)
        warn(f"{table.source}: {x} and {y} are laid out from RA 0, Dec 0, with {x} to the west")
        _require_unsqueezed(table, y, plane_deg[1])
    g1, g2 = _shape_columns(table, g1, g2)
    layout = shape_columns.layout_of(table, layouts.GALAXY_LAYOUTS)
    patterns = [layout.weight] if layout else []
    weight = weight_column(table, weight, [*patterns, layouts.GALAXY_WEIGHTS])
    return GalaxyColumns(sky, plane_deg, g1, g2, weight)


def _plane_pair(table: InputTable, ra: str | None, dec: str | None) -> tuple[str, str] | None:
    if ra is None and dec is None and sky_columns.usual_sky_names(table):
        return None
    for usual_x, usual_y in _PLANES:
        x, y = table.match([usual_x]), table.match([usual_y])
        if x and y and _reads(table, ra, x) and _reads(table, dec, y):
            return table.find(ra or x, [], "`ra`"), table.find(dec or y, [], "`dec`")
    return None


def _reads(table: InputTable, given: str | None, column: str) -> bool:
    """Whether the user named no column, or this one, perhaps with arithmetic."""
    return given is None or (table.has(given) and table.columns_in(given) == [column])


def _degrees_per_unit(table: InputTable, name: str, unit_deg: float | None) -> float:
    """Of a plane's coordinate: by its own unit if that is an angle, and else by `unit`."""
    if table.has_angle_unit(name):
        return table.degrees_per_unit(name)
    if unit_deg is None:
        raise InputError(
            f"{table.source} has positions in a plane, and {name} is no angle. Give their unit, "
            "such as a pixel's size with `unit='0.2arcsec'`, or name other columns with `ra` and "
            "`dec`."
        )
    return unit_deg


def _require_unsqueezed(table: InputTable, y: str, y_deg: float) -> None:
    """Away from the equator, a step in RA is shorter than the step in x that it stands for."""
    values = table.scalars(y)
    values = values[np.isfinite(values)]
    if not len(values):
        return
    middle = (values.min() + values.max()) / 2
    dec = abs(middle) * y_deg
    squeeze = 1 - np.cos(np.radians(dec))
    if dec <= 90 and squeeze > _MOST_SQUEEZE:
        operand = quoted(y) if y in table.names else f"({y})"
        centred = f"{operand} {'-' if middle > 0 else '+'} {abs(middle):.5g}"
        doubt(
            "geometry",
            f"{table.source}: {y} lies {dec:.0f} degrees from 0, where the plane is squeezed by "
            f"{squeeze:.0%}; centre it with {argument('dec', centred)}",
        )


def _shape_columns(table: InputTable, g1: str | None, g2: str | None) -> tuple[str, str]:
    g1 = None if g1 is None else table.find(g1, [], "`g1`")
    g2 = None if g2 is None else table.find(g2, [], "`g2`")
    if g1 and g2:
        if g1 == g2:
            raise InputError(f"`g1` and `g2` both name {g1}")
        return g1, g2
    if g1 or g2:
        return _family_of(table, g1, g2)
    pair = shape_columns.choose_pair(
        table, [{Owner.SOURCE}], layouts.GALAXY_LAYOUTS, "`g1` and `g2`"
    )
    if pair is None:
        raise InputError(
            f"{table.source}: cannot tell which columns are the galaxies' shapes"
            f"{shape_columns.passed_over(table)}; name them with `g1` and `g2`. "
            f"Its columns: {listing(table.names)}."
        )
    first, second = (
        table.find(None, [n], "`g1`, `g2`") if n in table.names else n for n in pair[:2]
    )
    return first, second


def _family_of(table: InputTable, g1: str | None, g2: str | None) -> tuple[str, str]:
    """The pair of which the user named one component, perhaps negated."""
    given = g1 or g2 or ""
    bare = re.sub(r"^\s*-\s*", "", given)
    for pair in shape_columns.pairs_in(table):
        own = pair.first if g1 else pair.second
        if own.lower() == bare.lower():
            return g1 or pair.first, g2 or pair.second
    before, digit, after = bare.rpartition("1" if g1 else "2")
    twin = table.match([f"{before}{'2' if g1 else '1'}{after}"]) if digit else None
    if bare in table.names and twin and plain_name(twin) != plain_name(bare):
        return g1 or twin, g2 or twin
    raise InputError(f"{table.source}: cannot tell what goes with {given}; give both `g1` and `g2`")
