"""Spectral frames of rest, and the velocity of one against another towards each sample."""

import contextlib
import re
from collections.abc import Callable

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, unknown, warn
from bench.io.tables import selection
from bench.io.tables.table import InputTable

LIGHT_M_S = 299_792_458.0
TOPOCENTRIC = "TOPOCENT"
_NAMES = {
    "LSRD|LSD": "LSRD",
    "LSR": "LSRK",
    "OBS|TOP": TOPOCENTRIC,
    "HEL": "HELIOCEN",
    "BAR": "BARYCENT",
    "GEO": "GEOCENTR",
    "GAL": "GALACTOC",
    "CMB|COB": "CMBDIPOL",
    "LGR|LOCALGRP": "LOCALGRP",
}
"""From the start of SDFITS's names to those of the FITS standard."""
_SOLAR_MOTIONS = {
    "BARYCENT": [],
    "LSRK": [(20.0e3, 270.9595, 30.0047)],
    "LSRD": [(16.5529e3, 267.4966, 28.1178)],
    "GALACTOC": [(16.5529e3, 267.4966, 28.1178), (220e3, 318.0044, 48.3296)],
    "LOCALGRP": [(300e3, 318.0044, 48.3296)],
    "CMBDIPOL": [(369.82e3, 167.942, -6.944)],
}
"""The barycentre's velocity in each frame, as a sum of (m/s, towards RA, Dec).

After Greisen et al. 2006, A&A 446, 747, as in astropy's WCS; the dipole is Planck's.
"""
_VELDEF = re.compile(
    r"(?P<convention>RADIO(?!BS)|OPTICAL|RELATIVISTIC|RADI|OPTI|RELA|VELO|TRUE|)\W*(?P<frame>.*)"
)
_MOST_KM_S = 1e3
"""A correction without a unit that is never larger is in km/s, and any other in m/s."""
_ON_EARTH = (TOPOCENTRIC, "GEOCENTR")
_EARTH_RAD_S = 7.292115e-5
_M_S_PER_AU_DAY = 149_597_870_700 / 86_400
_UNIX_EPOCH_JD = 2_440_587.5
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")


class UnknownMotion(InputError):
    """The file does not say how the telescope moved."""


def frame_named(text: object) -> str | None:
    """The frame that SPECSYS, or the end of CTYPEn or VELDEF, names. An unknown name is kept."""
    word = str(text or "").upper()
    known = _standard_name(word)
    if word and not known:
        warn(f"the spectral frame {word} is not known, so it keeps that name")
    return known or word or None


def split_veldef(veldef: object) -> tuple[str, str | None]:
    """The convention's first four letters and the frame, in `RADI-LSR` or `RADILSRD`."""
    match = _VELDEF.fullmatch(str(veldef or "").upper())
    assert match is not None
    return match["convention"][:4], frame_named(match["frame"])


def checked_frame(specsys: str | None) -> str | None:
    """The frame of `specsys`."""
    frame = _standard_name((specsys or "").upper())
    if specsys is not None and frame is None:
        raise unknown("frame", specsys, _NAMES.values(), "`specsys`")
    return frame


def correction_m_s(rows: InputTable, column: str) -> Array:
    """The known values of a column such as VLSR."""
    values = rows.scalars(column)
    values = values[np.isfinite(values)]
    unit = rows.unit(column).lower()
    is_in_km = unit.startswith("km") if unit else np.all(np.abs(values) < _MOST_KM_S)
    return values * (1e3 if is_in_km else 1)


def _standard_name(word: str) -> str | None:
    return next((name for start, name in _NAMES.items() if re.match(start, word)), None)


def frequency_ratios(
    rows: InputTable,
    frames: tuple[str, str],
    tracked: str | None,
    icrs: Callable[[], tuple[Array, Array]],
) -> Array:
    """Each row's frequencies in the second frame over those in the first.

    `tracked` is the frame whose velocity from the telescope is VFRAME. Then a frequency in it is
    the observed one times sqrt((c + VFRAME) / (c - VFRAME)).
    """
    source, target = frames
    if tracked and tracked != TOPOCENTRIC and TOPOCENTRIC in frames and has_vframe(rows):
        vframe = velocities_m_s(rows, "VFRAME")
        if source == TOPOCENTRIC:
            velocities = vframe + _receding(rows, tracked, target, icrs)
        else:
            velocities = _receding(rows, source, tracked, icrs) - vframe
    else:
        velocities = _receding(rows, source, target, icrs)
    return np.sqrt((LIGHT_M_S + velocities) / (LIGHT_M_S - velocities))


def has_vframe(rows: InputTable) -> bool:
    """Whether the table gives the velocity of VELDEF's frame."""
    return bool(rows.match(["VFRAME"]) or "VFRAME" in rows.keywords)


def velocities_m_s(rows: InputTable, key: str) -> Array:
    """A column or a keyword of velocities; NaN if there is neither."""
    column = rows.match([key])
    is_in_km = column is not None and rows.unit(column).lower().startswith("km")
    return selection.numbers_of(rows, [key]) * (1e3 if is_in_km else 1)


def _receding(
    rows: InputTable, source: str, target: str, icrs: Callable[[], tuple[Array, Array]]
) -> Array:
    """The speed at which an observer at rest in `source` recedes from the sky, seen in `target`."""
    if source == target:
        return np.zeros(rows.length)
    if strange := {source, target}.difference(_NAMES.values()):
        raise UnknownMotion(f"the frame {min(strange)} is not known")
    is_near_sun = {source, target}.isdisjoint(_ON_EARTH)
    motions = []
    for frame in (source, target):
        try:
            motions.append(_barycentric_velocity(rows, frame))
        except UnknownMotion:
            if not is_near_sun:
                raise
            # Without a date the Sun is taken to be at rest, which it is to 15 m/s.
            motions.append(np.zeros(3))
    return -np.sum(sphere.unit_vectors(*icrs()) * (motions[0] - motions[1]), axis=-1)


def _barycentric_velocity(rows: InputTable, frame: str) -> Array:
    """That of an observer at rest in the frame, in m/s."""
    if frame in _SOLAR_MOTIONS:
        parts = [speed * sphere.unit_vectors(ra, dec) for speed, ra, dec in _SOLAR_MOTIONS[frame]]
        return -sum(parts, np.zeros(3))
    import erfa

    days, day_of_row = np.unique(unix_days(rows), return_inverse=True)
    if np.isnan(days).any():
        raise UnknownMotion("it has neither VFRAME nor a time in DATE-OBS")
    from_sun, from_barycentre = erfa.epv00(_UNIX_EPOCH_JD, days)
    earth = _M_S_PER_AU_DAY * from_barycentre["v"]
    if frame == "HELIOCEN":
        return (earth - _M_S_PER_AU_DAY * from_sun["v"])[day_of_row]
    if frame == "GEOCENTR":
        return earth[day_of_row]
    site = _site(rows)
    angle = erfa.era00(_UNIX_EPOCH_JD, days)[day_of_row] + np.arctan2(site[:, 1], site[:, 0])
    eastwards = np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(len(angle))])
    return earth[day_of_row] + _EARTH_RAD_S * np.hypot(site[:, :1], site[:, 1:2]) * eastwards


def unix_days(rows: InputTable) -> Array:
    """From DATE-OBS, with the seconds of TIME if that has only the day; NaN where it is no time."""
    days = np.full(rows.length, np.nan)
    seconds = selection.numbers_of(rows, ["TIME"])
    for (stamp,), among in selection.described(rows, ["DATE-OBS"]):
        if match := _TIMESTAMP.match(str(stamp)):
            with contextlib.suppress(ValueError):
                days[among] = np.datetime64(match[0], "ms").astype(float) / 86_400e3
            if "T" not in match[0]:
                days[among] += seconds[among] / 86_400
    return days


def _site(rows: InputTable) -> Array:
    """(n, 3) metres from the Earth's centre."""
    import erfa

    site = np.column_stack([selection.numbers_of(rows, [f"OBSGEO-{axis}"]) for axis in "XYZ"])
    if np.isfinite(site).all():
        return site
    lon, lat = (np.radians(selection.numbers_of(rows, [key])) for key in ("SITELONG", "SITELAT"))
    if np.isnan(lon + lat).any():
        raise UnknownMotion("it has neither VFRAME nor the telescope's site")
    return erfa.gd2gc(1, lon, lat, 0.0)
