"""Text and tables for LaTeX, in plain ASCII that pdflatex takes with any font encoding."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from bench.report.blocks import Cell, TableBlock
from bench.report.naming import SUBSCRIPT

# Those that LaTeX has a name for; the other capitals look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _greek(letter: str) -> str:
    *_, name = unicodedata.name(letter).replace("LAMDA", "LAMBDA").split()
    return f"$\\{name.capitalize() if letter.isupper() else name.lower()}$"


_SYMBOLS = {
    **{sign: f"\\{sign}" for sign in "#%&_{}"},
    # As mathematics, these need no font beyond the oldest, which are all outlines.
    "$": r"$\$$",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"\S{}",
    **{letter: _greek(letter) for letter in _GREEK},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": "{`}",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "×": r"$\times$",
    "±": r"$\pm$",
    "−": "$-$",
    "√": r"$\surd$",
    "≈": r"$\approx$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "ℓ": r"$\ell$",
    "°": r"$^\circ$",
    "·": r"$\cdot$",
    "′": "$'$",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
    "“": "``",
    "”": "{''}",
    "‘": "{`}",
    "’": "'",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=')(?=')|(?<=,)(?=,)")
_POWER = re.compile(r"(-?\d\.\d+)e(-?\d+)")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e-?\d+)?")
_WRAPPED_CHARACTERS = 40
_WRAPPED_COLUMN = r"p{0.36\linewidth}"
_WRAPPED_SECOND_OF_TWO = r"p{0.72\linewidth}"
# Unlike \raggedright, this leaves the \\ at the row's end alone.
_RAGGED = r"\rightskip=0pt plus 4em\relax "
_MOST_CELL_CHARACTERS = 1500
_CHARACTERS_A_PAGE = 4000
_CHARACTERS_A_ROW = 80
"""What a short row counts for."""


def escaped(text: str) -> str:
    """Text that LaTeX sets as it is. A sign that it has no name for is given by its number."""
    line = unicodedata.normalize("NFC", re.sub(r"\s+", " ", text))
    return "{}".join("".join(map(_sign, part)) for part in _LIGATURE.split(line))


def typeset(text: str) -> str:
    """The same, but with the subscripts of the metrics' labels."""
    parts = map(escaped, SUBSCRIPT.split(text))
    return "".join(rf"\textsubscript{{{part}}}" if n % 2 else part for n, part in enumerate(parts))


def verbatim(text: str) -> str:
    """Lines with their indents. An environment of that name could be ended by the text itself."""
    lines = []
    # Python's marks under a line would not stay in their place once it wraps.
    for line in [line for line in text.splitlines() if set(line) - set(" ^~") or not line]:
        indent = "~" * (len(line) - len(line.lstrip()))
        lines.append(rf"\mbox{{}}{indent}{escaped(line)}")
    return "\\\\\n".join(lines)


def tabular(table: TableBlock) -> str:
    """A table as one `tabular` environment, which needs the package booktabs."""
    rows = [[item if isinstance(item, Cell) else Cell(item) for item in row] for row in table.rows]
    kinds = ["r"] * len(table.header)
    wrapped = _WRAPPED_SECOND_OF_TWO if len(kinds) == 2 else _WRAPPED_COLUMN
    for column in range(table.text_columns):
        longest = max((len(row[column].text + row[column].detail) for row in rows), default=0)
        kinds[column] = wrapped if longest > _WRAPPED_CHARACTERS else "l"
    lines = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule"]
    if any(table.header):
        lines += [" & ".join(map(typeset, table.header)) + r" \\", r"\midrule"]
    for row in rows:
        cells = [_cell(cell, is_number=n >= table.text_columns) for n, cell in enumerate(row)]
        for column, text in enumerate(cells):
            if kinds[column] == wrapped and " " in text:
                cells[column] = _RAGGED + text
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def pages(table: TableBlock) -> list[TableBlock]:
    """A long table in parts, each of which fits on a page."""
    parts: list[list[Sequence[Cell | str]]] = [[]]
    filled = 0
    for row in table.rows:
        longest = max(len(c.text + c.detail) if isinstance(c, Cell) else len(c) for c in row)
        size = max(_CHARACTERS_A_ROW, 2 * longest)
        if parts[-1] and filled + size > _CHARACTERS_A_PAGE:
            parts.append([])
            filled = 0
        parts[-1].append(row)
        filled += size
    return [replace(table, rows=rows) for rows in parts]


def _cell(cell: Cell, *, is_number: bool) -> str:
    setter = typeset if cell.is_prose else escaped
    if is_number:
        setter = _numbers
    text = setter(cell.text[:_MOST_CELL_CHARACTERS])
    if cell.strong:
        text = rf"{{\bfseries\boldmath {text}}}"
    if cell.faint and text:
        text = rf"\textit{{{text}}}"
    if cell.mark:
        text += rf"\textsuperscript{{{escaped(cell.mark)}}}"
    if cell.detail:
        text += rf" {{\scriptsize({setter(cell.detail[:_MOST_CELL_CHARACTERS])})}}"
    return text


def _numbers(text: str) -> str:
    """With true minus signs and powers of ten."""
    words = []
    for word in text.split():
        as_power = _POWER.sub(r"\1{\\times}10^{\2}", word)
        words.append(f"${as_power}$" if _NUMBER.fullmatch(word) else escaped(word))
    return " ".join(words)


def _sign(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii() and character.isprintable():
        return character
    parts = unicodedata.normalize("NFD", character)
    letter, marks = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and marks in _ACCENTS:
        return f"\\{_ACCENTS[marks]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
