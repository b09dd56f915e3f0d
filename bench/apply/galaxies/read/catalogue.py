"""A user's galaxies, from a table."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bench.apply.galaxies.read import calibration, redshifts, shape_terms, sheared_copies
from bench.apply.galaxies.read.calibration import Response
from bench.apply.galaxies.read.columns import GalaxyColumns, find_columns
from bench.apply.galaxies.read.fields import STRAY, FarApart, strays
from bench.core import calls
from bench.core.arrays import Array
from bench.core.consent import Accepted, consenting, doubt
from bench.core.errors import InputError, warn
from bench.core.units import ARCMIN_PER_DEG, parse_unit
from bench.io.columns import layouts, placeholders, shape_columns
from bench.io.columns.cuts import Cuts
from bench.io.columns.dropped_rows import MISSING, DroppedRows
from bench.io.memory import given
from bench.io.sources import Source
from bench.io.tables.reader import read_table
from bench.io.tables.table import InputTable, plain_name
from bench.science.shear.catalogue import FEWEST_GALAXIES, Galaxies, flipped, without_repeats

_PLAUSIBLE_PER_ARCMIN2 = (0.1, 2000)
_NO_WEIGHT = -99
_JUDGED_ROWS = slice(10_000)


@consenting
def read_galaxies(
    source: Source,
    *,
    ra: str | None = None,
    dec: str | None = None,
    g1: str | None = None,
    g2: str | None = None,
    weight: str | None = None,
    where: str | None = None,
    unit: Any = None,
    response: str | float = "auto",
    flip_g1: bool | None = None,
    flip_g2: bool | None = None,
    accept: Accepted = (),
) -> Galaxies:
    """Read a shear catalogue, for `mass_map` or `rank_galaxies`.

    Shapes are made into shears. Unusable rows are dropped and repeated ones averaged, and each
    kind is counted in a warning.

    Parameters
    ----------
    source : path, Table, DataFrame, structured array or dict of arrays
        A position and two components of shear for each galaxy.
    ra, dec : str, optional
        The columns of the position, in their own unit or else in degrees. By default, those with
        usual names. Wherever a column is named, arithmetic on columns will do.
    g1, g2 : str, optional
        The columns of the shear: g1 is positive along east-west, and g2 along north-west. By
        default, those with usual names, such as `e1` and `e2`.
    weight : str, optional
        The column of weights, or `"none"` for equal ones. By default, one with a usual name if
        there is one.
    where : str, optional
        The rows to use, such as `"z > 0.5"`. Flagged rows and stars are left out in any case,
        unless this names the column that marks them.
    unit : str, Unit or Quantity, optional
        That of positions which have none, such as `"arcmin"`; for `x` and `y`, a pixel's size.
    response : str or float, optional
        What the shapes are divided by to make shears. With `"auto"`, the mean of the catalogue's
        own responses such as `R11`, and about 1.7 for distortions. `"none"` takes them as given.
    flip_g1, flip_g2 : bool, optional
        Whether to negate that component, for a catalogue with another convention. By default only
        where the catalogue is of a survey that is known to need it.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.

    Returns
    -------
    Galaxies

    Raises
    ------
    InputError
        If the columns are unknown or ambiguous, or too few galaxies are usable.
    """
    source = given(source, "galaxies")
    opened = GalaxyTable.open(
        source, ra, dec, g1, g2, weight, where, unit, response, flip_g1, flip_g2
    )
    try:
        galaxies = opened.galaxies(opened.table, one_field=True)
    except FarApart:
        galaxies = opened.galaxies(opened.table, one_field=False)
    return replace(galaxies, notes=calls.notes(), redshift=redshifts.usual_redshift(opened.table))


@dataclass(frozen=True)
class GalaxyTable:
    """The rows that the user chose, and the columns that make galaxies of them."""

    table: InputTable
    columns: GalaxyColumns
    cuts: Cuts
    given_response: float | None
    step: str | None
    """The column that labels the sheared copies, if those are rows."""
    flips: tuple[bool, bool]
    where: str | None

    @classmethod
    def open(
        cls,
        source: Source,
        ra: str | None = None,
        dec: str | None = None,
        g1: str | None = None,
        g2: str | None = None,
        weight: str | None = None,
        where: str | None = None,
        unit: Any = None,
        response: str | float = "auto",
        flip_g1: bool | None = None,
        flip_g2: bool | None = None,
    ) -> Self:
        """As `read_galaxies`, but no row is read yet: a survey may not fit into memory."""

        def suits(table: InputTable) -> bool:
            table = shape_columns.with_moments(table)
            return table.has(g1) if g1 else bool(table.length and shape_columns.pairs_in(table))

        stored = read_table(source, suits)
        step = sheared_copies.step_column(stored)
        table = sheared_copies.selected(shape_columns.with_moments(stored), step, where)
        columns = find_columns(
            table, ra=ra, dec=dec, g1=g1, g2=g2, weight=weight, unit_deg=parse_unit(unit)
        )
        factor = calibration.checked(response)
        if not stored.has(columns.g1):
            _check_moments(table, is_calibrated=factor is not None)
        cuts = Cuts.of(table, _rules(table, columns), where, columns.names[2:])
        cuts.name_unknown(table.source)
        if flip_g2 is None:
            flip_g2 = _survey_negates_g2(table, columns)
        return cls(table, columns, cuts, factor, step, (bool(flip_g1), flip_g2), where)

    def galaxies(self, table: InputTable, *, one_field: bool) -> Galaxies:
        """The galaxies among some of the rows. Unusable ones are counted in a warning."""
        dropped = DroppedRows(table.source)
        measured, rows = self.measured(table, dropped, one_field=one_field)
        self.announce(dropped, len(rows), table.source)
        found = self.settled_response(table) or self.response_in(
            table.subset(rows), measured.weights
        )
        found.announce(table.source)
        galaxies = flipped(without_repeats(found.applied_to(measured)), self.flips)
        warn_of_repeats(len(rows) - len(galaxies.lon), table.source)
        require_enough(len(galaxies.lon), table.source)
        check_density(galaxies.density_per_deg2, table.source)
        return replace(
            galaxies, plane_deg=self.columns.plane_deg, source=table.source, where=self.where
        )

    def announce(self, dropped: DroppedRows, left: int, source: str) -> None:
        """Count the dropped rows aloud, and refuse what is left if it is too little."""
        self.cuts.require_plausible(dropped, source)
        dropped.announce()
        require_enough(left, source)

    def measured(
        self, table: InputTable, dropped: DroppedRows, *, one_field: bool, copies: bool = False
    ) -> tuple[Galaxies, Array]:
        """The usable rows with their shapes as they stand, and those rows' numbers."""
        columns = self.columns
        lon, lat, frame = columns.positions(table)
        shapes = table.scalars(columns.g1) + 1j * table.scalars(columns.g2)
        weights = table.scalars(columns.weight) if columns.weight else np.ones(len(shapes))
        faults = {
            sheared_copies.CAUSE: sheared_copies.are_copies(table, self.step) & (not copies),
            MISSING: ~np.isfinite(lon + lat + shapes + weights) | (weights == _NO_WEIGHT),
            **self.cuts.faults(table),
            f"|e| above {shape_columns.LARGEST:g}": np.abs(shapes) > shape_columns.LARGEST,
            "weight 0": weights == 0,
        }
        usable = ~np.any(list(faults.values()), axis=0)
        faults[placeholders.CAUSE] = placeholders.are_placeholders(np.where(usable, shapes, np.nan))
        usable &= ~faults[placeholders.CAUSE]
        if (weights[usable] < 0).any():
            raise InputError(
                f"{table.source}: {columns.weight} holds negative weights; see `weight` and `where`"
            )
        if one_field and usable.any():
            faults[STRAY] = np.zeros(len(usable), bool)
            faults[STRAY][usable] = strays(
                lon[usable], lat[usable], table.source, (table, columns.sky)
            )
        rows = np.flatnonzero(dropped.keep(faults))
        everyone = Galaxies(lon, lat, frame, shapes, weights, ",".join(columns.names))
        return everyone.subset(rows), rows

    def settled_response(self, table: InputTable) -> Response | None:
        """That which the user gave, or which the copies among some rows measure, if either."""
        if self.given_response is not None:
            return Response((self.given_response, self.given_response))
        if self.step is None:
            return None

        def measure(rows: InputTable) -> tuple[Array, Array]:
            found, _ = self.measured(rows, DroppedRows(), one_field=False, copies=True)
            return found.ellipticity, found.weights

        factors = sheared_copies.response_of_rows(table, self.step, measure)
        return calibration.of_copies(table, self.columns, factors)

    def response_in(self, usable: InputTable, weights: Array) -> Response:
        """That which the columns of some usable rows give."""
        return calibration.response_of(usable, self.columns, weights)


def _survey_negates_g2(table: InputTable, columns: GalaxyColumns) -> bool:
    """Whether these are the shapes of a survey with the other convention, as it wrote them."""
    layout = shape_columns.layout_of(table, layouts.GALAXY_LAYOUTS)
    if not (layout and layout.negates_g2):
        return False
    head = table.subset(_JUDGED_ROWS)
    first, second = (shape_terms.component_in(head, g) for g in (columns.g1, columns.g2))
    return second.sign >= 0 and bool(re.fullmatch(layout.shape, plain_name(first.column)))


def _rules(table: InputTable, columns: GalaxyColumns) -> list[layouts.Cut]:
    """The cuts of all catalogues, with those of SExtractor's and of the chosen shape."""
    rules = list(layouts.GALAXY_CUTS)
    if table.matching(layouts.SEXTRACTOR):
        rules.insert(0, layouts.SEXTRACTOR_GALAXY_FLAGS)
    for pair in shape_columns.pairs_in(table):
        if pair.before and set(table.columns_in(pair.first)) & set(table.columns_in(columns.g1)):
            own = layouts.OWN_FLAGS
            rules.append(own._replace(pattern=plain_name(pair.before) + own.pattern))
    return rules


def _check_moments(table: InputTable, *, is_calibrated: bool) -> None:
    """Of shapes that are worked out from second moments."""
    (xx, *_), *_ = shape_columns.second_moments(table)
    if not (is_calibrated or re.fullmatch(layouts.BARE_MOMENTS, plain_name(xx))):
        doubt(
            "calibration",
            f"{table.source}: its only shapes are second moments, such as {xx}. They hold the "
            "PSF, which weakens the shear; give what to divide them by with `response`",
        )
    warn(f"{table.source}: the shapes are from second moments, whose x is taken to point west")


def require_enough(count: int, source: str) -> None:
    """Refuse too few galaxies."""
    if count < FEWEST_GALAXIES:
        raise InputError(f"{source}: {count} usable galaxies are too few for a map")


def warn_of_repeats(count: int, source: str) -> None:
    """Say how many rows were averaged with others, unless none was."""
    if count:
        warn(f"{source}: {count} rows repeat a galaxy, and are averaged with it")


def check_density(per_deg2: float, source: str) -> None:
    """Refuse a density that no survey reaches. A low one may be a sample's, and is warned of."""
    per_arcmin2 = per_deg2 / ARCMIN_PER_DEG**2
    least, most = _PLAUSIBLE_PER_ARCMIN2
    advice = (
        f"{source} has {per_arcmin2:.2g} galaxies per arcmin², unlike any lensing survey. "
        "If its positions are not in degrees, say so, as in"
    )
    if per_arcmin2 > most:
        doubt("geometry", f"{advice} `unit='rad'`")
    if per_arcmin2 < least:
        warn(f"{advice} `unit='arcmin'`")
