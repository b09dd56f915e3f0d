"""Positions on the sky in a table: which columns they are, and in which frame each row is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.core.units import DEGREES_PER
from bench.io.columns import layouts
from bench.io.frames import common_frame, convert_frame, equatorial_frame, is_apparent
from bench.io.tables import selection
from bench.io.tables.selection import Rows
from bench.io.tables.table import InputTable, plain_name

OFF_SKY = "horizon"
"""The frame of rows in azimuth or hour angle, which have no fixed place on the sky."""
_LONGITUDE = re.compile(
    r"(coord)?(ra(?!d(?!eg))|alpha|rightasc|g?lon|xworld|crval\d|l$).*|.*[a-z]{3}ra|.ra"
)
_LATITUDE = re.compile(r"(coord)?(de|g?lat|yworld|crval\d|b$).*|.*[a-z]{3}dec|.dec")
_RA_AMONG_WORDS = re.compile(r"(?P<before>.*[\W_]|)ra(?P<after>[\W_].*|b?1950|)", re.IGNORECASE)
_SDFITS_AXES = range(1, 8)
_SDFITS_LONGITUDES = {
    "RA": "equatorial",
    "GLON": "galactic",
    "ELON": "barycentricmeanecliptic",
    "SLON": "supergalactic",
    "AZ": OFF_SKY,
    "HA": OFF_SKY,
}
_SDFITS_LATITUDES = ("DEC", "GLAT", "ELAT", "SLAT", "EL")
_USUAL_EQUINOXES = (None, 0, 1950, 2000, "B1950", "J2000")
_ROUNDING_DEG = 1e-5
"""How far rounding may take an angle beyond its range."""
_MOST_STRAY_SHARE = 0.01
_COMPARED_ROWS = slice(1000)
_SAME_PLACE_DEG = 0.005


@dataclass(frozen=True)
class SkyColumns:
    """The columns of longitude and latitude."""

    lon: str
    lat: str
    unit_deg: float = 1.0
    """The unit of columns that have none."""

    def frame(self, table: InputTable) -> str | None:
        """`icrs`, `fk4` or `galactic`; None where the table does not say."""
        return common_frame({frame for frame, _ in self.frames(table)} - {OFF_SKY})

    def read(self, table: InputTable, frame: Any = None) -> tuple[Array, Array]:
        """Degrees in a frame, by default the table's own; NaN for a row that has no place."""
        # One of astropy's frames is false, as it holds no positions.
        wanted = self.frame(table) if frame is None else frame
        return self.converted(table, *self.as_written(table), wanted)

    def converted(
        self, table: InputTable, lon: Array, lat: Array, frame: Any
    ) -> tuple[Array, Array]:
        """The rows' positions, changed in place from each one's own frame to this one."""
        for own_frame, rows in self.frames(table):
            if own_frame == OFF_SKY:
                lon[rows] = lat[rows] = np.nan
            else:
                lon[rows], lat[rows] = convert_frame(lon[rows], lat[rows], own_frame, frame)
        return lon, lat

    def as_written(self, table: InputTable) -> tuple[Array, Array]:
        """Degrees, each row in its own frame; NaN where missing or impossible."""
        in_hours = self._kind_by_name() == "equatorial"
        lon_unit, lat_unit = (self.implied_unit_deg(table, name) for name in (self.lon, self.lat))
        lon = table.degrees(self.lon, right_ascension=in_hours, unit_deg=lon_unit)
        lat = table.degrees(self.lat, unit_deg=lat_unit)
        _drop_impossible(table, self.lat, lat, most_deg=90)
        _drop_impossible(table, self.lon, lon, most_deg=720)
        return lon, np.clip(lat, -90, 90)

    def frames(self, table: InputTable) -> Iterator[tuple[str | None, Rows]]:
        """Each frame with its rows, from the longitude's name and the table's keywords."""
        name = self._plain_lon(table)
        axis = re.fullmatch(r"crval(?P<number>\d)", name)
        # Outside SDFITS, a column EPOCH is the date of the measurement.
        epoch = "EPOCH" if axis or not table.match(["EPOCH"]) else "EQUINOX"
        keys = [f"CTYPE{axis['number']}" if axis else "", "RADESYS", "RADECSYS", "EQUINOX", epoch]
        for values, rows in selection.described(table, keys):
            ctype, system, old_system, equinox, old_equinox = values
            kind = _SDFITS_LONGITUDES.get(_axis_kind(ctype)) if axis else self._kind_by_name(table)
            system = table.keywords.get(f"RADESYS {self.lon}") or system or old_system
            equinox = table.keywords.get(f"EQUINOX {self.lon}") or equinox
            is_doubtful = not (equinox or axis or system) and old_equinox not in _USUAL_EQUINOXES
            equinox = equinox or old_equinox
            if kind != "equatorial":
                yield kind, rows
            elif "2000" in name or "icrs" in name:
                yield "icrs", rows
            elif "1950" in name:
                yield "fk4", rows
            else:
                if is_doubtful:
                    warn(
                        f"{table.source}: EPOCH = {equinox} is taken for the equinox, as FITS has "
                        "it; if it is the date of the positions, add RADESYS = 'ICRS'"
                    )
                yield from _equatorial_frames(table, rows, system, equinox)

    def implied_unit_deg(self, table: InputTable, name: str) -> float:
        """That of a column without a unit of its own, which for CRVALn may stand in CUNITn."""
        axis = re.fullmatch(r"crval(\d)", plain_name(name))
        if axis is None or not table.length:
            return self.unit_deg
        (unit,) = _in_first_row(table, [f"CUNIT{axis[1]}"])
        return DEGREES_PER.get(str(unit).lower(), self.unit_deg)

    def _plain_lon(self, table: InputTable | None) -> str:
        columns = table.columns_in(self.lon) if table else []
        return plain_name(columns[0] if columns else self.lon)

    def _kind_by_name(self, table: InputTable | None = None) -> str | None:
        name = self._plain_lon(table)
        if name.startswith("glon") or name == "l":
            return "galactic"
        is_ra = _LONGITUDE.fullmatch(name) or _RA_AMONG_WORDS.fullmatch(self.lon)
        return "equatorial" if is_ra and not name.startswith("lon") else None


def usual_sky_names(table: InputTable) -> tuple[str, str] | None:
    """The table's likeliest pair of columns for a position on the sky."""
    pairs = _candidates(table)
    return pairs[0] if pairs else None


def are_sky_names(lon: str, lat: str) -> bool:
    """Whether these name a position on the sky; offsets from one are already in a plane."""
    if "off" in plain_name(lon):
        return False
    if (match := _RA_AMONG_WORDS.fullmatch(lon)) and plain_name(lat) == _dec_beside(match):
        return True
    is_axis = plain_name(lon).startswith("crval")
    in_order = not is_axis or plain_name(lon) < plain_name(lat)
    return bool(
        in_order and _LONGITUDE.fullmatch(plain_name(lon)) and _LATITUDE.fullmatch(plain_name(lat))
    )


def find_sky_columns(
    table: InputTable,
    lon: str | None,
    lat: str | None,
    flags: tuple[str, str],
    unit_deg: float | None = None,
) -> SkyColumns:
    """The columns that the user named, or else those of usual names. A pair is of one family."""
    lon_flag, lat_flag = flags
    lon = None if lon is None else table.find(lon, [], lon_flag)
    lat = None if lat is None else table.find(lat, [], lat_flag)
    if lon is None and lat is None:
        pairs = _candidates(table)
        _require_agreement(table, pairs, flags)
    else:
        pairs = [pair for pair in _all_pairs(table) if _shares_column(table, pair, lon, lat)]
    usual_lon, usual_lat = ([name] for name in pairs[0]) if pairs else ([], [])
    lon = lon or table.find(None, usual_lon, lon_flag)
    lat = lat or table.find(None, usual_lat, lat_flag)
    if are_sky_names(lat, lon) and not plain_name(lon).startswith("crval"):
        raise InputError(f"{lon_flag} {lon} and {lat_flag} {lat} are swapped")
    return SkyColumns(lon, lat, unit_deg or 1.0)


def frame_keywords(table: InputTable, lon: str) -> dict[str, Any]:
    """What the table's keywords say of a column's frame, for a table that takes it over."""
    keywords = table.keywords
    system = keywords.get(f"RADESYS {lon}") or keywords.get("RADESYS") or keywords.get("RADECSYS")
    equinox = keywords.get(f"EQUINOX {lon}") or keywords.get("EQUINOX") or keywords.get("EPOCH")
    return {key: value for key, value in (("RADESYS", system), ("EQUINOX", equinox)) if value}


def sdfits_axes(table: InputTable) -> dict[int, str]:
    """The kind of each axis that a CTYPEn describes, such as FREQ or RA, in the first row."""
    ctypes = _in_first_row(table, [f"CTYPE{n}" for n in _SDFITS_AXES])
    return {n: _axis_kind(ctype) for n, ctype in zip(_SDFITS_AXES, ctypes, strict=True) if ctype}


def _in_first_row(table: InputTable, names: list[str]) -> tuple[selection.Value, ...]:
    """The values of these columns or keywords."""
    values, _ = next(selection.described(table.subset(slice(1)), names))
    return values


def _axis_kind(ctype: object) -> str:
    kind, _, _ = str(ctype or "").upper().partition("-")
    return kind


def _equatorial_frames(
    table: InputTable, rows: Rows, system: object, equinox: object
) -> Iterator[tuple[str, Rows]]:
    """Apparent places have a frame for each day."""
    try:
        if not is_apparent(system):
            yield equatorial_frame(system, equinox), rows
            return
        indices = np.arange(table.length)[rows]
        by_frame: dict[str, list[Array]] = {}
        for (date,), among in selection.described(table.subset(rows), ["DATE-OBS"]):
            by_frame.setdefault(equatorial_frame(system, equinox, date), []).append(indices[among])
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    for frame, parts in by_frame.items():
        yield frame, np.sort(np.concatenate(parts))


def _candidates(table: InputTable) -> list[tuple[str, str]]:
    """The pairs of the best kind that the table has."""
    others = _present(table, layouts.OTHER_SKIES)[:1]
    equatorial = _present(table, layouts.EQUATORIAL)
    return _sdfits_pair(table) or equatorial or _worded_pairs(table) or others or _bare_axes(table)


def _all_pairs(table: InputTable) -> list[tuple[str, str]]:
    listed = _present(table, layouts.EQUATORIAL + layouts.OTHER_SKIES)
    return _sdfits_pair(table) + listed + _worded_pairs(table, strict=False) + _bare_axes(table)


def _present(table: InputTable, pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    matched = [(table.match([lon]), table.match([lat])) for lon, lat in pairs]
    return [(lon, lat) for lon, lat in matched if lon and lat]


def _sdfits_pair(table: InputTable) -> list[tuple[str, str]]:
    if not table.length or not table.matching(r"crval\d"):
        return []
    axes = sdfits_axes(table)
    lons = [n for n, kind in axes.items() if kind in _SDFITS_LONGITUDES]
    lats = [n for n, kind in axes.items() if kind in _SDFITS_LATITUDES]
    return _present(table, [(f"CRVAL{lon}", f"CRVAL{lat}") for lon in lons for lat in lats])


def _bare_axes(table: InputTable) -> list[tuple[str, str]]:
    return _present(table, [("crval2", "crval3")])


def _worded_pairs(table: InputTable, *, strict: bool = True) -> list[tuple[str, str]]:
    """Such as HSC's `i_ra` and `i_dec`."""
    pairs = []
    for name in sorted(table.names):
        if match := _RA_AMONG_WORDS.fullmatch(name):
            words = plain_name(match["before"] + match["after"])
            if not (strict and re.search(layouts.NOT_A_POSITION, words)):
                pairs.append((name, _dec_beside(match)))
    return _present(table, pairs)


def _dec_beside(ra: re.Match[str]) -> str:
    return plain_name(f"{ra['before']}dec{ra['after']}")


def _shares_column(
    table: InputTable, pair: tuple[str, str], lon: str | None, lat: str | None
) -> bool:
    given = zip(pair, (lon, lat), strict=True)
    return any(text and name in table.columns_in(text) for name, text in given)


def _require_agreement(
    table: InputTable, pairs: list[tuple[str, str]], flags: tuple[str, str]
) -> None:
    """One pair may be the telescope's pointing, and the other the row's own place."""
    if len(pairs) < 2:
        return
    head = table.subset(_COMPARED_ROWS)
    first, *others = (sphere.unit_vectors(*SkyColumns(*pair).read(head, "icrs")) for pair in pairs)
    for pair, vectors in zip(pairs[1:], others, strict=True):
        gaps_deg = np.degrees(np.linalg.norm(vectors - first, axis=-1))
        if np.count_nonzero(gaps_deg > _SAME_PLACE_DEG) > np.isfinite(gaps_deg).sum() / 2:
            raise InputError(
                f"{table.source}: {','.join(pairs[0])} or {','.join(pair)} could be meant, and "
                f"they differ; choose with {' and '.join(flags)}"
            )


def _drop_impossible(table: InputTable, name: str, angles: Array, most_deg: int) -> None:
    """A few such rows, or many with one placeholder, are missing. More mean a wrong column."""
    is_beyond = np.abs(angles) > most_deg + _ROUNDING_DEG
    beyond = angles[is_beyond]
    are_few = len(beyond) <= max(1, _MOST_STRAY_SHARE * len(angles))
    if len(beyond) and not (are_few or (np.ptp(beyond) == 0 and not is_beyond.all())):
        raise InputError(
            f"{table.source}: {name} holds {beyond[0]:g} degrees, beyond {most_deg}. "
            "Are the columns swapped, or in another unit? `unit` gives it."
        )
    angles[is_beyond] = np.nan
