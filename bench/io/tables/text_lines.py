"""One line of a text table: its cells, and whether it is a comment or a rule."""

import csv
import io
import re

from bench.io.tables.cells import is_number

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""
_COMMENT_MARKS = ("#", "%", "//", "\\", "!")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|NUM!)")
_IDENTIFIER = re.compile(r'(?!#1\W2\W3)#\d+"?(?:[;|\t]|,(?!\d+[;\t]))')
"""A whole cell such as `#3`; but not the columns' numbers, nor the start of a decimal comma."""
_REMARK = re.compile(rf" (?!{_SPREADSHEET_ERROR.pattern})#(?P<digit>\d)?")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_RULE = re.compile(r"[-=+|\s,;]*")
_SPACE_BEFORE_UNIT = re.compile(r"(?<=[^\s\])])\s+(?=[\[(])")


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, of which a quoted one may hold the delimiter."""
    if '"' not in line:
        return line.split() if delimiter == WHITESPACE else line.split(delimiter)
    if delimiter == WHITESPACE:
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
    # Under a wrong delimiter, a line break in quotes ends the row.
    return next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True))


def without_remark(line: str, delimiter: str) -> str:
    """A row up to the ` #` that opens a remark. That of `star #3` or `#N/A` opens none."""
    if " #" not in line or '"' in line:
        return line
    for mark in _REMARK.finditer(line):
        content = line[: mark.start()]
        _, _, last_cell = content.rpartition(delimiter)
        is_in_name = delimiter != WHITESPACE and mark["digit"] and not is_number(last_cell)
        if not is_in_name:
            return content
    return line


def split_names(line: str, delimiter: str) -> list[str]:
    """A header's cells, without padding. A unit in brackets stays with its name."""
    if delimiter == WHITESPACE:
        line = _SPACE_BEFORE_UNIT.sub("", line.replace("|", " "))
    return [name.strip() for name in split_cells(line, delimiter)]


def is_comment(line: str) -> bool:
    """Whether a line opens with a comment mark, even inside a quote."""
    text = line.lstrip().lstrip('"')
    opens_row = _SPREADSHEET_ERROR.match(text) or _IDENTIFIER.match(text)
    return text.startswith(_COMMENT_MARKS) and not opens_row


def is_rule(line: str) -> bool:
    """Whether a line holds nothing but dashes, delimiters and the like."""
    return _RULE.fullmatch(line) is not None


def uncommented(line: str) -> str:
    """A line without its comment mark, if it has one."""
    return line.lstrip(" ").lstrip("#%/!\\") if is_comment(line) else line
