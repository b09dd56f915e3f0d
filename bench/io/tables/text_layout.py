"""The layout of a text table: its delimiter, its number of columns, and where its data start."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bench.core.errors import InputError
from bench.io.tables import cells
from bench.io.tables.text_lines import (
    WHITESPACE,
    is_comment,
    split_cells,
    split_names,
    uncommented,
    without_remark,
)

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
"""In order of preference, as a later one may also occur inside cells."""


class TextLayout(NamedTuple):
    """How a text table is laid out."""

    delimiter: str
    width: int
    """The number of columns."""
    start: int
    """The index of the first line of data."""


class _Evidence(NamedTuple):
    """What speaks for a delimiter, the weightiest first."""

    most_rows_have_numbers: bool
    has_header: bool
    rows_of_usual_width: int


class _Counts(NamedTuple):
    """The cells of one line: all of them, the numbers, and those neither numbers nor blank."""

    width: int
    numbers: int
    words: int


def find_layout(lines: list[str], source: str) -> TextLayout:
    """The layout that best explains the first lines of a table."""
    candidates: dict[TextLayout, _Evidence] = {}
    for delimiter in _DELIMITERS:
        if found := _try_delimiter(lines, delimiter):
            layout, evidence = found
            candidates[layout] = evidence
    if not candidates:
        raise InputError(f"{source} has no rows of numbers in two or more columns")
    # Of equals, `max` takes the first, which has the preferred delimiter.
    return max(candidates, key=lambda layout: candidates[layout])


def _try_delimiter(lines: list[str], delimiter: str) -> tuple[TextLayout, _Evidence] | None:
    """The layout under one delimiter, or None if that gives no row of data."""
    rows = [_count_cells(line, delimiter) for line in lines]
    widths = Counter(row.width for row in rows if row.numbers and row.width > 1)
    if not widths:
        return None
    [(width, rows_of_usual_width)] = widths.most_common(1)
    start = _first_data_row(rows, width)

    above = [uncommented(line) for line in lines[:start]]
    if above and delimiter != WHITESPACE:
        # Rows may leave out their last cells, which the header still names.
        width = max(width, len(split_cells(above[-1], delimiter)))
    rows_from_start = sum(row.width > 0 for row in rows[start:])
    evidence = _Evidence(
        most_rows_have_numbers=2 * widths.total() >= rows_from_start,
        has_header=any(len(split_names(line, delimiter)) == width for line in above),
        rows_of_usual_width=rows_of_usual_width,
    )
    return TextLayout(delimiter, width, start), evidence


def _count_cells(line: str, delimiter: str) -> _Counts:
    row = [] if is_comment(line) else split_cells(without_remark(line, delimiter), delimiter)
    numbers = sum(map(cells.is_number, row))
    blanks = sum(map(cells.is_blank, row))
    return _Counts(width=len(row), numbers=numbers, words=len(row) - numbers - blanks)


def _first_data_row(rows: list[_Counts], width: int) -> int:
    """The row after the last header-like one that precedes most of the numbers."""
    usual_numbers = np.median([row.numbers for row in rows if row.numbers and row.width == width])
    first_full = next(
        i for i, row in enumerate(rows) if row.numbers >= usual_numbers and row.width == width
    )
    # Rows with gaps or typing errors may come before the first full one, and are data too.
    words_in_data = rows[first_full].words
    headers = [
        i
        for i, row in enumerate(rows[:first_full])
        if row.width >= width and row.words > max(words_in_data, row.numbers)
    ]
    if headers:
        below_header = range(headers[-1] + 1, first_full)
        data = [i for i in below_header if rows[i].numbers]
    else:
        data = [i for i in range(first_full) if _is_mostly_numbers(rows[i])]
    return min(data, default=first_full)


def _is_mostly_numbers(row: _Counts) -> bool:
    return row.width > 1 and row.numbers > row.words
