"""The names and units of a text table's columns, from the lines above its data."""

import re
from typing import NamedTuple

from bench.io.tables.text_lines import WHITESPACE, is_comment, is_rule, split_names, uncommented

_SEXTRACTOR = re.compile(r"#\s*1\s+[A-Za-z_].*\n(#.*\n)*?#\s*\d+\s+[A-Za-z_]")
_NAME_AND_UNIT = re.compile(r"(?P<name>.+?)\s*[\[(](?P<unit>[A-Za-z°'\"][^\])]*)[\])]")
_USUAL_UNIT = re.compile(
    r"deg\w*|rad\w*|arc(sec|min)\w*|mas|pix\w*|px|hours?|h:m:s|d:m:s|mag|jy|[\[(].*[\])]"
)


class Header(NamedTuple):
    """A name and a unit for each column."""

    names: list[str]
    units: list[str]
    cells: list[str]
    """The row of names as it was written, by which a repeat of it is known; empty if none."""


def find_header(above: list[str], delimiter: str, width: int) -> Header:
    """The header in the lines above the data. Unnamed columns are col1, col2 and so on."""
    if sextractor := _sextractor_header(above, width):
        return sextractor
    rows = _header_rows(above, delimiter, width)
    units = [""] * width
    if not rows:
        return Header([f"col{n}" for n in range(1, width + 1)], units, cells=[])

    if len(rows) > 1 and _are_units(rows[-1]):
        units = [unit.strip('[]()"') for unit in rows.pop()]
    written = rows[-1]
    names = [name or f"col{n}" for n, name in enumerate(written, 1)]
    matches = [_NAME_AND_UNIT.fullmatch(name) for name in names]
    stems = [match["name"] if match else name for name, match in zip(names, matches, strict=True)]
    for column, match in enumerate(matches):
        # Brackets that alone tell two columns apart are part of their names.
        if match and stems.count(match["name"]) == 1:
            names[column] = match["name"]
            units[column] = match["unit"]
    return Header(names, units, written)


def _sextractor_header(above: list[str], width: int) -> Header | None:
    """The header in comments such as `# 1 X_IMAGE Position [pixel]`, if the lines are those."""
    if not (_SEXTRACTOR.search("\n".join(above)) and all(map(is_comment, above))):
        return None
    from astropy.io.ascii.sextractor import SExtractorHeader

    header = SExtractorHeader()
    # A vector is described at its first column alone, so it takes a row to count the last ones.
    header.get_cols([*map(str.strip, above), "0 " * width])
    columns = header.cols[:width]
    return Header([c.name for c in columns], [c.unit or "" for c in columns], cells=[])


def _header_rows(above: list[str], delimiter: str, width: int) -> list[list[str]]:
    """The rows that could hold names or units, each of the table's width."""
    lines = [line for line in above if not is_rule(uncommented(line))]
    rows = _rows_of_about(width, lines, delimiter)
    if delimiter == WHITESPACE:
        # Nothing shows which name a short row lacks.
        return [row for row in rows if len(row) == width]
    return [row + [""] * (width - len(row)) for row in rows]


def _rows_of_about(width: int, lines: list[str], delimiter: str) -> list[list[str]]:
    """The rows of `width` cells or one fewer, from plain lines or else from comments."""
    plain = [line for line in lines if not is_comment(line)]
    comments = [uncommented(line) for line in lines if is_comment(line)]
    for candidates in (plain, comments):
        for separator in (delimiter, WHITESPACE):
            rows = [split_names(line, separator) for line in candidates]
            fitting = [row for row in rows if width - 1 <= len(row) <= width and any(row)]
            if fitting:
                return fitting
    return []


def _are_units(row: list[str]) -> bool:
    return any(_USUAL_UNIT.fullmatch(cell.strip('"').lower()) for cell in row)
