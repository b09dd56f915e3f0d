"""Positions on the sky in a table: which columns they are, and in which frame."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.table import ALL, InputTable, plain_name

_EQUATORIAL = [
    ("ra", "dec"),
    ("raj2000", "decj2000"),
    ("raj2000", "dej2000"),
    ("alphawin_j2000", "deltawin_j2000"),
    ("alpha_j2000", "delta_j2000"),
    ("ra_icrs", "de_icrs"),
    ("ra_icrs", "dec_icrs"),
    ("ra_deg", "dec_deg"),
    ("radeg", "dedeg"),
    ("ra_rad", "dec_rad"),
    ("ra", "de"),
    ("ra", "decl"),
    ("coord_ra", "coord_dec"),
    ("right_ascension", "declination"),
    ("alpha", "delta"),
    ("x_world", "y_world"),
]
_OTHERS = [
    ("glon", "glat"),
    ("l", "b"),
    ("lon", "lat"),
    ("longitude", "latitude"),
    ("crval2", "crval3"),
]
_USUAL_PAIRS = _EQUATORIAL + _OTHERS
_LONGITUDE = re.compile(
    r"(coord)?(ra(?!d(?!eg))|alpha|rightasc|g?lon|xworld|crval2|l$).*|.*[a-z]{3}ra"
)
_LATITUDE = re.compile(r"(coord)?(de|g?lat|yworld|crval3|b$).*|.*[a-z]{3}dec")
_ROUNDING_DEG = 1e-5
"""How far rounding may take an angle beyond its range."""


@dataclass(frozen=True)
class SkyColumns:
    """The columns of longitude and latitude."""

    lon: str
    lat: str
    frame: str | None
    """`icrs`, `fk4` or `galactic`; None where the table does not say."""

    def read(self, table: InputTable, rows: slice = ALL) -> tuple[Array, Array]:
        """Longitudes and latitudes in degrees, NaN where missing."""
        lon = table.degrees(self.lon, rows, right_ascension=self.frame in ("icrs", "fk4"))
        lat = table.degrees(self.lat, rows)
        _check_range(table, self.lat, lat, most_deg=90)
        _check_range(table, self.lon, lon, most_deg=720)
        return lon, np.clip(lat, -90, 90)


def usual_sky_names(table: InputTable) -> tuple[str, str] | None:
    """The table's first pair of columns with usual names for a position on the sky."""
    for lon, lat in _USUAL_PAIRS:
        if table.match([lon]) and table.match([lat]):
            return lon, lat
    return None


def are_sky_names(lon: str, lat: str) -> bool:
    """Whether these name a position on the sky; offsets from one are already in a plane."""
    if "off" in plain_name(lon):
        return False
    return bool(_LONGITUDE.fullmatch(plain_name(lon)) and _LATITUDE.fullmatch(plain_name(lat)))


def find_sky_columns(
    table: InputTable, lon: str | None, lat: str | None, flags: tuple[str, str]
) -> SkyColumns:
    """The columns that the user named, or else those of usual names."""
    lon_flag, lat_flag = flags
    pair = usual_sky_names(table)
    pairs = [pair] if pair else _USUAL_PAIRS
    usual_lons, usual_lats = zip(*pairs, strict=True)
    lon = table.find(lon, usual_lons, lon_flag)
    lat = table.find(lat, usual_lats, lat_flag)
    if are_sky_names(lat, lon):
        raise InputError(f"{lon_flag} {lon} and {lat_flag} {lat} are swapped")
    return SkyColumns(lon, lat, _frame(table, lon))


def keyword(table: InputTable, name: str) -> Any:
    """A header keyword or the first row of a column of that name, which SDFITS treats alike."""
    if column := table.match([name]):
        first_row = table.raw(column, slice(1)).ravel()
        value = first_row[0]
    else:
        value = table.keywords.get(name)
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    return value.strip() if isinstance(value, str) else value


def _check_range(table: InputTable, name: str, angles: Array, most_deg: int) -> None:
    beyond = angles[np.abs(angles) > most_deg + _ROUNDING_DEG]
    if beyond.size:
        raise InputError(
            f"{table.source}: {name} holds {beyond[0]:g} degrees, beyond {most_deg}. "
            "Are the columns swapped, or in another unit?"
        )


def _frame(table: InputTable, lon: str) -> str | None:
    """The frame that the longitude's name and the table's keywords imply, if any."""
    name = plain_name(lon)
    if name == "crval2":
        # In SDFITS, CTYPE2 says what this column holds.
        name = plain_name(str(keyword(table, "CTYPE2") or ""))
        if name.startswith(("az", "ha")):
            raise InputError(f"{table.source}: its positions are {name.upper()}, not on the sky")
    if name.startswith("glon") or name == "l":
        return "galactic"
    if not name or name.startswith("lon") or not _LONGITUDE.fullmatch(name):
        return None
    system = keyword(table, "RADESYS") or keyword(table, "RADECSYS") or ""
    b1950 = "1950" in name or str(system).startswith("FK4") or keyword(table, "EQUINOX") == 1950
    return "fk4" if b1950 and "2000" not in name else "icrs"
