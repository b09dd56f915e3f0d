"""Celestial frames: what a file's keywords name, and converting positions between them."""

import re
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError

USUAL = ("icrs", "fk4", "galactic")
"""The frames in which skybench lays out maps of its own."""
_USUAL_EQUINOXES = {"fk5 2000": "icrs", "fk4 1950": "fk4"}
""""J2000" means ICRS as often as FK5, so the two, 30 mas apart, are one."""
_FIRST_FK5_EQUINOX = 1984
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def equatorial_frame(system: object, equinox: object, date: object = None) -> str:
    """The frame of RADESYS and EQUINOX, either of which may be missing, by the FITS standard."""
    name = str(system or "").upper()
    if is_apparent(system):
        if not (day := _DATE.match(str(date))):
            raise InputError("its positions are apparent places, but it has no DATE-OBS")
        return f"apparent {day[0]}"
    if name == "ICRS":
        return "icrs"
    match = re.fullmatch(r"[BJ]?(?P<year>[12]\d{3}(\.\d*)?)", str(equinox or name).upper())
    year = float(match["year"]) if match else None
    is_fk4 = name.startswith("FK4") or (name != "FK5" and (year or 2000) < _FIRST_FK5_EQUINOX)
    frame = f"fk4 {year or 1950:g}" if is_fk4 else f"fk5 {year or 2000:g}"
    return _USUAL_EQUINOXES.get(frame, frame)


def is_apparent(system: object) -> bool:
    """Whether a RADESYS stands for apparent places, which have a frame for each day."""
    return str(system).upper().startswith(("GAPP", "APP"))


def common_frame(frames: set[str | None]) -> str | None:
    """The usual frame that all known ones share, or else ICRS; None if none is known."""
    known = frames - {None}
    if len(known) == 1 and known <= set(USUAL):
        return known.pop()
    return "icrs" if known else None


def convert_frame(lon: Array, lat: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Positions in another frame. A frame is astropy's or its name; None is "the same"."""
    if source is None or target is None or _family(source) == _family(target):
        return lon, lat
    from astropy.coordinates import SkyCoord

    if _family(source).startswith("apparent"):
        return convert_frame(*_from_apparent(lon, lat, source.split()[1]), "icrs", target)
    sky = SkyCoord(lon, lat, unit="deg", frame=_astropy_frame(source))
    converted = sky.transform_to(_astropy_frame(target), merge_attributes=False).spherical
    return converted.lon.deg, converted.lat.deg


def _family(frame: Any) -> str:
    """A name that two frames share if they need no conversion."""
    if not hasattr(frame, "equinox"):
        return getattr(frame, "name", frame)
    name = f"{frame.name} {round(frame.equinox.jyear, 2):g}"
    return _USUAL_EQUINOXES.get(name, name)


def _astropy_frame(frame: Any) -> Any:
    from astropy import coordinates

    name, _, year = frame.partition(" ") if isinstance(frame, str) else (frame, "", "")
    if not year:
        return name
    if name == "fk4":
        return coordinates.FK4(equinox=f"B{year}")
    return coordinates.FK5(equinox=f"J{year}")


def _from_apparent(lon: Array, lat: Array, day: str) -> tuple[Array, Array]:
    """Geocentric apparent places at noon of a day, as ICRS."""
    import erfa

    start, days = erfa.cal2jd(*map(int, day.split("-")))
    noon = (start, days + 0.5)
    # The equation of the origins moves the zero of right ascension from the equinox to the CIO.
    with np.errstate(invalid="ignore"):
        ra, dec, _ = erfa.atic13(np.radians(lon) + erfa.eo06a(*noon), np.radians(lat), *noon)
    return np.degrees(ra), np.degrees(dec)
