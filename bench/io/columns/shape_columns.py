"""The columns of a table that hold a shape or a size, and whose they are."""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from bench.core.errors import InputError, listing
from bench.io.columns import layouts
from bench.io.columns.layouts import Layout
from bench.io.tables import expressions
from bench.io.tables.table import InputTable, plain_name

LARGEST = 2.0
"""Noise takes |e| a little above 1; beyond this a measurement has failed."""
_BEFORE = r"(?P<before>.*_|obs|psf|star|mcal|model|)"
_COMPONENT = re.compile(rf"{_BEFORE}(?P<stem>{layouts.SHAPE_STEMS})_?(?P<n>[12])(?P<after>\D.*|)")
_VECTOR = re.compile(rf"{_BEFORE}(?P<stem>{layouts.SHAPE_STEMS})(?P<after>_.*|)")
_SIZE = re.compile(rf"(obs|psf|star)?({'|'.join(layouts.SIZES).lower()})(data|star|obs)?")


class Owner(Enum):
    """What a shape is of, as far as its name says."""

    SOURCE = "the source's own"
    STAR = "a star's"
    PSF = "the PSF's"
    MODEL = "a model's"


class Pair(NamedTuple):
    """The two components of one shape."""

    first: str
    second: str
    before: str
    after: str
    """The words around its stem, which its size has too."""

    @property
    def owner(self) -> Owner:
        """Whose shape it is."""
        words = f"{self.before}_{self.after}"
        patterns = {
            Owner.MODEL: layouts.OF_A_MODEL,
            Owner.PSF: layouts.OF_THE_PSF,
            Owner.STAR: layouts.OF_A_STAR,
        }
        fitting = (owner for owner, pattern in patterns.items() if re.search(pattern, words))
        return next(fitting, Owner.SOURCE)


def pairs_in(table: InputTable) -> list[Pair]:
    """The table's shapes: pairs of columns, and columns of two elements."""
    pairs = _named_pairs(table.names)
    for name in table.names:
        match = _VECTOR.fullmatch(_worded(name))
        if match and _is_shape(match) and _holds_two(table, name):
            first, second = (f"{expressions.quoted(name)}[{index}]" for index in (0, 1))
            pairs.append(Pair(first, second, match["before"], match["after"]))
    return sorted(pairs)


def choose_pair(
    table: InputTable, owners: Sequence[set[Owner]], known: Sequence[Layout], flags: str
) -> Pair | None:
    """The shape of the first of these owners that has any. Of several, a layout must say which."""
    pairs = pairs_in(table)
    for allowed in owners:
        candidates = [pair for pair in pairs if pair.owner in allowed]
        if not candidates:
            continue
        if layout := layout_of(table, known):
            meant = [pair for pair in candidates if re.fullmatch(layout.shape, plain_name(pair[0]))]
            candidates = meant or candidates
        first, *others = candidates
        if not all(_are_copies(table, first, other) for other in others):
            choices = " or ".join(f"{pair.first},{pair.second}" for pair in candidates)
            raise InputError(f"{table.source}: {choices} could be meant; choose with {flags}")
        return first
    return None


def layout_of(table: InputTable, known: Sequence[Layout]) -> Layout | None:
    """The first of these layouts whose marks the table has."""
    return next((layout for layout in known if all(map(table.matching, layout.marks))), None)


def passed_over(table: InputTable) -> str:
    """For a message: the shapes that the table has, and whose they are."""
    found = [f"{pair.first},{pair.second} is {pair.owner.value}" for pair in pairs_in(table)]
    return f" ({listing(found, 3)})" if found else ""


def size_beside(table: InputTable, pair: Pair | None) -> str | None:
    """The column of the size that goes with a shape, or else of the source's own size."""
    if table.match(["fwhm_err"]) and table.match(["fwhm"]):
        # `bench fit` measured this one, and may have handed on others.
        return table.match(["fwhm"])
    families = [("", ""), ("obs", ""), ("star", "")]
    families = [(pair.before, pair.after), *families] if pair else [*families, ("psf", "")]
    names = [f"{before}{size}{after}" for before, after in families for size in layouts.SIZES]
    return table.match([*names, *layouts.OTHER_SIZES])


def with_moments(table: InputTable, *, of_stars: bool = False) -> InputTable:
    """The table with the `e1`, `e2` and `T` that its second moments give, unless it has its own.

    Moments in several bands give a set for each, such as `i_e1`.
    """
    families = second_moments(table)
    own = [pair for pair in pairs_in(table) if pair.owner in (Owner.SOURCE, Owner.STAR)]
    if of_stars:
        own = [pair for pair in own if not re.fullmatch(layouts.PSF_CORRECTED, plain_name(pair[0]))]
    if own or not families:
        return table
    if all(table.agree(families[0][0], other[0]) for other in families[1:]):
        return _with_shape(table, families[0], "")
    for moments in families:
        table = _with_shape(table, moments, f"{moments[0][0]}_")
    return table


def _with_shape(table: InputTable, moments: tuple[str, str, str], prefix: str) -> InputTable:
    xx, yy, xy = map(expressions.quoted, moments)
    table = table.with_column(f"{prefix}e1", f"({xx} - {yy}) / ({xx} + {yy})")
    table = table.with_column(f"{prefix}e2", f"2 * {xy} / ({xx} + {yy})")
    if table.match([f"{prefix}T"]):
        return table
    return table.with_column(f"{prefix}T", f"{xx} + {yy}", table.unit(moments[0]))


def second_moments(table: InputTable) -> list[tuple[str, str, str]]:
    """The columns of the source's own Ixx, Iyy and Ixy, of the best kind that the table has."""
    families = []
    for pattern, letters, *other_letters in layouts.MOMENTS:
        for xx in sorted(table.matching(pattern)):
            before, _, after = plain_name(xx).rpartition(letters)
            yy, xy = (table.match([before + other + after]) for other in other_letters)
            if yy and xy:
                families.append((xx, yy, xy))
        if families:
            break
    return families


def usual_pair(names: Sequence[str]) -> tuple[int, int] | None:
    """The indices of the first pair of names that is a shape."""
    pairs = _named_pairs(names)
    return (names.index(pairs[0].first), names.index(pairs[0].second)) if pairs else None


def is_component(name: str) -> bool:
    """Whether a column's name is a usual one for either component of a shape."""
    match = _COMPONENT.fullmatch(_worded(name))
    return bool(match and _is_shape(match) and match["stem"] != "chi")


def is_size(name: str) -> bool:
    """Whether a column's name is a usual one for a star's size."""
    plain = plain_name(name)
    return bool(_SIZE.fullmatch(plain)) or plain in map(plain_name, layouts.OTHER_SIZES)


def _are_copies(table: InputTable, first: Pair, second: Pair) -> bool:
    """Whether two shapes agree, and so do the sizes beside them."""
    columns = [(first.first, second.first), (first.second, second.second)]
    columns.append((size_beside(table, first) or "", size_beside(table, second) or ""))
    return all(one == other or table.agree(one, other) for one, other in columns if one and other)


def _named_pairs(names: Sequence[str]) -> list[Pair]:
    components: dict[tuple[str, str, str], dict[str, str]] = {}
    for name in names:
        match = _COMPONENT.fullmatch(_worded(name))
        if match and _is_shape(match) and match["after"] not in ("p", "m"):
            family = components.setdefault((match["before"], match["stem"], match["after"]), {})
            family.setdefault(match["n"], name)
    return [
        Pair(family["1"], family["2"], before, after)
        for (before, _, after), family in components.items()
        if len(family) == 2
    ]


def _holds_two(table: InputTable, name: str) -> bool:
    """Whether a column has two numbers in a row, also if each row is an array of its own."""
    return any(np.shape(cell) == (2,) for cell in table.raw(name, slice(1)))


def _worded(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def _is_shape(match: re.Match[str]) -> bool:
    return not re.search(layouts.NOT_A_SHAPE, f"{match['before']}_{match['after']}")
