"""Quantities as people type them: `5arcmin`, `4GB`."""

import math
import re
from collections.abc import Callable
from typing import Any

from bench.core.errors import InputError, unknown

Angle = Any
"""A number in the argument's own unit, an astropy `Quantity`, or text such as `5arcmin`."""
_QUANTITY = re.compile(r"\s*(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<unit>\S*)\s*")
_LARGEST_NUMBER = 1e300
_BYTES_PER = {
    "kb": 1e3,
    "mb": 1e6,
    "gb": 1e9,
    "tb": 1e12,
    "kib": 2**10,
    "mib": 2**20,
    "gib": 2**30,
    "k": 1e3,
    "m": 1e6,
    "g": 1e9,
}
_SPELLINGS_BY_DEGREES = {
    1.0: "deg degree degrees °",
    1 / 60: "arcmin arcmins arcminute arcminutes amin '",
    1 / 3600: 'arcsec arcsecs arcsecond arcseconds asec "',
    1 / 3.6e6: "mas",
    math.degrees(1): "rad radian radians",
    15.0: "h hr hrs hour hours hourangle",
}
DEGREES_PER = {
    name: degrees for degrees, names in _SPELLINGS_BY_DEGREES.items() for name in names.split()
}
"""The size of each unit of angle, by its name in lower case."""
ARCMIN_PER_DEG = 60
ARCSEC_PER_DEG = 3600


def degrees(angle: Angle, name: str, *, signed: bool = False) -> float:
    """The argument `name` in degrees. Text must be positive, unless it may be `signed`.

    >>> degrees("30arcmin", "fwhm"), degrees(0.5, "fwhm")
    (0.5, 0.5)
    """
    if not isinstance(angle, str):
        return float(without_unit(angle, "deg", name))
    sign = -1 if signed and angle.startswith("-") else 1
    size = angle.lstrip("+-") if signed else angle
    examples = "5arcmin, 300arcsec or 0.1deg"
    return sign * _parse(size, f"`{name}`", DEGREES_PER, examples, allow_zero=signed)


def arcminutes(angle: Angle, name: str) -> float:
    """The argument `name`, whose plain numbers are arcminutes."""
    if isinstance(angle, str):
        return ARCMIN_PER_DEG * degrees(angle, name)
    return float(without_unit(angle, "arcmin", name))


def optional(convert: Callable[[Angle, str], float], angle: Angle, name: str) -> float | None:
    """`degrees` or `arcminutes` of a size that may be None."""
    size = None if angle is None else convert(angle, name)
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"`{name}` must be positive, not {angle}")
    return size


def without_unit(angles: Any, unit: str, name: str) -> Any:
    """A `Quantity`, or a column with a unit, as numbers in `unit`. Others are so already."""
    own = getattr(angles, "unit", None)
    if own is None:
        return angles
    if not own.is_equivalent(unit):
        raise InputError(f"`{name}` must be an angle, but its unit is {str(own) or 'none'}")
    return angles.value * own.to(unit)


def parse_unit(unit: Any) -> float | None:
    """The degrees in one unit of a table's positions: a unit, or a pixel's size.

    >>> parse_unit("arcmin") * 60, parse_unit("0.2arcsec") * 3600
    (1.0, 0.2)
    """
    if unit is None:
        return None
    text = str(unit)
    has_number = text.lstrip()[:1] in "0123456789."
    return _parse(text if has_number else f"1{text}", "`unit`", DEGREES_PER, "arcmin or 0.2arcsec")


def parse_bytes(text: str, what: str) -> int:
    """A positive amount of memory with its unit, in bytes."""
    return int(_parse(text, what, _BYTES_PER, "4GB or 500MB"))


def parse_fraction(text: str, what: str) -> float:
    """A share, as a percentage or as a fraction below 1.

    >>> parse_fraction("5%", "`tolerance`"), parse_fraction("0.05", "`tolerance`")
    (0.05, 0.05)
    """
    match = _QUANTITY.fullmatch(text)
    if not match or match["unit"] not in ("", "%"):
        raise InputError(f"{what} takes a share, as in 5% or 0.05: got {text}")
    number = float(match["number"])
    if match["unit"]:
        return number / 100
    if number >= 1:
        raise InputError(f"{what} {text} is ambiguous: write {text}%, or {100 * number:g}%")
    return number


def _parse(
    text: str, what: str, factors: dict[str, float], examples: str, *, allow_zero: bool = False
) -> float:
    """A number times the factor of the unit that follows it."""
    complaint = f"{what} takes a positive number and a unit, as in {examples}: got {text}"
    match = _QUANTITY.fullmatch(str(text))
    if not match or not match["unit"]:
        raise InputError(complaint)
    number = float(match["number"])
    if number > _LARGEST_NUMBER or (number == 0 and not allow_zero):
        raise InputError(complaint)
    unit = match["unit"]
    if unit.lower() not in factors:
        raise unknown("unit", unit, factors, what)
    return number * factors[unit.lower()]
