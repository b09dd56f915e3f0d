"""Users' samples: tables of positions and values or spectra, read a chunk at a time."""

import math
import shlex
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bench.apply import islands
from bench.apply.samples.footprint import Footprint
from bench.apply.samples.read import states
from bench.apply.samples.read.survey import Survey, Unmixable, describes_rows
from bench.apply.samples.read.tables import RADIOMETER, SampleTable
from bench.apply.samples.sdfits import spectral_axis
from bench.apply.samples.sdfits.axis_faults import axis_faults
from bench.apply.samples.sdfits.channels import Channels
from bench.core import calls, limits
from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.core.progress import Progress
from bench.io.columns.dropped_rows import MISSING, DroppedRows
from bench.io.columns.sky_columns import OFF_SKY
from bench.io.frames import common_frame
from bench.io.sky.sky_maps import SkyMap
from bench.io.tables import selection
from bench.io.tables.selection import Group, Names, Value
from bench.io.tables.table import InputTable
from bench.tracks.grid.contract import Samples

Chunk = tuple[SampleTable, InputTable]
"""Some rows, and the table that they are of."""
_OFF_SKY_CAUSE = "their positions are in azimuth or hour angle, and not on the sky"


@dataclass(frozen=True)
class Spectra:
    """What the user said of the spectral axis."""

    specsys: str | None = None
    channels: str | None = None
    average: int = 1


def chunks_by_group(
    parts: Sequence[SampleTable], where: str | None, by: Names
) -> dict[Group, list[Chunk]]:
    """For each group, the chunks in which it has rows."""
    chunks = [(part, chunk) for part in parts for chunk in part.chunks()]
    columns = tuple(selection.grouping_columns(parts[0].table, by))
    if not columns:
        return {Group(): chunks}
    found = defaultdict(list)
    for part, chunk in chunks:
        rows = chunk if where is None else _only(chunk, selection.satisfying(chunk, where))
        own_columns = selection.grouping_columns(part.table, by)
        for values in selection.cases(rows, own_columns) if rows.length else ():
            found[values].append((part, chunk))
        limits.GROUPS.enforce(len(found), f"the samples, by {','.join(columns)}")
    if where is not None and not found:
        raise InputError(f"{_sources_of(parts)}: no row has {where}")
    return {Group(columns, values): found[values] for values in selection.in_order(found)}


class SampleFiles:
    """One group's samples, in any number of files, which are surveyed before they are read."""

    def __init__(
        self,
        chunks: list[Chunk],
        *,
        where: str | None = None,
        group: Group | None = None,
        spectra: Spectra | None = None,
        footprint: Footprint | None = None,
    ) -> None:
        self._chunks = chunks
        self.where = where
        self.group = group or Group()
        self._spectra = spectra = spectra or Spectra()
        self.parts = list(dict.fromkeys(part for part, _ in chunks))
        self.first = self.parts[0]
        self.length = sum(chunk.length for _, chunk in chunks)
        """The rows that have to be read."""
        self.used = 0
        """Those that the last call of `chunks` chose."""
        self.resampled = 0
        self._unwanted: dict[str, tuple[str, set[Value]]] = {}
        self._survey = self._surveyed(footprint)
        self.frame = common_frame(self._survey.frames)
        self.axes = self._survey.data_axes()
        self.unit, self.temperature_scale = self._survey.unit()
        self.credits = self._survey.credits()
        self.spectrum = self._cube_channels()
        self.weight_column = self.first.weight_column
        self._weighs_by_noise = self._survey.calls_for_weights()
        if self._weighs_by_noise:
            self.weight_column = RADIOMETER
        common = self.spectrum.common if self.spectrum else None
        self._survey.require_one_rest_frame(common)
        self._survey.states.require_alike(has_axis=common is not None)
        self._unwanted = self._survey.states.unwanted()

    @classmethod
    def of(cls, chunks: list[Chunk], *, where: str | None, group: Group, **options: Any) -> Self:
        """Rows that cannot make one cube are refused, with a way to part them that was tried."""
        try:
            return cls(chunks, where=where, group=group, **options)
        except Unmixable as error:
            cause, partings = str(error), filter(None, error.partings)
        parts = list(dict.fromkeys(part for part, _ in chunks))
        for by in ([*group.columns, parting] for parting in partings):
            if _each_makes_a_cube(parts, where, by, options.get("spectra")):
                cure = argument("by", ",".join(by))
                raise InputError(f"{cause}; take each with {cure}, or one with `where`")
        if len(parts) > 1:
            tables = listing((shlex.quote(part.table.source) for part in parts), 3)
            raise InputError(f"{cause}; grid each table alone: {tables}")
        raise InputError(f"{cause}; choose some rows with `where`")

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one sample's values, as they are gridded."""
        return (*self.axes.shape[:-1], self.spectrum.count) if self.spectrum else ()

    @property
    def channels(self) -> int:
        """The number of values in a sample."""
        return math.prod(self.shape)

    def enclosing_map(self, pixel_deg: float) -> SkyMap:
        """The map around the samples, if they were surveyed with a footprint."""
        assert self._survey.footprint is not None

        def describe(lon: Array, lat: Array, island: Array) -> str:
            return islands.far_apart(lon, lat, island, (self.first.table, self.first.pointing.sky))

        return self._survey.footprint.enclosing_map(pixel_deg, self.frame, self.channels, describe)

    def chunks(self, frame: Any, progress: Progress | None = None) -> Iterator[Samples]:
        """All samples in the given frame. At the end it warns of what it dropped and noticed.

        Their `line` is only a label. `with_lines` finds the lines among all of them.
        """
        tally = _Tally()
        done = self.used = self.resampled = 0
        for part, chunk in self._chunks:
            rows = self._usable(part, chunk, tally.rows)
            self.used += rows.length
            if rows.length:
                samples = self._samples(part, rows, frame, tally)
                if self.used == rows.length:
                    places = samples.lon + 1j * samples.lat
                    states.require_no_hidden_state(
                        rows, places, samples.values, part.columns | part.lines.of_visits
                    )
                    states.require_no_blank_rows(samples.values, part.value_columns[0])
                yield samples
            done += chunk.length
            if progress:
                progress(done, self.length)
        if not self.used:
            raise self._nothing_left(tally.rows)
        self.first.cuts.require_plausible(tally.rows, _sources_of(self.parts))
        tally.announce()

    def _surveyed(self, footprint: Footprint | None) -> Survey:
        survey = Survey(self._spectra.specsys, footprint)
        dropped = DroppedRows()
        glanced_at = set()
        for part, chunk in self._chunks:
            # Where all rows are alike and no map is wanted, one of them says it all.
            if footprint is None and not describes_rows(part.table):
                if part not in glanced_at:
                    survey.add(part, chunk.subset(slice(1)))
                glanced_at.add(part)
            elif (rows := self._usable(part, chunk, dropped)).length:
                survey.add(part, rows)
        if not survey.frames:
            raise self._nothing_left(dropped)
        return survey

    def _nothing_left(self, dropped: DroppedRows) -> InputError:
        source = _sources_of(self.parts)
        self.first.cuts.require_plausible(dropped, source)
        if causes := dropped.causes():
            return InputError(f"{source}: no row is usable ({'; '.join(causes)})")
        return InputError(f"{source}: no row has {self.where}")

    def _cube_channels(self) -> Channels | None:
        spectra = self._spectra
        if not self.axes.shape:
            if spectra != Spectra():
                raise InputError("`channels`, `average` and `specsys` need a spectrum in each row")
            return None
        count = self.axes.shape[-1]
        common = self._survey.common_axis(count)
        if spectra.specsys and common is None:
            raise InputError(f"{self.first.table.source} describes no spectral axis for `specsys`")
        return Channels.of(common, count, spectra.channels, spectra.average)

    def _usable(self, part: SampleTable, chunk: InputTable, dropped: DroppedRows) -> InputTable:
        """The rows that the user chose, without those that their own columns rule out."""
        rows = chunk
        if self.where is not None:
            rows = _only(rows, selection.satisfying(rows, self.where))
        if self.group.columns and rows.length:
            columns = selection.grouping_columns(part.table, self.group.columns)
            rows = rows.subset(selection.cases(rows, columns)[self.group.values])
        if not rows.length:
            return rows
        faults = {_OFF_SKY_CAUSE: np.zeros(rows.length, bool), **part.cuts.faults(rows)}
        for frame, among in part.pointing.sky.frames(rows):
            faults[_OFF_SKY_CAUSE][among] = frame == OFF_SKY
        if (axes := part.axes(rows)).shape and axes.spectral_number:
            faults |= axis_faults(rows, axes.spectral_number)
        for cause, (name, others) in self._unwanted.items():
            faults[cause] = np.zeros(rows.length, bool)
            for (value,), among in selection.cases(rows, [rows.match([name])]).items():
                faults[cause][among] = value in others
        return _only(rows, dropped.keep(faults))

    def _samples(self, part: SampleTable, rows: InputTable, frame: Any, tally: "_Tally") -> Samples:
        lon, lat = part.pointing.read(rows, frame)
        axes = part.axes(rows)
        values, flagged = part.read_values(rows, axes)
        weights = part.read_weights(rows, axes, by_noise=self._weighs_by_noise)
        tally.count(lon + lat, values, weights, flagged)
        if self.spectrum:

            def icrs(some: InputTable) -> tuple[Array, Array]:
                return part.pointing.read(some, "icrs")

            own = spectral_axis.row_axes(rows, axes.spectral_number, self._spectra.specsys, icrs)
            edges = self.spectrum.edges(list(own), rows.length)
            self.resampled += len(edges[0]) if edges else 0
            values, weights = self.spectrum.taken(values, weights, edges)
            values = values.reshape(rows.length, -1)
            if weights is not None and weights.ndim > 1:
                weights = weights.reshape(rows.length, -1)
        try:
            samples = Samples(lon, lat, values, weights)
        except InputError as error:
            raise InputError(f"{rows.source}: {error}") from None
        number = self.parts.index(part) if len(self.parts) > 1 else None
        return part.lines.added_to(samples, rows, number)


def _each_makes_a_cube(
    parts: list[SampleTable], where: str | None, by: list[str], spectra: Spectra | None
) -> bool:
    with warnings.catch_warnings(), calls.within(notes=[]):
        warnings.simplefilter("ignore")
        try:
            for group, chunks in chunks_by_group(parts, where, by).items():
                SampleFiles(chunks, where=where, group=group, spectra=spectra)
        except InputError:
            return False
    return True


class _Tally:
    """What was dropped from the chunks, gathered so that each cause is named once."""

    def __init__(self) -> None:
        self.rows = DroppedRows()
        self._missing_values = 0
        self._flagged_values = 0

    def count(self, positions: Array, values: Array, weights: Array | None, flagged: int) -> None:
        # With the rows last, what a row has only one of broadcasts along its channels.
        usable = np.isfinite(values.T) & np.isfinite(positions)
        if weights is not None:
            usable = usable & np.isfinite(weights.T)
        usable = usable.reshape(-1, len(positions))
        is_empty = ~usable.any(axis=0)
        empty_rows = int(np.count_nonzero(is_empty))
        self.rows.add(MISSING, empty_rows)
        lone = usable.size - int(np.count_nonzero(usable)) - len(usable) * empty_rows
        self._flagged_values += min(flagged, lone)
        self._missing_values += max(lone - flagged, 0)

    def announce(self) -> None:
        self.rows.announce()
        counts = {"flagged": self._flagged_values, MISSING: self._missing_values}
        for cause, count in counts.items():
            if count:
                warn(f"dropped {count} single channels of other rows ({cause})")


def _sources_of(parts: Sequence[SampleTable]) -> str:
    return listing((part.table.source for part in parts), 3)


def _only(table: InputTable, is_kept: Array) -> InputTable:
    return table if is_kept.all() else table.subset(np.flatnonzero(is_kept))
