"""Which columns of a catalogue hold the galaxies' positions, shapes and weights."""

import re
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io import layouts, shape_columns, sky_columns
from bench.io.shape_columns import Owner
from bench.io.sky_columns import SkyColumns
from bench.io.table import InputTable, plain_name
from bench.io.weight_columns import weight_column

_PLANES = layouts.PIXELS_FROM_ONE + layouts.PIXELS_FROM_ZERO + layouts.FOCAL_PLANES


@dataclass(frozen=True)
class GalaxyColumns:
    """Each is a column or an expression."""

    sky: SkyColumns
    is_plane: bool
    """Whether the positions are x and y, which are laid at RA 0, Dec 0 with x to the west."""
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
        if not self.is_plane:
            return *self.sky.read(table), self.sky.frame(table)
        x, y = (_plane_degrees(table, name, self.sky.unit_deg) for name in self.names[:2])
        if np.nanmax(np.abs(y), initial=0) > 90:
            raise InputError(
                f"{table.source}: {self.sky.lat} reaches beyond 90 degrees; see --unit"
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
    if plane is None:
        sky = sky_columns.find_sky_columns(table, ra, dec, ("--ra", "--dec"), unit_deg)
    else:
        sky = _plane_columns(table, plane, unit_deg)
    g1, g2 = _shape_columns(table, g1, g2)
    layout = shape_columns.layout_of(table, layouts.GALAXY_LAYOUTS)
    patterns = [layout.weight] if layout else []
    weight = weight_column(table, weight, [*patterns, layouts.GALAXY_WEIGHTS])
    return GalaxyColumns(sky, plane is not None, g1, g2, weight)


def _plane_pair(table: InputTable, ra: str | None, dec: str | None) -> tuple[str, str] | None:
    if ra is None and dec is None and sky_columns.usual_sky_names(table):
        return None
    for usual_x, usual_y in _PLANES:
        x, y = table.match([usual_x]), table.match([usual_y])
        if x and y and _reads(table, ra, x) and _reads(table, dec, y):
            return table.find(ra or x, [], "--ra"), table.find(dec or y, [], "--dec")
    return None


def _reads(table: InputTable, given: str | None, column: str) -> bool:
    """Whether the user named no column, or this one, perhaps with arithmetic."""
    return given is None or (table.has(given) and table.columns_in(given) == [column])


def _plane_columns(table: InputTable, pair: tuple[str, str], unit_deg: float | None) -> SkyColumns:
    x, y = pair
    if unit_deg is None and not _has_angle_unit(table, x):
        raise InputError(
            f"{table.source} has {x} and {y}, but no position on the sky. Give their unit, such "
            "as a pixel's size with --unit 0.2arcsec, or name other columns with --ra and --dec."
        )
    warn(f"{table.source}: {x} and {y} are laid out from RA 0, Dec 0, with {x} to the west")
    return SkyColumns(x, y, unit_deg or 1.0)


def _has_angle_unit(table: InputTable, name: str) -> bool:
    unit = table.unit(name).lower()
    return bool(unit) and not unit.startswith(("pi", "px"))


def _plane_degrees(table: InputTable, name: str, unit_deg: float) -> Array:
    if _has_angle_unit(table, name):
        return table.degrees(name)
    return table.scalars(name) * unit_deg


def _shape_columns(table: InputTable, g1: str | None, g2: str | None) -> tuple[str, str]:
    g1 = None if g1 is None else table.find(g1, [], "--g1")
    g2 = None if g2 is None else table.find(g2, [], "--g2")
    if g1 and g2:
        if g1 == g2:
            raise InputError(f"--g1 and --g2 both name {g1}")
        return g1, g2
    if g1 or g2:
        return _family_of(table, g1, g2)
    pair = shape_columns.choose_pair(
        table, [{Owner.SOURCE}], layouts.GALAXY_LAYOUTS, "--g1 and --g2"
    )
    if pair is None:
        raise InputError(
            f"{table.source}: cannot tell which columns are the galaxies' shapes"
            f"{shape_columns.passed_over(table)}; name them with --g1 and --g2. "
            f"Its columns: {listing(table.names)}."
        )
    first, second = (
        table.find(None, [n], "--g1, --g2") if n in table.names else n for n in pair[:2]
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
    raise InputError(f"{table.source}: cannot tell what goes with {given}; give both --g1 and --g2")
