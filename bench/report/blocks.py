"""The pieces that a report is made of. All text in them is plain, and is escaped when rendered."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec

_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True)
class Heading:
    """Level 2 opens a track, and level 3 a part of it, which a web page folds away."""

    text: str
    level: int = 3
    unfolded: bool = False
    anchor: str = ""
    """The name under which a web page links to it."""


@dataclass(frozen=True)
class Verdict:
    """What a track's race came to."""

    track: str
    lead: str
    findings: Sequence[str]


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""
    """Set smaller, below the text: an interval, say."""
    colour: str = ""
    """Of a dot before the text."""
    strong: bool = False
    mark: str = ""
    """A sign after the text, which a note below the table explains."""
    faint: bool = False
    is_prose: bool = False
    """Whether it is our own sentence, with subscripts to set. A user's text stays as typed."""


@dataclass(frozen=True)
class TableBlock:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""
    text_columns: int = 1
    """The columns after these hold numbers."""
    name: str = ""
    """Of its own file, where it gets one."""


@dataclass(frozen=True)
class Verbatim:
    """Lines that are set as they are, such as a traceback."""

    text: str
    caption: str


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    images: Mapping[str, bytes]
    """Its file in each format that was asked for."""
    width: float = 1.0
    """As a share of the page's."""


@dataclass(frozen=True)
class Drawing:
    """A picture that is yet to be drawn."""

    sketch: Callable[[], Any]
    """Gives a `canvas.Sketch`, or None if there is nothing to show."""


@dataclass(frozen=True)
class Explorer:
    """On a web page: standings that a script draws, and the blocks that stand in without one."""

    standings: Mapping[str, Any]
    static: Sequence["Block"]


@dataclass(frozen=True)
class Triptych:
    """A field's truth, a method's answer and their difference, side by side on one scale."""

    png: bytes
    scale: str
    """In words."""
    has_colours: bool


@dataclass(frozen=True)
class BadField:
    """One of a method's worst."""

    heading: str
    triptych: Triptych | None
    command: str
    """That which runs it again; empty if none can."""


@dataclass(frozen=True)
class Card:
    """On a web page: all that is known of one method."""

    name: Cell
    summary: str
    facts: Mapping[str, str]
    worst: Sequence[BadField]
    noun: str


Block = Verdict | Heading | Paragraph | TableBlock | Verbatim | Picture | Drawing | Explorer | Card


def drawn_later(function: Callable[_Arguments, Any]) -> Callable[_Arguments, Drawing]:
    """Put off a function that makes a figure, as that takes most of a report's time."""

    @functools.wraps(function)
    def put_off(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Drawing:
        return Drawing(functools.partial(function, *arguments, **options))

    return put_off


def rounded(value: float) -> str:
    """Three significant figures.

    >>> [rounded(x) for x in (0.04361, 8.26e-4, 1234.5, 2.0)]
    ['0.0436', '8.26e-4', '1234', '2.00']
    """
    if not math.isfinite(value):
        return "–"
    if value == 0 or 999.5 <= abs(value) < 1e5:
        return f"{value:.0f}"
    if 0.01 <= abs(value) < 1e5:
        return f"{value:#.3g}".rstrip(".")
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def duration(seconds: float) -> str:
    """A time in ms or s.

    >>> [duration(x) for x in (6.78e-5, 0.0128, 0.9997, 75.0)]
    ['0.068 ms', '12.8 ms', '1.00 s', '75.0 s']
    """
    if not math.isfinite(seconds):
        return "–"
    if seconds >= 0.9995:
        return f"{rounded(seconds)} s"
    milliseconds = 1e3 * seconds
    return f"{rounded(milliseconds)} ms" if milliseconds >= 1 else f"{milliseconds:.3f} ms"


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "field"), counted(3, "field")
    ('1 field', '3 fields')
    """
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def number(value: float, low: float = math.nan, high: float = math.nan) -> Cell:
    """A value, with its interval if it has one."""
    return Cell(rounded(value), f"{rounded(low)} to {rounded(high)}" if math.isfinite(low) else "")
