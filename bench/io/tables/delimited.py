"""Text tables: CSV, TSV, whitespace and SExtractor's ASCII, with whatever surrounds the data."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io.tables import cells
from bench.io.tables.text_header import find_header
from bench.io.tables.text_layout import TextLayout, find_layout
from bench.io.tables.text_lines import WHITESPACE, is_comment, is_rule, split_cells, without_remark

_SAMPLE_LINES = 400
"""The lines, other than comments, from which the layout is judged."""
_BATCH_ROWS = 50_000
"""The rows that are held as text at one time."""
_QUOTED_CHARACTERS = 60
_TOTALS = {"total", "totals", "sum", "mean", "average"}
_PADDED = re.compile(r"(?<!\d)0\d")
_PADDED_CELL = re.compile(r"0(?<!\S0)\d+(?!\S)")
_IDENTIFIER = re.compile(r"(?<!\S)(0\d|\d+[eE]\d+(?!\S)|\d{16,}(?!\S))")
"""Among cells without a point: 0012, 1E5, and whole numbers that a float would round."""
_MOST_LINES_OF_A_ROW = 100
_ROW_WITH_QUOTES = re.compile(r'(?:(?<![^,;|\t ])"(?:[^"]|"")*+"(?![^,;|\s])|[^"\n])++$', re.M)
"""Its quotes are around whole cells, so that 5" of seeing opens none."""
_NumberedLine = tuple[int, str]


@dataclass(frozen=True)
class TextTable:
    """The columns of a text table, with their names and units."""

    names: list[str]
    units: list[str]
    columns: list[Array]
    """Integers or floats where every cell is a plain one, and otherwise text."""


def parse_table(text: str, source: str) -> TextTable:
    """Find the delimiter, the header and the rows."""
    lines = ((number, line) for number, line in _records(text) if line.strip())
    sample = _first_lines(lines)
    if not sample:
        raise InputError(f"{source} is empty")
    sample_lines = [line for _, line in sample]
    layout = find_layout(sample_lines, source)
    header = find_header(sample_lines[: layout.start], layout.delimiter, layout.width)
    body = itertools.chain(sample[layout.start :], lines)
    rows = _data_rows(body, layout, header.cells, source)
    return TextTable(header.names, header.units, _columns(rows, layout.width))


def _records(text: str) -> Iterator[_NumberedLine]:
    """The lines, but a cell in quotes may run over several."""
    lines = text.split("\n")
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if line.count('"') % 2 and not is_comment(line):
            ahead = "\n".join(lines[number - 1 : number + _MOST_LINES_OF_A_ROW])
            if row := _ROW_WITH_QUOTES.match(ahead):
                line = row[0]
                for _ in range(line.count("\n")):
                    next(numbered)
        yield number, line


def _first_lines(lines: Iterator[_NumberedLine]) -> list[_NumberedLine]:
    """Enough to reach the data, however long the comments above them are."""
    sample = []
    counted = 0
    for number, line in lines:
        sample.append((number, line))
        if not is_comment(line):
            counted += 1
        if counted == _SAMPLE_LINES:
            break
    return sample


def _data_rows(
    lines: Iterable[_NumberedLine], layout: TextLayout, header_cells: list[str], source: str
) -> Iterator[list[str]]:
    """The rows of data. Text after the last of them is a footer, and anywhere else an error."""
    width = layout.width
    footer_number = None
    footer_text = ""
    commented_rows = 0
    for number, line in lines:
        if is_comment(line) or is_rule(line):
            commented_rows += _is_commented_row(line, layout)
            continue
        row = _cells_of(line, layout)
        first_cell = row[0].strip() if row else ""
        # Most rows open with a number, which spares them these slower tests.
        if not first_cell[-1:].isdigit() or first_cell in header_cells[:1]:
            stripped = [cell.strip() for cell in row]
            if stripped == header_cells or not any(stripped):
                continue
            if _is_footer(row, width):
                if footer_number is None:
                    footer_number = number
                    footer_text = line[:_QUOTED_CHARACTERS]
                continue
        if len(row) != width:
            _mend_width(row, layout, source)
        if len(row) != width:
            raise InputError(f"{source}, line {number}: {len(row)} cells, but {width} columns")
        if footer_number is not None:
            place = f"{source}, line {footer_number}"
            raise InputError(f"{place}: {footer_text!r} is not a row of data")
        yield row
    if commented_rows:
        warn(f"{source}: dropped {commented_rows} rows that start with # (comments)")
    if footer_number is not None:
        warn(f"{source}: ignored the text below the table, from line {footer_number}")


def _cells_of(line: str, layout: TextLayout) -> list[str]:
    """A row's cells. What looks like a remark is none if the row is complete only with it."""
    row = split_cells(without_remark(line, layout.delimiter), layout.delimiter)
    if len(row) < layout.width and layout.delimiter != WHITESPACE:
        whole = split_cells(line, layout.delimiter)
        if len(whole) == layout.width:
            return whole
    return row


def _is_commented_row(line: str, layout: TextLayout) -> bool:
    """Whether a comment is a whole row, whose first cell may have been meant to start with #."""
    row = split_cells(line, layout.delimiter)
    is_joined = line.startswith("#") and line[1:2].isalnum()
    return is_joined and len(row) == layout.width and any(map(cells.is_number, row))


def _is_footer(row: list[str], width: int) -> bool:
    """Whether a row holds totals or prose."""
    label = row[0].strip().lower().rstrip(":")
    if label in _TOTALS:
        return True
    filled = [cell for cell in row if not cells.is_blank(cell)]
    if not filled or any(map(cells.is_number, filled)):
        return False
    opens_with_phrase = len(filled[0].split()) > 1
    return len(row) != width or opens_with_phrase


def _mend_width(row: list[str], layout: TextLayout, source: str) -> None:
    """Drop a long row's empty last cells, or pad a short one where that can shift no cell."""
    while len(row) > layout.width and not row[-1].strip():
        row.pop()
    if 1 < len(row) < layout.width and layout.delimiter != WHITESPACE:
        warn(f"{source}: some rows are short; the cells they lack count as empty")
        row.extend([""] * (layout.width - len(row)))


def _columns(rows: Iterator[list[str]], width: int) -> list[Array]:
    parts_by_column: list[list[Array]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, _BATCH_ROWS)):
        columns = zip(*batch, strict=True)
        for parts, column in zip(parts_by_column, columns, strict=True):
            parts.append(_typed(column))
    return [_joined(parts) for parts in parts_by_column]


def _typed(column: tuple[str, ...]) -> Array:
    """An identifier must survive, so a very long one, or 007, 1E5 or 12_3, stays text."""
    joined = " ".join(column)
    if "_" in joined:
        return np.array(column, dtype=object)
    try:
        integers = np.array(column, dtype=np.int64)
    except OverflowError:
        return np.array(column, dtype=object)
    except ValueError:
        if _PADDED_CELL.search(joined) or ("." not in joined and _IDENTIFIER.search(joined)):
            return np.array(column, dtype=object)
        try:
            return np.array(column, dtype=float)
        except ValueError:
            return np.array(column, dtype=object)
    return np.array(column, dtype=object) if _PADDED.search(joined) else integers


def _joined(parts: list[Array]) -> Array:
    """One column from its batches: numbers if they all are, and otherwise text."""
    if not parts:
        return np.empty(0)
    if all(part.dtype != object for part in parts):
        return np.concatenate(parts)
    texts: list[str] = []
    for part in parts:
        if part.dtype == object:
            texts.extend(part)
        else:
            texts.extend(repr(number).removesuffix(".0") for number in part.tolist())
    return np.array(texts, dtype=object)
