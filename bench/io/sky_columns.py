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
_OTHERS = [("glon", "glat"), ("l", "b"), ("lon", "lat"), ("longitude", "latitude")]
_OTHERS += [("crval2", "crval3")]
_LONGITUDE = re.compile(
    r"(coord)?(ra(?!d(?!eg))|alpha|rightasc|g?lon|xworld|crval2|l$).*|.*[a-z]{3}ra"
)
_LATITUDE = re.compile(r"(coord)?(de|g?lat|yworld|crval3|b$).*|.*[a-z]{3}dec")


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
        for name, angles, most in ((self.lat, lat, 90), (self.lon, lon, 720)):
            if (beyond := np.abs(angles) > most + 1e-5).any():
                raise InputError(
                    f"{table.source}: {name} holds {angles[beyond][0]:g} degrees, beyond {most}. "
                    "Are the columns swapped, or in another unit?"
                )
        return lon, np.clip(lat, -90, 90)


def usual_sky_names(table: InputTable) -> tuple[str, str] | None:
    """The table's first pair of columns with usual names for a position on the sky."""
    for lon, lat in _EQUATORIAL + _OTHERS:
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
    pair = usual_sky_names(table)
    pairs = [pair] if pair else _EQUATORIAL + _OTHERS
    lon = table.find(lon, [names[0] for names in pairs], flags[0])
    lat = table.find(lat, [names[1] for names in pairs], flags[1])
    if are_sky_names(lat, lon):
        raise InputError(f"{flags[0]} {lon} and {flags[1]} {lat} are swapped")
    return SkyColumns(lon, lat, _frame(table, lon))


def keyword(table: InputTable, name: str) -> Any:
    """A header keyword or the first row of a column of that name, which SDFITS treats alike."""
    column = table.match([name])
    value = table.raw(column, slice(1)).ravel()[0] if column else table.keywords.get(name)
    value = value.decode("latin-1") if isinstance(value, bytes) else value
    return value.strip() if isinstance(value, str) else value


def _frame(table: InputTable, lon: str) -> str | None:
    name = plain_name(lon)
    if name == "crval2":
        name = plain_name(str(keyword(table, "CTYPE2") or ""))
        if name.startswith(("az", "ha")):
            raise InputError(f"{table.source}: its positions are {name.upper()}, not on the sky")
    if name.startswith("glon") or name == "l":
        return "galactic"
    if not name or name.startswith("lon") or not _LONGITUDE.fullmatch(name):
        return None
    system = keyword(table, "RADESYS") or keyword(table, "RADECSYS") or ""
    old = "1950" in name or str(system).startswith("FK4") or keyword(table, "EQUINOX") == 1950
    return "fk4" if old and "2000" not in name else "icrs"
