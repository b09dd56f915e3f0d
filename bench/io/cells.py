"""Numbers and sexagesimal angles as people type them."""

import re

import numpy as np

from bench.core.arrays import Array

_BLANKS = {"", "nan", "-nan", "na", "n/a", "null", "none", "indef", "-", "--", "---", "?", "."}
_BLANKS |= {"#n/a", "#div/0!", "#value!", "#num!", "<na>", "–", "—"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", "\xa0": "", "\u202f": ""})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SEXAGESIMAL = re.compile(
    r"([-+−]?)\s*(\d{1,3})\s*([:hd° ])\s*(\d{1,2}(?:[.,]\d*)?)"
    r"(?:\s*[:m'′ ]\s*(\d{1,2}(?:[.,]\d*)?)\s*(?:s|\"|″|'')?|\s*[m'′])?"
)


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def is_number(cell: str) -> bool:
    """Whether a cell spells a number or a sexagesimal angle."""
    try:
        float(cell.translate(_PLAIN).replace(",", "."))
    except ValueError:
        return is_sexagesimal(cell)
    return not is_blank(cell)


def is_sexagesimal(cell: str) -> bool:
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
            numbers[row] = float(word.translate(_PLAIN).replace(",", "."))
        except ValueError:
            raise ValueError(f"{word!r} in data row {row + 1} is not a number") from None
    return numbers


def to_degrees(cells: Array, hours: bool) -> Array:
    """Degrees from sexagesimal text. `hours` says how to read a cell without `h` or `d`."""
    degrees = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells.tolist()):
        if is_blank(cell):
            continue
        match = _SEXAGESIMAL.fullmatch(cell.strip())
        if match is None:
            raise ValueError(f"{cell!r} in data row {row + 1} is not sexagesimal, as others are")
        whole, minutes, seconds = (float((match[i] or "0").replace(",", ".")) for i in (2, 4, 5))
        in_hours = match[3] == "h" or (hours and match[3] in ": ")
        if minutes > 60 or seconds > 60 or (in_hours and whole > 24):
            kind = "hours" if in_hours else "degrees"
            raise ValueError(f"{cell!r} in data row {row + 1} is out of range for {kind}")
        size = (whole + minutes / 60 + seconds / 3600) * (15 if in_hours else 1)
        degrees[row] = size if match[1] in "+" else -size
    return degrees
