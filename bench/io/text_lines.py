"""One line of a text table: its cells, and whether it is a comment or a rule."""

import csv
import re

from bench.io.cells import is_number

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""
_COMMENT_MARKS = ("#", "%", "//", "\\", "!")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|NUM!)")
_REMARK = re.compile(rf" (?!{_SPREADSHEET_ERROR.pattern})#(?P<digit>\d)?")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_RULE = re.compile(r"[-=+|\s,;]*")
_SPACE_BEFORE_UNIT = re.compile(r"(?<=[^\s\])])\s+(?=[\[(])")


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, of which a quoted one may hold the delimiter."""
    if '"' not in line:
        return line.split() if delimiter == WHITESPACE else line.split(delimiter)
    if delimiter == WHITESPACE:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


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
    # A spreadsheet's error value, such as #N/A, may open a row of data.
    return text.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def is_rule(line: str) -> bool:
    """Whether a line holds nothing but dashes, delimiters and the like."""
    return _RULE.fullmatch(line) is not None


def uncommented(line: str) -> str:
    """A line without its comment mark, if it has one."""
    return line.lstrip(" ").lstrip("#%/!\\") if is_comment(line) else line
