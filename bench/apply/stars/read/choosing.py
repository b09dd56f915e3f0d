"""Choosing the stars among a user's sources, by their locus in size against brightness."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bench.core.arrays import Array
from bench.core.consent import doubt, is_accepted
from bench.io.columns import layouts, shape_columns
from bench.io.tables.expressions import quoted
from bench.io.tables.table import InputTable
from bench.science.psf.locus import Locus, find_locus

FEWEST_LISTED = 10
"""Fewer sources than this in a list are taken to have been picked by hand."""
_MOSTLY_STARS = 0.9


@dataclass(frozen=True)
class LocusColumns:
    """The columns of a catalogue of sources in which its stars' locus shows."""

    size: str
    fwhm: str
    """As arithmetic on that."""
    in_pixels: bool
    flux: str | None
    """As arithmetic too."""
    classifier: str | None

    @classmethod
    def of(cls, table: InputTable, where: str | None, covariates: Sequence[str]) -> Self | None:
        """None if someone has chosen the stars, or the table has only their shapes and places.

        Without a classifier, to name the brightness as a covariate is to say that all are stars.
        """
        sizes = [
            (name, how, in_pixels)
            for pattern, how, in_pixels in layouts.LOCUS_SIZES
            for name in _scalars(table, pattern)
        ]
        fluxes = [
            how.format(quoted(n)) for p, how in layouts.BRIGHTNESSES for n in _scalars(table, p)
        ]
        classifiers = table.matching(layouts.CLASSIFIERS)
        named = {column for text in covariates for column in table.columns_in(text)}
        is_explained = any(named.intersection(table.columns_in(flux)) for flux in fluxes)
        is_catalogue = bool(classifiers or (fluxes and not is_explained))
        if not (sizes and is_catalogue) or are_chosen(table, where):
            return None
        # `bench fit` measured its own, and may have handed on others.
        is_fitted = table.match(["fwhm_err"])
        size, how, in_pixels = min(sizes, key=lambda each: not (is_fitted and each[0] == "fwhm"))
        in_pixels |= table.unit(size).startswith("pix") or bool(shape_columns.second_moments(table))
        first_flux, first_classifier = (next(iter(each), None) for each in (fluxes, classifiers))
        return cls(size, how.format(quoted(size)), in_pixels, first_flux, first_classifier)

    def choice(self, table: InputTable, positions: Array, candidates: Array) -> "Choice":
        """Among some of the table's rows."""
        with np.errstate(all="ignore"):
            fwhm = table.scalars(self.fwhm)
            fluxes = table.scalars(self.flux) if self.flux else np.ones(table.length)
        return Choice.among(positions, fwhm, fluxes, candidates, in_pixels=self.in_pixels)


@dataclass(frozen=True)
class Choice:
    """The locus of some rows, if they have one."""

    locus: Locus | None
    is_judged: Array
    """For each row, whether it has a place in that diagram."""
    candidates: Array

    @classmethod
    def among(
        cls, positions: Array, fwhm: Array, fluxes: Array, candidates: Array, *, in_pixels: bool
    ) -> Self:
        """Of the rows that are `candidates`, those with a size and a flux are judged."""
        judged = candidates & (fwhm > 0) & (fluxes > 0) & np.isfinite(fwhm + fluxes)
        numbers = positions[judged], fwhm[judged], fluxes[judged]
        locus = find_locus(*numbers, in_pixels=in_pixels) if judged.any() else None
        return cls(locus, judged, candidates)

    def rows(self, of_judged: Array) -> Array:
        """A mark on the judged rows, as one on all."""
        marked = np.zeros(len(self.is_judged), bool)
        marked[self.is_judged] = of_judged
        return marked

    def faults(self, suffix: str) -> dict[str, Array]:
        """The rows that are no stars, for each cause, which ends with `suffix`."""
        assert self.locus is not None
        faults = {cause + suffix: self.rows(each) for cause, each in self.locus.faults().items()}
        if self.locus.members().mean() < _MOSTLY_STARS:
            faults["no size or brightness to tell it by"] = self.candidates & ~self.is_judged
        return faults


def are_chosen(table: InputTable, where: str | None) -> bool:
    """Whether the user, or the table's maker, has said which of its rows are stars."""
    telling = "|".join([layouts.CLASSIFIERS, *(pattern for pattern, *_ in layouts.LOCUS_SIZES)])
    is_in_where = bool(where and set(table.columns_in(where)) & set(table.matching(telling)))
    return is_in_where or bool(table.matching(layouts.CHOSEN_STARS)) or is_accepted("locus")


def refuse_without_locus(source: object, cure: str) -> None:
    """Unless the user takes all the sources for stars."""
    doubt(
        "locus",
        f"{source}: its sources form no narrow, level locus in size against brightness, so stars "
        f"cannot be told from galaxies, or all are saturated; {cure}",
    )


def _scalars(table: InputTable, pattern: str) -> list[str]:
    """The columns of one number a row that fit a pattern, SExtractor's `AUTO` first."""
    names = [name for name in table.matching(pattern) if table.raw(name, slice(1)).size == 1]
    return sorted((name for name in names if not table.is_text(name)), key=_is_not_auto)


def _is_not_auto(name: str) -> bool:
    return "auto" not in name.lower()
