"""A user's galaxies, from a table."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from bench.apply import islands
from bench.apply.galaxies.read import calibration, shape_terms, sheared_copies
from bench.apply.galaxies.read.calibration import Response
from bench.apply.galaxies.read.columns import GalaxyColumns, find_columns
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, warn
from bench.core.units import ARCMIN_PER_DEG, parse_unit
from bench.io.columns import layouts, placeholders, shape_columns
from bench.io.columns.cuts import Cuts
from bench.io.columns.dropped_rows import MISSING, DroppedRows
from bench.io.tables import selection
from bench.io.tables.reader import read_table
from bench.io.tables.selection import Group, Names
from bench.io.tables.table import InputTable, plain_name
from bench.science.shear import catalogue

FEWEST_GALAXIES = 30
_GALAXIES_PER_PIXEL = 16
_COARSEST_PIXEL_DEG = 1 / 64
_GALAXIES_PER_SPARSE_PIXEL = 0.5
_GALAXIES_PER_COUNTING_CELL = 30
_PLAUSIBLE_PER_ARCMIN2 = (0.1, 2000)
_NO_WEIGHT = -99
_JUDGED_ROWS = slice(10_000)
_OTHER_CURES = "choose with --header, or map them all with --nside"
_FIELD_GAP_DEG = 1.0
_LEAST_FILLED_SHARE = 0.05
"""Of the sky that several fields span."""


@dataclass(frozen=True)
class Galaxies:
    """The usable rows of a shear catalogue, with positions in degrees."""

    lon: Array
    lat: Array
    frame: str | None
    ellipticity: Array
    """Complex, with x to the west and y to the north."""
    weights: Array
    columns: str
    """Those that were read, for the record."""
    response: tuple[float, float] = (1.0, 1.0)
    """What each component of the catalogue's shapes was divided by."""
    has_stated_noise: bool = False
    """Whether the weights are inverse variances, summed over both components."""

    @cached_property
    def density_per_deg2(self) -> float:
        """That around the median galaxy."""
        centre = sphere.mean_direction(self.lon, self.lat)
        return _density_per_deg2(sphere.stereographic(self.lon, self.lat, centre))

    def natural_pixel_deg(self) -> float:
        """A pixel of about 16 galaxies, but of 1/64 degree at most unless most would be empty."""

        def holding(count: float) -> float:
            pixel_arcmin = ARCMIN_PER_DEG * np.sqrt(count / self.density_per_deg2)
            return float(f"{pixel_arcmin:.2g}") / ARCMIN_PER_DEG

        coarsest_deg = max(_COARSEST_PIXEL_DEG, holding(_GALAXIES_PER_SPARSE_PIXEL))
        return min(holding(_GALAXIES_PER_PIXEL), coarsest_deg)

    def subset(self, rows: Array) -> "Galaxies":
        """Some of the galaxies."""
        names = ("lon", "lat", "ellipticity", "weights")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def as_shears(self, found: Response) -> "Galaxies":
        """With the shapes divided by their response, and weights that square without overflow."""
        scale = np.prod(found.factors) if self.has_stated_noise else 1 / self.weights.max()
        shears = found.shear(self.ellipticity)
        weights = self.weights * scale
        return replace(self, ellipticity=shears, weights=weights, response=found.factors)

    def flipped(self, flip_g1: bool, flip_g2: bool) -> "Galaxies":
        """The same galaxies, with the chosen components of their ellipticity negated."""
        g1_sign = -1 if flip_g1 else 1
        g2_sign = -1 if flip_g2 else 1
        ellipticity = g1_sign * self.ellipticity.real + g2_sign * 1j * self.ellipticity.imag
        return replace(self, ellipticity=ellipticity)


@dataclass(frozen=True)
class GalaxyTable:
    """The rows that the user chose, and the columns that make galaxies of them."""

    table: InputTable
    columns: GalaxyColumns
    cuts: Cuts
    given_response: float | None
    step: str | None
    """The column that labels the sheared copies, if those are rows."""

    @classmethod
    def open(
        cls,
        source: str | Path,
        *,
        ra: str | None = None,
        dec: str | None = None,
        g1: str | None = None,
        g2: str | None = None,
        weight: str | None = None,
        where: str | None = None,
        unit: str | None = None,
        given_response: str | float = "auto",
    ) -> Self:
        """The arguments are those of `mass_map`."""

        def suits(table: InputTable) -> bool:
            table = shape_columns.with_moments(table)
            return table.has(g1) if g1 else bool(table.length and shape_columns.pairs_in(table))

        stored = read_table(source, suits)
        step = sheared_copies.step_column(stored)
        table = sheared_copies.selected(shape_columns.with_moments(stored), step, where)
        columns = find_columns(
            table, ra=ra, dec=dec, g1=g1, g2=g2, weight=weight, unit_deg=parse_unit(unit)
        )
        factor = calibration.checked(given_response)
        if not stored.has(columns.g1):
            _check_moments(table, is_calibrated=factor is not None)
        cuts = Cuts.of(table, _rules(table, columns), where, columns.names[2:])
        cuts.name_unknown(table.source)
        return cls(table, columns, cuts, factor, step)

    def flips(self, flip_g1: bool | None, flip_g2: bool | None) -> tuple[bool, bool]:
        """Whether to negate each component: as the user says, or else as the survey needs."""
        layout = shape_columns.layout_of(self.table, layouts.GALAXY_LAYOUTS)
        if flip_g2 is None and layout and layout.negates_g2:
            head = self.table.subset(_JUDGED_ROWS)
            first, second = (shape_terms.component_in(head, g) for g in self.columns.names[2:4])
            flip_g2 = second.sign >= 0 and bool(
                re.fullmatch(layout.shape, plain_name(first.column))
            )
        return bool(flip_g1), bool(flip_g2)

    def parts(self, by: Names) -> dict[Group, InputTable]:
        """The rows of each group."""
        groups = selection.groups(self.table, selection.grouping_columns(self.table, by))
        return {group: group.part_of(self.table, rows) for group, rows in groups.items()}

    def galaxies(self, table: InputTable, *, one_field: bool = True) -> Galaxies:
        """The galaxies among some of the rows. Unusable ones are counted in a warning."""
        dropped = DroppedRows(table.source)
        measured, rows = self.measured(table, dropped, one_field=one_field)
        self.announce(dropped, len(rows), table.source)
        found = self.settled_response(table) or self.response_in(
            table.subset(rows), measured.weights
        )
        found.announce(table.source)
        galaxies = without_repeats(measured.as_shears(found))
        warn_of_repeats(len(rows) - len(galaxies.lon), table.source)
        require_enough(len(galaxies.lon), table.source)
        check_density(galaxies.density_per_deg2, table.source)
        return galaxies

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
                f"{table.source}: {columns.weight} holds negative weights; see --weight and --where"
            )
        if one_field and usable.any():
            faults["far from all others"] = self._strays(table, lon, lat, usable)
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

    def _strays(self, table: InputTable, lon: Array, lat: Array, usable: Array) -> Array:
        """The rows in patches too small to be a field. Fields far apart are refused."""
        lon, lat = lon[usable], lat[usable]
        island = islands.islands(lon, lat, _FIELD_GAP_DEG)
        strays = np.zeros(len(usable), bool)
        if not island.any():
            return strays
        # Many rows at one point are a placeholder, and no field.
        _, firsts = np.unique(lon + 1j * lat, return_index=True)
        is_field = np.bincount(island[firsts]) >= FEWEST_GALAXIES
        in_field = is_field[island]
        if in_field.mean() < 0.5:
            raise InputError(
                f"{table.source}: most galaxies are degrees from any other. If their positions "
                "are not in degrees, give their --unit."
            )
        lon, lat, island = lon[in_field], lat[in_field], island[in_field]
        if is_field.sum() > 1 and _filled_share(lon, lat, island) < _LEAST_FILLED_SHARE:
            hint = islands.far_apart(lon, lat, island, table, self.columns.sky)
            raise InputError(f"{table.source}: the galaxies lie in {hint}, {_OTHER_CURES}")
        strays[usable] = ~in_field
        return strays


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
            "PSF, which weakens the shear; give what to divide them by with --response",
        )
    warn(f"{table.source}: the shapes are from second moments, whose x is taken to point west")


def _filled_share(lon: Array, lat: Array, island: Array) -> float:
    """The patches' areas over that of the whole, each measured by its spread."""
    vectors = sphere.unit_vectors(lon, lat)
    spreads = [np.var(vectors[island == n], axis=0).sum() for n in np.unique(island)]
    return float(sum(spreads) / np.var(vectors, axis=0).sum())


def require_enough(count: int, source: str) -> None:
    """Refuse too few galaxies."""
    if count < FEWEST_GALAXIES:
        raise InputError(f"{source}: {count} usable galaxies are too few for a map")


def warn_of_repeats(count: int, source: str) -> None:
    """If there were any."""
    if count:
        warn(f"{source}: {count} rows repeat a galaxy, and are averaged with it")


def without_repeats(galaxies: Galaxies) -> Galaxies:
    """Each galaxy once, and in an order that does not depend on that of the rows."""
    galaxy = catalogue.galaxy_of_row(galaxies.lon, galaxies.lat, galaxies.ellipticity)
    counts = np.bincount(galaxy)
    order = np.lexsort((galaxies.lat, galaxies.lon, galaxy))
    firsts = order[np.cumsum(counts) - counts]
    weighted = galaxies.weights * galaxies.ellipticity
    total_weights = np.bincount(galaxy, galaxies.weights)
    sums = np.bincount(galaxy, weighted.real) + 1j * np.bincount(galaxy, weighted.imag)
    return replace(
        galaxies,
        lon=galaxies.lon[firsts],
        lat=galaxies.lat[firsts],
        ellipticity=np.where(counts == 1, galaxies.ellipticity[firsts], sums / total_weights),
        weights=total_weights / counts,
    )


def check_density(per_deg2: float, source: str) -> None:
    """Refuse a density that no survey reaches. A low one may be a sample's, and is warned of."""
    per_arcmin2 = per_deg2 / ARCMIN_PER_DEG**2
    least, most = _PLAUSIBLE_PER_ARCMIN2
    advice = (
        f"{source} has {per_arcmin2:.2g} galaxies per arcmin², unlike any lensing survey. "
        "If its positions are not in degrees, say so, as in --unit"
    )
    if per_arcmin2 > most:
        doubt("geometry", f"{advice} rad")
    if per_arcmin2 < least:
        warn(f"{advice} arcmin")


def _density_per_deg2(plane: Array) -> float:
    """The density around the median galaxy, which empty parts of the field do not lower."""
    high, low = np.quantile(plane, [0.99, 0.01], axis=0)
    area_deg2 = np.prod(high - low)
    cell_deg = np.sqrt(area_deg2 * _GALAXIES_PER_COUNTING_CELL / len(plane))
    if not cell_deg > 0:
        raise InputError("the galaxies cover no area on the sky")
    # A cell's two indices as one complex number, as np.unique is slow on rows.
    cells = np.floor(plane / cell_deg) @ [1, 1j]
    _, cell_of_galaxy, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return np.median(counts[cell_of_galaxy]) / cell_deg**2
