"""Text tables: CSV, TSV, whitespace and SExtractor's ASCII, with whatever surrounds the data."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io import cells

_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENTS = ("#", "%", "//", "\\", "!")
_SAMPLE_LINES = 400
_BATCH_ROWS = 50_000
_SEXTRACTOR = re.compile(r"#\s*(\d+)\s+([A-Za-z_]\w*)\b.*?(?:\[([^\]]*)\])?\s*")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(]([A-Za-z°'\"][^\])]*)[\])]")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_RULE = re.compile(r"[-=+|\s,;]*")
_TOTALS = {"total", "totals", "sum", "mean", "average"}
Line = tuple[int, str]


@dataclass(frozen=True)
class TextTable:
    names: list[str]
    units: list[str]
    columns: list[Array]
    """Floats where every cell is a plain number, and otherwise text."""


def parse_table(text: str, source: str) -> TextTable:
    """Find the delimiter, the header and the rows."""
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    if not sample:
        raise InputError(f"{source} is empty")
    delimiter, width, start = _layout(sample, source)
    names, units, header = _header([line for _, line in sample[:start]], delimiter, width)
    rows = _rows(itertools.chain(sample[start:], lines), delimiter, width, header, source)
    batches: list[list[Array]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        for parts, column in zip(batches, zip(*batch, strict=True), strict=True):
            try:
                parts.append(np.array(column, dtype=float))
            except ValueError:
                parts.append(np.array(column, dtype=object))
    return TextTable(names, units, [_joined(parts) for parts in batches])


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _is_comment(line: str) -> bool:
    # A spreadsheet's error value, such as #N/A, may open a row of data.
    text = line.lstrip().lstrip('"')
    return text.startswith(_COMMENTS) and not re.match(r"#(N/A|DIV/0!|VALUE!|NUM!)", text)


def _layout(sample: list[Line], source: str) -> tuple[str, int, int]:
    """The delimiter, the number of columns, and the index of the first row of data."""
    layouts = []
    for priority, delimiter in enumerate(_DELIMITERS):
        rows = [[] if _is_comment(line) else _split(line, delimiter) for _, line in sample]
        counts = [sum(map(cells.is_number, row)) for row in rows]
        widths = Counter(len(row) for row, n in zip(rows, counts, strict=True) if n and row[1:])
        if not widths:
            continue
        width, votes = widths.most_common(1)[0]
        start = _first_row(rows, counts, width)
        above = [_uncommented(line) for _, line in sample[:start]]
        width = max([width, *(len(_split(line, delimiter)) for line in above[-1:] if priority < 4)])
        named = any(len(_names(line, delimiter)) == width for line in above)
        majority = 2 * sum(widths.values()) >= sum(map(bool, rows[start:]))
        layouts.append(((majority, named, votes, -priority), delimiter, width, start))
    if not layouts:
        raise InputError(f"{source} has no rows of numbers in two or more columns")
    return max(layouts)[1:]


def _first_row(rows: list[list[str]], counts: list[int], width: int) -> int:
    """The row after the last header-like one that precedes most of the numbers."""
    typical = np.median([n for row, n in zip(rows, counts, strict=True) if n and len(row) == width])
    full = next(i for i, n in enumerate(counts) if n >= typical and len(rows[i]) == width)
    words = [sum(not cells.is_blank(cell) for cell in row) for row in rows]
    textual = words[full] - counts[full]
    headers = [i for i in range(full) if words[i] - counts[i] > textual and len(rows[i]) >= width]
    # Rows with gaps or typing errors may come before the first full one, and are data too.
    headers = [i for i in headers if counts[i] < words[i] - counts[i]]
    if headers:
        return next(i for i in range(headers[-1] + 1, full + 1) if counts[i])
    return next(i for i in range(full + 1) if i == full or _is_mostly_numbers(rows[i]))


def _is_mostly_numbers(row: list[str]) -> bool:
    words = [cell for cell in row if not cells.is_blank(cell)]
    return len(row) > 1 and 2 * sum(map(cells.is_number, words)) > len(words)


def _uncommented(line: str) -> str:
    return line.lstrip(" ").lstrip("#%/!\\") if _is_comment(line) else line


def _names(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"(?<=[^\s\])])\s+(?=[\[(])", "", line.replace("|", " "))
    return [name.strip() for name in _split(line, delimiter)]


def _header(above: list[str], delimiter: str, width: int) -> tuple[list[str], list[str], list[str]]:
    """Names, units, and the header's own cells, from the lines above the data."""
    numbered = [match for line in above if (match := _SEXTRACTOR.fullmatch(line.strip()))]
    if len(numbered) > 1 and int(numbered[0][1]) == 1 and all(map(_is_comment, above)):
        described = {int(match[1]): (match[2], match[3] or "") for match in numbered}
        names, units, first = [], [], 1
        for column in range(1, width + 1):
            first = column if column in described else first
            names.append(described[first][0] + (f"_{column - first}" if column > first else ""))
            units.append(described[first][1])
        return names, units, []
    lines = [line for line in above if not _RULE.fullmatch(_uncommented(line))]
    rows: list[list[str]] = []
    for commented in (False, True):
        candidates = [_uncommented(line) for line in lines if _is_comment(line) == commented]
        for separator in (delimiter, " "):
            split = (_names(line, separator) for line in candidates)
            rows = rows or [row for row in split if width - 1 <= len(row) <= width and any(row)]
    rows = [row for row in rows if len(row) == width or delimiter != " "]
    if not rows:
        return [f"col{n}" for n in range(1, width + 1)], [""] * width, []
    rows = [row + [""] * (width - len(row)) for row in rows]
    units = [""] * width
    if len(rows) > 1 and _are_units(rows[-1]):
        units = [unit.strip('[]()"') for unit in rows.pop()]
    header = rows[-1]
    names = [name or f"col{n}" for n, name in enumerate(header, 1)]
    for column, name in enumerate(names):
        if match := _NAME_AND_UNIT.fullmatch(name):
            names[column], units[column] = match[1], match[2]
    return names, units, header


def _are_units(row: list[str]) -> bool:
    usual = r"deg\w*|rad\w*|arc(sec|min)\w*|mas|pix\w*|px|hours?|h:m:s|d:m:s|mag|jy|[\[(].*[\])]"
    return any(re.fullmatch(usual, cell.strip('"').lower()) for cell in row)


def _rows(
    lines: Iterable[Line], delimiter: str, width: int, header: list[str], source: str
) -> Iterator[list[str]]:
    """The rows of data. Text after the last of them is a footer, and anywhere else an error."""
    stray: Line | None = None
    for number, line in lines:
        if _is_comment(line) or _RULE.fullmatch(line):
            continue
        row = _split(line.partition(" #")[0] if '"' not in line else line, delimiter)
        first = row[0].strip() if row else ""
        if not first[-1:].isdigit():
            if [cell.strip() for cell in row] == header or not any(map(str.strip, row)):
                continue
            words = [cell for cell in row if not cells.is_blank(cell)]
            if first.lower().rstrip(":") in _TOTALS or _is_prose(words, len(row) == width):
                stray = stray or (number, line)
                continue
        while len(row) > width and not row[-1].strip():
            row.pop()
        if len(row) < width and delimiter != " " and len(row) > 1:
            warn(f"{source}: some rows are short; the cells they lack count as empty")
            row += [""] * (width - len(row))
        if len(row) != width:
            raise InputError(f"{source}, line {number}: {len(row)} cells, but {width} columns")
        if stray:
            raise InputError(f"{source}, line {stray[0]}: {stray[1][:60]!r} is not a row of data")
        yield row
    if stray:
        warn(f"{source}: ignored the text below the table, from line {stray[0]}")


def _is_prose(words: list[str], full_width: bool) -> bool:
    numbers = sum(map(cells.is_number, words))
    return bool(words) and not numbers and (not full_width or len(words[0].split()) > 1)


def _joined(parts: list[Array]) -> Array:
    if all(part.dtype == float for part in parts):
        return np.concatenate(parts) if parts else np.empty(0)
    as_text = [
        part if part.dtype == object else [repr(x).removesuffix(".0") for x in part.tolist()]
        for part in parts
    ]
    return np.array([cell for part in as_text for cell in part], dtype=object)
