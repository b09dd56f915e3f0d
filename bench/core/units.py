"""Quantities as people type them: `5arcmin`, `4GB`."""

import re

from bench.core.errors import InputError, unknown

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")
_BYTES = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_BYTES |= {"k": 1e3, "m": 1e6, "g": 1e9}
DEGREES_PER = {
    name: degrees
    for degrees, names in {
        1.0: "deg degree degrees °",
        1 / 60: "arcmin arcmins arcminute arcminutes amin '",
        1 / 3600: 'arcsec arcsecs arcsecond arcseconds asec "',
        1 / 3.6e6: "mas",
        57.29577951308232: "rad radian radians",
        15.0: "h hr hrs hour hours hourangle",
    }.items()
    for name in names.split()
}


def parse_angle(text: str, what: str, *, signed: bool = False) -> float:
    """An angle with its unit, positive unless `signed`, in degrees.

    >>> parse_angle("30arcmin", "--fwhm")
    0.5
    """
    sign = -1 if signed and text.startswith("-") else 1
    size = text.lstrip("+-") if signed else text
    return sign * _parse(size, what, DEGREES_PER, "5arcmin, 300arcsec or 0.1deg", signed)


def parse_bytes(text: str, what: str) -> int:
    """A positive amount of memory with its unit, in bytes."""
    return int(_parse(text, what, _BYTES, "4GB or 500MB"))


def _parse(
    text: str, what: str, factors: dict[str, float], examples: str, zero: bool = False
) -> float:
    match = _QUANTITY.fullmatch(str(text))
    if not match or not match[2] or not (zero or float(match[1])) or float(match[1]) > 1e300:
        raise InputError(f"{what} takes a positive number and a unit, as in {examples}: got {text}")
    if match[2].lower() not in factors:
        raise unknown("unit", match[2], factors, what)
    return float(match[1]) * factors[match[2].lower()]
