"""Where a sample was taken, when its table gives a reference position and an offset from it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError
from bench.io.columns import layouts
from bench.io.columns.sky_columns import OFF_SKY, SkyColumns
from bench.io.frames import convert_frame
from bench.io.tables import selection
from bench.io.tables.table import InputTable, plain_name

_ZENITHAL: dict[str, Callable[[Array], Array]] = {
    "TAN": np.arctan,
    "SIN": np.arcsin,
    "ARC": lambda radius: radius,
    "STG": lambda radius: 2 * np.arctan(radius / 2),
}
"""From the radius in the plane to the angle on the sky. Other codes are taken as sinusoidal."""


@dataclass(frozen=True)
class Pointing:
    """A table's position columns, and the offsets that they still lack."""

    sky: SkyColumns
    offset_axes: tuple[str, str] | None
    """The numbers of the SDFITS axes whose CDELTn are offsets."""
    projection: str
    lacks_feed_offsets: bool

    @classmethod
    def of(cls, table: InputTable, sky: SkyColumns) -> Self:
        """Judged from all rows, so that their order does not matter."""
        matches = [re.fullmatch(r"crval(\d)", plain_name(name)) for name in (sky.lon, sky.lat)]
        numbers = [match[1] for match in matches if match]
        axes = None
        projection = ""
        if len(numbers) == 2:
            (((ctype,), _),) = selection.described(table.subset(slice(1)), [f"CTYPE{numbers[0]}"])
            projection = str(ctype or "").upper()[5:8]
            if any(_holds_offsets(table, number) for number in numbers):
                axes = numbers[0], numbers[1]
        return cls(sky, axes, projection, _lacks_feed_offsets(table, sky))

    def as_written(self, rows: InputTable) -> tuple[Array, Array]:
        """Degrees, each row in its own frame."""
        lon, lat = self.sky.as_written(rows)
        if self.offset_axes:
            lon_axis, lat_axis = self.offset_axes
            east = self._offsets(rows, lon_axis, self.sky.lon)
            north = self._offsets(rows, lat_axis, self.sky.lat)
            lon, lat = _moved(lon, lat, east, north, self.projection)
        if self.lacks_feed_offsets:
            lon, lat = self._at_feeds(rows, lon, lat)
        return lon, lat

    def read(self, rows: InputTable, frame: Any) -> tuple[Array, Array]:
        """Degrees in one frame."""
        return self.sky.converted(rows, *self.as_written(rows), frame)

    def _offsets(self, rows: InputTable, number: str, reference: str) -> Array:
        """The one pixel of a degenerate axis is at CRVAL + (1 - CRPIX) CDELT.

        A CDELTn without a unit has that of CRVALn, which is the column `reference`.
        """
        column = rows.match([f"CDELT{number}"])
        if column is None:
            return np.zeros(rows.length)
        axis_deg = self.sky.implied_unit_deg(rows, f"CRVAL{number}")
        if not rows.is_text(reference):
            axis_deg = rows.degrees_per_unit(reference, axis_deg)
        steps = rows.degrees(column, unit_deg=axis_deg)
        return steps * (1 - selection.numbers_of(rows, [f"CRPIX{number}"], default=0.0))

    def _at_feeds(self, rows: InputTable, lon: Array, lat: Array) -> tuple[Array, Array]:
        """A feed looks at the telescope's position less its offset in azimuth and elevation."""
        across, upwards = (
            selection.numbers_of(rows, [name.upper()]) for name in layouts.FEED_OFFSETS
        )
        angle = _parallactic_angle(rows)
        east = across * np.cos(angle) - upwards * np.sin(angle)
        north = -across * np.sin(angle) - upwards * np.cos(angle)
        for frame, among in self.sky.frames(rows):
            if frame != OFF_SKY:
                ra, dec = convert_frame(lon[among], lat[among], frame, "icrs")
                ra, dec = _moved(ra, dec, east[among], north[among], "ARC")
                lon[among], lat[among] = convert_frame(ra, dec, "icrs", frame)
        return lon, lat


def require_central_feeds(tables: list[InputTable], value_columns: list[str]) -> None:
    """At the Italian dishes each column `ChN` is of a feed, whose offset is in another table."""
    named = {table.keywords.get("EXTNAME"): table for table in tables}
    inputs, feeds = named.get("RF INPUTS"), named.get("FEED TABLE")
    if not (
        inputs and feeds and inputs.has("section + feed") and feeds.has("id + xOffset + yOffset")
    ):
        return
    feed_of = dict(zip(inputs.evaluate("section"), inputs.evaluate("feed"), strict=True))
    offsets = np.degrees(feeds.evaluate("(xOffset**2 + yOffset**2)**0.5"))
    offset_of = dict(zip(feeds.evaluate("id"), offsets, strict=True))
    for name in value_columns:
        section = re.fullmatch(r"ch(\d+)", plain_name(name))
        if section and (offset_deg := offset_of.get(feed_of.get(int(section[1])))):
            doubt(
                "geometry",
                f"{name} is of a feed {60 * offset_deg:.3g} arcmin from the position columns "
                "(FEED TABLE), in a direction that turns with the derotator. Add that with "
                "arithmetic in `lon` and `lat`",
            )


def _holds_offsets(table: InputTable, number: str) -> bool:
    """A constant CDELTn without a reference pixel is a pixel's size, and no offset."""
    column = table.match([f"CDELT{number}"])
    if column is None:
        return False
    if table.match([f"CRPIX{number}"]) or f"CRPIX{number}" in table.keywords:
        return True
    return len({step for rows in table.chunks() for step in selection.distinct(rows, column)}) > 1


def _moved(lon: Array, lat: Array, east: Array, north: Array, code: str) -> tuple[Array, Array]:
    if code not in _ZENITHAL:
        moved_lat = np.where(np.abs(lat + north) <= 90, lat + north, np.nan)
        return lon + east / np.cos(np.radians(moved_lat)), moved_lat
    radius = np.radians(np.hypot(east, north))
    with np.errstate(invalid="ignore"):
        angle = _ZENITHAL[code](radius)[:, None]
    bearing = np.arctan2(east, north)[:, None]
    west_axis, north_axis = sphere.local_axes(lon, lat)
    sideways = np.cos(bearing) * north_axis - np.sin(bearing) * west_axis
    return sphere.angles(np.cos(angle) * sphere.unit_vectors(lon, lat) + np.sin(angle) * sideways)


def _lacks_feed_offsets(table: InputTable, sky: SkyColumns) -> bool:
    """The GBT's positions include them. They do not if different feeds have the same position."""
    across, upwards = (table.match([name]) for name in layouts.FEED_OFFSETS)
    if not (across and upwards and table.length) or sky.lon not in table.names:
        return False
    # As complex numbers, since np.unique is slow on rows.
    offsets = np.hstack([r.scalars(across) + 1j * r.scalars(upwards) for r in table.chunks()])
    _, feed = np.unique(offsets, return_inverse=True)
    if not feed.any():
        return False
    places = np.hstack([np.dot([1, 1j], sky.as_written(rows)) for rows in table.chunks()])
    distinct_places, place = np.unique(places, return_inverse=True)
    return 1.5 * len(distinct_places) < len(np.unique(place + 1j * feed))


def _parallactic_angle(rows: InputTable) -> Array:
    """Of the zenith, east of north, in radians."""
    keys = (["AZIMUTH"], ["ELEVATIO", "ELEVATION"], ["SITELAT"])
    azimuth, elevation, site = (np.radians(selection.numbers_of(rows, names)) for names in keys)
    if np.isnan(azimuth + elevation + site).all():
        raise InputError(
            f"{rows.source}: its feeds share one position, and without AZIMUTH, ELEVATIO and "
            "SITELAT their offsets FEEDXOFF and FEEDEOFF cannot be applied; add them with "
            "arithmetic in `lon` and `lat`"
        )
    sine = -np.sin(azimuth) * np.cos(site)
    cosine = np.sin(site) * np.cos(elevation) - np.cos(site) * np.sin(elevation) * np.cos(azimuth)
    return np.arctan2(sine, cosine)
