"""Choosing the stars among a user's sources, by their locus in size against brightness."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bench.core.arrays import Array
from bench.core.consent import doubt, is_accepted
from bench.io.columns import layouts, shape_columns
from bench.io.tables.expressions import quoted
from bench.io.tables.table import InputTable
from bench.science.psf.locus import Locus, find_locus

_FEWEST_JUDGED = 10
"""Fewer sources than this are taken to have been picked by hand."""
_MOSTLY_STARS = 0.85


class Kind(enum.Enum):
    """What some rows are, as far as their columns say."""

    CHOSEN = "stars that the user or the table's maker has picked"
    LISTED = "probably stars, which are all kept unless many are clearly galaxies"
    SOURCES = "sources of any kind, which must show a locus"

    @classmethod
    def of(cls, table: InputTable | None, where: str | None, covariates: Sequence[str]) -> "Kind":
        """To name the brightness as a covariate is to say that the stars' sizes follow it."""
        if is_accepted("locus"):
            return cls.CHOSEN
        if table is None:
            return cls.LISTED
        classifiers = table.matching(layouts.CLASSIFIERS)
        if table.matching(layouts.CHOSEN_STARS) or _names_any(table, [where or "0"], classifiers):
            return cls.CHOSEN
        brightnesses = [name for name, _ in _brightnesses(table)]
        is_measured = brightnesses and _sizes(table)
        is_catalogue = classifiers or (
            is_measured and not _names_any(table, covariates, brightnesses)
        )
        return cls.SOURCES if is_catalogue else cls.LISTED


class Diagram(NamedTuple):
    """The FWHM and the flux of each row."""

    fwhm: Array
    fluxes: Array
    in_pixels: bool

    @classmethod
    def of(cls, table: InputTable) -> Self | None:
        """None for a table without sizes."""
        if not (sizes := _sizes(table)):
            return None
        name, fwhm, in_pixels = sizes[0]
        in_pixels |= table.unit(name).startswith("pix") or bool(shape_columns.second_moments(table))
        brightnesses = _brightnesses(table)
        with np.errstate(all="ignore"):
            fluxes = table.scalars(brightnesses[0][1]) if brightnesses else np.ones(table.length)
            return cls(table.scalars(fwhm), fluxes, in_pixels)


@dataclass(frozen=True)
class Choice:
    """The locus of some rows, if they have one."""

    locus: Locus | None
    is_judged: Array
    """For each row, whether it has a place in that diagram."""
    candidates: Array

    @classmethod
    def among(
        cls, kind: Kind, diagram: Diagram, positions: Array, candidates: Array
    ) -> Self | None:
        """None if all the `candidates` are to be taken as they are."""
        fwhm, fluxes, in_pixels = diagram
        judged = candidates & (fwhm > 0) & (fluxes > 0) & np.isfinite(fwhm + fluxes)
        if kind is Kind.CHOSEN or judged.sum() < _FEWEST_JUDGED:
            return None
        locus = find_locus(positions[judged], fwhm[judged], fluxes[judged], in_pixels=in_pixels)
        if kind is Kind.LISTED:
            if locus is None:
                return None
            is_galaxy = (locus.is_larger | locus.is_too_faint) & ~locus.is_rival
            locus = locus if is_galaxy.mean() > 1 - _MOSTLY_STARS else locus.taking_all()
        return cls(locus, judged, candidates)

    def rows(self, of_judged: Array) -> Array:
        """A mark on the judged rows, as one on all."""
        marked = np.zeros(len(self.is_judged), bool)
        marked[self.is_judged] = of_judged
        return marked

    def faults(self, source: str, table: InputTable | None) -> dict[str, Array]:
        """The rows that are no stars, for each cause. Sources without a locus are refused."""
        classifiers = table.matching(layouts.CLASSIFIERS) if table else []
        if self.locus is None:
            cure = f" on {classifiers[0]}" if classifiers else ", and add `accept='locus'`"
            refuse_without_locus(source, f"choose the stars with a `where`{cure}")
        assert self.locus is not None
        undoing = f"a `where` on {classifiers[0]}" if classifiers else "`accept='locus'`"
        causes = self.locus.faults().items()
        faults = {f"{cause}; {undoing} overrides this": self.rows(each) for cause, each in causes}
        if self.locus.members().mean() < _MOSTLY_STARS:
            faults["no size or brightness to tell it by"] = self.candidates & ~self.is_judged
        return faults


def star_cuts(table: InputTable, kind: Kind, *, has_sizes: bool) -> list[layouts.Cut]:
    """The rules for a table's flags, and for its classes if no locus can choose the stars."""
    is_settled = kind is Kind.CHOSEN or (has_sizes and table.length >= _FEWEST_JUDGED)
    return layouts.STAR_CUTS + ([] if is_settled else layouts.CLASSIFIER_CUTS)


def has_sizes(table: InputTable) -> bool:
    """Whether it has a `Diagram`."""
    return bool(_sizes(table))


def refuse_without_locus(source: object, cure: str) -> None:
    """Unless the user takes all the sources for stars."""
    doubt(
        "locus",
        f"{source}: its sources form no narrow, level locus in size against brightness. They may "
        f"be galaxies, or all saturated, or measured within an isophote; {cure}",
    )


def _sizes(table: InputTable) -> list[tuple[str, str, bool]]:
    """The best first: a column, its FWHM as arithmetic, and whether it is sure to be in pixels."""
    if table.match(["fwhm_err"]) and (fitted := table.match(["fwhm"])):
        # `bench fit` measured this one, and may have handed on others.
        return [(fitted, fitted, False)]
    return [
        (name, how.format(quoted(name)), in_pixels)
        for pattern, how, in_pixels in layouts.LOCUS_SIZES
        for name in _scalars(table, pattern)
    ]


def _brightnesses(table: InputTable) -> list[tuple[str, str]]:
    """The best first: a column, and its flux as arithmetic."""
    return [
        (name, how.format(quoted(name)))
        for pattern, how in layouts.BRIGHTNESSES
        for name in _scalars(table, pattern)
    ]


def _scalars(table: InputTable, pattern: str) -> list[str]:
    """The columns that fit a pattern, and have one number in a row."""
    names = [name for name in table.matching(pattern) if table.is_scalar(name)]
    return [name for name in names if not table.is_text(name)]


def _names_any(table: InputTable, texts: Sequence[str], columns: list[str]) -> bool:
    return any(set(table.columns_in(text)) & set(columns) for text in texts)
