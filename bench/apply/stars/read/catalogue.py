"""A user's stars, from a table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from bench.apply import grouping
from bench.apply.described import Described
from bench.apply.stars.read import choosing, pooling, star_columns
from bench.apply.stars.read.positions import (
    Plane,
    has_positions,
    plane_of,
    plane_positions,
    position_columns,
    read_position_table,
)
from bench.core import calls
from bench.core.arguments import check_options
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting, doubt
from bench.core.errors import InputError, listing, warn
from bench.core.units import parse_unit
from bench.io.columns import layouts, placeholders, shape_columns
from bench.io.columns.cuts import Cuts
from bench.io.columns.dropped_rows import DroppedRows
from bench.io.memory import given
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.reader import read_table
from bench.io.tables.selection import Group, Names
from bench.io.tables.table import InputTable
from bench.science.psf import repeats
from bench.science.psf.cutouts import Cutouts
from bench.science.psf.fitting import Flag
from bench.science.psf.locus import Locus

# If more of a column is impossible, its name means something else: a temperature or a percentage.
_MOST_IMPOSSIBLE_SHARE = 0.3
_MOST_SHARE_AT_LIMIT = 0.8
"""If more of the betas are at their limit, the PSF is really so."""


@dataclass(frozen=True, repr=False)
class Stars(Described):
    """The usable rows of a star table.

    Parameters
    ----------
    positions : ndarray, (n, 2)
        In a plane, in the unit `plane.unit`. Positions on the sky are projected stereographically
        about their middle, in arcseconds, with x to the west and y to the north.
    values : ndarray, (n, k)
        NaN where one value of a star was dropped.
    errors : ndarray, (n, k), or None
        The values' standard errors, if any were asked for.
    columns : tuple of k str
        The names of the value columns.
    units : tuple of k str
        Their units, each empty where the table gives none.
    plane : Plane
        The names `x` and `y` of the position columns and the positions' `unit`; on the sky, also
        their `frame` and the `origin` of the projection, in degrees.
    profile : str, optional
        That which `bench fit` fitted, if it wrote the table.
    covariates : ndarray, (n, c), optional
        The stars' own properties, if any were asked for; NaN where missing.
    cutouts : Cutouts, optional
        The stars' images, if the values are their adaptive moments.
    covariate_columns : tuple of c str, optional
        The covariates' names.
    vectors : dict, optional
        For each column of vectors among the values, the names of its elements.
    source, where : str, optional
        The table's name, and the condition on its rows.
    labels : tuple of (str, value), optional
        For images, the exposure, filter and chip, as far as the stars' table names them.
    wcs : astropy.io.fits.Header, optional
        That of their image.
    notes : list of str, optional
        What was dropped on reading.
    lookup_tables : tuple of HDU, optional
        Those of the image's distortion.
    locus : Locus, optional
        The `fluxes` of all sources and their `departures` from the stars' size, if that told the
        stars from the others.
    """

    positions: Array
    values: Array
    errors: Array | None
    columns: tuple[str, ...]
    units: tuple[str, ...]
    plane: Plane
    profile: str | None = None
    covariates: Array | None = None
    cutouts: Cutouts | None = None
    covariate_columns: tuple[str, ...] = ()
    vectors: dict[str, list[str]] = field(default_factory=dict)
    source: str = "the stars"
    where: str | None = None
    labels: tuple[tuple[str, Any], ...] = ()
    wcs: Any = None
    notes: list[str] = field(default_factory=list)
    lookup_tables: tuple[Any, ...] = ()
    locus: Locus | None = None

    def __str__(self) -> str:
        over = f"over {self.plane.x} and {self.plane.y}"
        return f"{len(self.values)} stars from {self.source}, with {listing(self.columns)} {over}."

    @cached_property
    def sites(self) -> Array:
        """For each row, the index of the first row that is the same star.

        Rows at one place are one star. So are rows at nearly one place, if there are far more of
        those than chance allows.
        """
        return repeats.sites(self.positions)


@consenting
def read_stars(
    source: Source,
    *,
    x: str | None = None,
    y: str | None = None,
    values: Names = None,
    errors: Names = None,
    where: str | None = None,
    unit: Any = None,
    covariates: Names = None,
    like: Source = None,
    accept: Accepted = (),
) -> Stars:
    """Read stars, for `interpolate` or `rank_stars`.

    Missing and impossible values are dropped, and counted in a warning. A star that lacks one value
    keeps its others. Several exposures are refused; `read_star_groups` keeps them apart.

    Parameters
    ----------
    source : path, Table, DataFrame, structured array or dict of arrays
        A file may be of any format; `"file.fits[2]"` chooses among several.
    x, y : str, optional
        The columns of the position, in a plane or on the sky. By default, those with usual names.
        Wherever a column is named, arithmetic on columns will do, such as `"ixx + iyy"`.
    values : str or sequence of str, optional
        The columns of the values, as a list or joined by commas. By default, the ellipticity, the
        size and a Moffat's beta, where they have usual names or follow from second moments. A
        column of vectors is taken element by element.
    errors : str or sequence of str, optional
        The columns of the values' standard errors, one for each and in the same order. They are
        never guessed. A value whose error is not positive is dropped.
    where : str, optional
        The rows to use, such as `"flags == 0 and mag < 21"`. Flagged rows, and sources off the
        stars' locus, are left out in any case, unless this names their flag or class.
    unit : str, Unit or Quantity, optional
        That of positions which have none, such as `"arcmin"` or `"0.2arcsec"`.
    covariates : str or sequence of str, optional
        Columns of the stars' own properties, such as brightness or colour, on which the values
        depend too. The positions at which values are wanted need them as well.
    like : path or table, optional
        Those positions. Of several usual pairs of columns, one that they also have is preferred.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.

    Returns
    -------
    Stars
        The stars that have a position and at least one value.

    Raises
    ------
    InputError
        If the columns are unknown or ambiguous, one has no usable value, or all stars are at one
        point.
    """
    source = given(source, "stars")
    targets = None if like is None else read_position_table(given(like, "positions"), x)
    opened = StarTable.open(source, x, y, values, errors, where, unit, covariates, targets)
    if columns := opened.grouping_columns(None):
        differ = f"{source}: the stars differ in {','.join(columns)}"
        doubt("mixing", f"{differ}; keep them apart with read_star_groups")
    return opened.stars(opened.table)


@consenting
def read_star_groups(
    source: Source, *, by: Names = None, accept: Accepted = (), **reading: Any
) -> dict[str, Stars]:
    """Read the stars of each exposure, chip or other group, as `read_stars` would alone.

    Parameters
    ----------
    source : path or table
        As for `read_stars`.
    by : str or sequence of str, optional
        The columns whose groups are each taken alone; `"none"` pools all rows. By default, the
        exposure and the filter, and the chip if positions start again on each.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    **reading
        The options of `read_stars`.

    Returns
    -------
    dict of str to Stars
        By labels such as `"expnum=101"`. Without groups the one label is empty. A group without
        usable stars is warned of, and left out.

    Raises
    ------
    InputError
        As `read_stars` does, if that holds for every group.
    """
    check_options(reading, read_stars, but=["like"])
    opened = StarTable.open(given(source, "stars"), **reading)
    parts = opened.parts(opened.grouping_columns(by))
    found = grouping.for_each(parts, lambda group: opened.stars(parts[group]))
    return {group.label: stars for group, stars in found.items()}


def groups_in(source: Source) -> list[Stars]:
    """The stars in what a reader has returned; none in anything else."""
    members = source.values() if isinstance(source, dict) else [source]
    return [each for each in members if isinstance(each, Stars)]


def one_group(source: Source) -> Source:
    """A reader's only group in place of its dict. Anything else stays as it is."""
    groups = groups_in(source)
    if len(groups) > 1:
        raise InputError(f"these are {len(groups)} groups; give one of them, or their table")
    return groups[0] if groups else source


@dataclass(frozen=True)
class StarTable:
    """The rows that the user chose, and the columns that make stars of them."""

    table: InputTable
    plane: Plane
    columns: list[str]
    """Those of the values."""
    errors: list[str]
    covariate_columns: tuple[str, ...]
    vectors: dict[str, list[str]]
    where: str | None

    @classmethod
    def open(
        cls,
        source: Source,
        x: str | None = None,
        y: str | None = None,
        values: Names = None,
        errors: Names = None,
        where: str | None = None,
        unit: Any = None,
        covariates: Names = None,
        like: InputTable | None = None,
    ) -> Self:
        """As `read_stars`, but no row is read yet: each group is taken alone."""

        def suits(table: InputTable) -> bool:
            completed = shape_columns.with_moments(table, of_stars=True)
            has_values = all(map(completed.has, selection.split_names(values)))
            return has_positions(table, x) and has_values and len(table.names) > 2

        table = shape_columns.with_moments(read_table(source, suits), of_stars=True)
        table = selection.selected(table, where)
        plane = plane_of(table, position_columns(table, x, y, like), parse_unit(unit))
        value_columns = star_columns.value_columns(table, values)
        error_columns = star_columns.error_columns(table, errors, value_columns)
        own = star_columns.covariate_columns(table, covariates, value_columns)
        vectors = star_columns.vector_columns(table, values)
        return cls(table, plane, value_columns, error_columns, own, vectors, where)

    @property
    def profile(self) -> str | None:
        """That which `bench fit` fitted, if it wrote the table."""
        return self.table.keywords.get("PROFILE")

    def grouping_columns(self, by: Names, targets: InputTable | None = None) -> list[str]:
        """Those of `by`, or else those that the table itself calls for."""
        if by is not None:
            return selection.grouping_columns(self.table, by)
        columns = star_columns.separating_columns(self.table, self.plane, targets)
        columns = [name for name in columns if name not in self.columns]
        if not columns:
            kept = _without(self._cuts.faults(self.table), self.table)
            positions = plane_positions(self.table, self.plane)
            choice = self._choice(self.table, positions, kept & np.isfinite(positions).all(axis=1))
            if choice and choice.locus:
                kept = choice.rows(choice.locus.members() | choice.locus.is_rival)
            pooling.require_one_psf(
                self.table.subset(np.flatnonzero(kept)), self.plane, self.columns
            )
        return columns

    def parts(self, columns: list[str]) -> dict[Group, InputTable]:
        """The rows of each group."""
        groups = selection.groups(self.table, columns)
        return {group: group.part_of(self.table, rows) for group, rows in groups.items()}

    def stars(self, table: InputTable) -> Stars:
        """The stars among some of the rows."""
        plane = plane_of(table, (self.plane.x, self.plane.y), self.plane.unit_deg)
        positions = plane_positions(table, plane)
        numbers = np.column_stack([_plausible(table, name) for name in self.columns])
        sigmas = None
        cause = "NaN, empty, a placeholder or impossible"
        if self.errors:
            sigmas = np.column_stack([table.scalars(name) for name in self.errors])
            numbers[~(sigmas > 0)] = np.nan
            cause += ", or no positive error"

        finite = np.isfinite(numbers)
        usable = np.isfinite(positions).all(axis=1) & finite.any(axis=1)
        faults = {cause: ~usable, **self._cuts.faults(table)}
        faults[placeholders.CAUSE] = self._are_placeholders(numbers)
        choice = self._choice(table, positions, _without(faults, table))
        if choice:
            faults |= choice.faults(table.source, table)
        keep = kept_stars(faults, self._cuts, table.source, "rows")
        _report_lone_gaps(finite[keep], self.columns, cause, table.source)
        if not np.ptp(positions[keep], axis=0).any():
            raise InputError(f"{table.source}: all stars are at one point, so no field can be made")
        self._drop_betas_at_limit(table, numbers, keep)
        kept_rows = table.subset(np.flatnonzero(keep))
        covariates = star_columns.covariates_of(kept_rows, self.covariate_columns)
        return Stars(
            positions=positions[keep],
            values=numbers[keep],
            errors=None if sigmas is None else sigmas[keep],
            columns=tuple(self.columns),
            units=tuple(table.unit(name) for name in self.columns),
            plane=plane,
            profile=self.profile,
            covariates=covariates,
            covariate_columns=self.covariate_columns,
            vectors=self.vectors,
            source=table.source,
            where=self.where,
            notes=calls.notes(),
            locus=choice.locus if choice else None,
        )

    def _choice(
        self, table: InputTable, positions: Array, candidates: Array
    ) -> choosing.Choice | None:
        """That of the stars, if it is left to their locus."""
        diagram = choosing.Diagram.of(table)
        return (
            choosing.Choice.among(self._kind, diagram, positions, candidates) if diagram else None
        )

    @cached_property
    def _kind(self) -> choosing.Kind:
        return choosing.Kind.of(self.table, self.where, self.covariate_columns)

    def _are_placeholders(self, numbers: Array) -> Array:
        """By their shapes, or else by all their values."""
        if pair := shape_columns.usual_pair(self.columns):
            return placeholders.are_placeholders(numbers[:, pair] @ [1, 1j])
        return np.all([placeholders.are_placeholders(column) for column in numbers.T], axis=0)

    @cached_property
    def _cuts(self) -> Cuts:
        rules = choosing.star_cuts(self.table, self._kind, has_sizes=choosing.has_sizes(self.table))
        if _is_fitted(self.table):
            rules = [
                layouts.Cut("flag", f"{{}} & ~{Flag.BETA_AT_LIMIT.value} == 0", "flagged"),
                *rules,
            ]
        return Cuts.of(self.table, rules, self.where, self.columns)

    def _drop_betas_at_limit(self, table: InputTable, numbers: Array, keep: Array) -> None:
        """Such a beta is a bound and no measurement. The star's other values are sound."""
        if not _is_fitted(table) or (beta := table.match(["beta"])) not in self.columns:
            return
        at_limit = keep & table.evaluate(f"flag & {Flag.BETA_AT_LIMIT.value} != 0", literal=True)
        if 0 < at_limit.sum() < _MOST_SHARE_AT_LIMIT * keep.sum():
            numbers[at_limit, self.columns.index(beta)] = np.nan
            warn(f"{table.source}: dropped {beta} alone in {at_limit.sum()} rows (at its limit)")


def _without(faults: dict[str, Array], table: InputTable) -> Array:
    return ~np.any([np.zeros(table.length, bool), *faults.values()], axis=0)


def kept_stars(faults: dict[str, Array], cuts: Cuts, source: str, noun: str) -> Array:
    """Whether each row has none of the faults, of which those of `cuts` are some."""
    dropped = DroppedRows(source, noun)
    keep = dropped.keep(faults)
    cuts.require_plausible(dropped, source)
    if not keep.any():
        raise InputError(f"{source}: no row is usable ({listing(dropped.causes())})")
    dropped.announce()
    cuts.name_unknown(source)
    return keep


def _is_fitted(table: InputTable) -> bool:
    """Whether its flags are those of `bench fit`."""
    return all(table.match([name]) for name in ("fwhm", "beta", "flag"))


def _plausible(table: InputTable, name: str) -> Array:
    """A column, NaN where a size is not positive or an ellipticity is far above 1."""
    values = table.scalars(name)
    if shape_columns.is_size(name):
        impossible = values <= 0
    elif shape_columns.is_component(name):
        impossible = np.abs(values) > shape_columns.LARGEST
    else:
        return values
    are_few = impossible.mean() < _MOST_IMPOSSIBLE_SHARE
    are_one_placeholder = len(np.unique(values[impossible])) == 1
    if are_few or are_one_placeholder:
        values[impossible] = np.nan
    return values


def _report_lone_gaps(finite: Array, columns: list[str], cause: str, source: str) -> None:
    """Warn of values missing from stars that are kept, and refuse a column that has none."""
    for name, present in zip(columns, finite.T, strict=True):
        if not present.any():
            raise InputError(f"{source}: {name} has no usable value")
        if not present.all():
            warn(f"{source}: dropped {name} alone in {(~present).sum()} rows ({cause})")
