"""Numbers and sexagesimal angles as people type them."""

import re

import numpy as np

from bench.core.arrays import Array
from bench.core.units import DEGREES_PER

_BLANKS = {"", "nan", "-nan", "na", "n/a", "null", "none", "indef", "-", "--", "---", "?", "."}
_BLANKS |= {"#n/a", "#div/0!", "#value!", "#num!", "<na>", "–", "—"}
_TRUE = ("t", "true", "y", "yes")
_FALSE = ("f", "false", "n", "no")
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "\xa0": "", "\u202f": ""})
"""Typeset minus signs, Fortran's exponents and no-break spaces, as `float` wants them."""
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
"""A number whose comma could be a thousands separator."""
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+−]?)\s*(?P<whole>\d{1,3})\s*(?P<mark>[:hd° ])"
    r"\s*(?P<minutes>\d{1,2}(?:[.,]\d*)?)"
    r"(?:\s*[:m'′ ]\s*(?P<seconds>\d{1,2}(?:[.,]\d*)?)\s*(?:s|\"|″|'')?|\s*[m'′])?"
)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to mark a missing value."""
    return cell.strip().lower() in _BLANKS


def is_number(cell: str) -> bool:
    """Whether a cell spells a number or a sexagesimal angle."""
    try:
        _to_float(cell)
    except ValueError:
        return is_sexagesimal(cell)
    return not is_blank(cell)


def is_sexagesimal(cell: str) -> bool:
    """Whether a cell spells an angle such as 12:30:00, 12h30m or -5 30 00."""
    return _SEXAGESIMAL.fullmatch(cell.strip()) is not None


def to_numbers(cells: Array, points_elsewhere: bool) -> Array:
    """Floats from text; NaN for blanks. Raises `ValueError` with the cause.

    `points_elsewhere` says that other columns of the file use a decimal point.
    """
    words = ["nan" if is_blank(cell) else cell.strip() for cell in cells.tolist()]
    commas = [word for word in words if "," in word]
    if commas and any("." in word for word in words):
        raise ValueError(
            f"it has both commas and points, as in {commas[0]!r}, so the decimal mark is unclear. "
            "Save it with one decimal mark and no thousands separator."
        )
    if commas and points_elsewhere and all(map(_GROUPED.fullmatch, commas)):
        raise ValueError(
            f"{commas[0]!r} may have a decimal comma or a thousands separator. "
            "Save it with a decimal point and no thousands separator."
        )
    numbers = np.empty(len(words))
    for row, word in enumerate(words):
        try:
            numbers[row] = _to_float(word)
        except ValueError:
            raise ValueError(f"{word!r} in data row {row + 1} is not a number") from None
    return numbers


def to_truths(cells: Array) -> Array | None:
    """Booleans, if every cell is true, false, yes or no, or its first letter."""
    if not cells.size or cells.flat[0].lower() not in _TRUE + _FALSE:
        return None
    lower = np.char.lower(cells)
    is_true = np.isin(lower, _TRUE)
    return is_true if (is_true | np.isin(lower, _FALSE)).all() else None


def to_degrees(cells: Array, hours: bool) -> Array:
    """Degrees from sexagesimal text. `hours` says how to read a cell without `h` or `d`."""
    degrees = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells.tolist()):
        if is_blank(cell):
            continue
        match = _SEXAGESIMAL.fullmatch(cell.strip())
        if match is None:
            raise ValueError(f"{cell!r} in data row {row + 1} is not sexagesimal, as others are")
        whole = _to_float(match["whole"])
        minutes = _to_float(match["minutes"])
        seconds = _to_float(match["seconds"] or "0")
        in_hours = match["mark"] == "h" or (hours and match["mark"] in (":", " "))
        unit = "hours" if in_hours else "degrees"
        if minutes > 60 or seconds > 60 or (in_hours and whole > 24):
            raise ValueError(f"{cell!r} in data row {row + 1} is out of range for {unit}")
        size = (whole + minutes / 60 + seconds / 3600) * DEGREES_PER[unit]
        degrees[row] = size if match["sign"] in ("", "+") else -size
    return degrees


def _to_float(word: str) -> float:
    # Python would read 12_3 as 123.
    if "_" in word:
        raise ValueError(f"{word!r} is not a number")
    return float(word.translate(_PLAIN).replace(",", "."))
