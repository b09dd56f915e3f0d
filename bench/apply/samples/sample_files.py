"""Users' samples: tables of positions and values or spectra, read a chunk at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply.samples.sample_tables import SampleTable, read_sample_tables
from bench.apply.samples.spectral_axis import SpectralAxis
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io.dropped_rows import MISSING, DroppedRows
from bench.io.table import InputTable
from bench.tracks.grid.contract import Samples

_CHUNK_VALUES = 1 << 22
_CHUNK_ROWS = 1 << 19
_OUTLINE_POINTS = 500
_WARNED_SHIFT_CHANNELS = 0.01


@dataclass(frozen=True)
class SampleFiles:
    """Any number of files with the same kind of values."""

    parts: list[SampleTable]
    shape: tuple[int, ...]
    """Of one sample's values."""
    unit: str
    spectral_axis: SpectralAxis | None

    @classmethod
    def open(
        cls,
        sources: Sequence[str | Path],
        lon: str | None,
        lat: str | None,
        values: str | None,
        weight: str | None,
    ) -> "SampleFiles":
        """Find the columns of each file, and refuse files whose values are not of one kind."""
        if not sources:
            raise InputError("there are no files to grid")
        parts: list[SampleTable] = []
        for source in sources:
            parts += read_sample_tables(source, lon, lat, values, weight)
        first, *others = parts
        shape = first.value_shape()
        unit = first.unit()
        for other in others:
            units_differ = unit and other.unit() and other.unit() != unit
            if other.value_shape() != shape or units_differ:
                raise InputError(f"{_described(first)}, but {_described(other)}")
        holds_spectra = shape and len(first.value_columns) == 1
        spectral_axis = SpectralAxis.of(first.table) if holds_spectra else None
        return cls(parts, shape, unit, spectral_axis)

    @property
    def first(self) -> SampleTable:
        """The table that speaks for all of them."""
        return self.parts[0]

    @property
    def length(self) -> int:
        """The number of samples."""
        return sum(part.table.length for part in self.parts)

    @property
    def channels(self) -> int:
        """The number of values in a sample."""
        return math.prod(self.shape)

    @property
    def frame(self) -> str | None:
        """That of the first table's positions."""
        return self.first.sky.frame

    def outline(self) -> tuple[Array, Array]:
        """A few positions that span them all: some of each chunk, and its extremes."""
        kept_lon = []
        kept_lat = []
        for part, rows in self._slices():
            lon, lat = part.read_positions(rows, self.frame)
            placed = np.isfinite(lon + lat)
            if placed.any():
                lon = lon[placed]
                lat = lat[placed]
                chosen = _spanning_indices(lon, lat)
                kept_lon.append(lon[chosen])
                kept_lat.append(lat[chosen])
        if not kept_lon:
            raise InputError(f"{self.first.table.source} has no usable position")
        return np.concatenate(kept_lon), np.concatenate(kept_lat)

    def chunks(self, frame: Any) -> Iterator[Samples]:
        """All samples in the given frame. At the end it warns of what it dropped and noticed."""
        findings = _Findings()
        for part, rows in self._slices():
            lon, lat = part.read_positions(rows, frame)
            values = part.read_values(rows)
            if self.shape:
                values = values.reshape(len(lon), -1)
            weights = part.read_weights(rows)
            try:
                samples = Samples(lon, lat, values, weights)
            except InputError as error:
                raise InputError(f"{part.table.source}: {error}") from None
            findings.count_missing(lon, lat, values, weights)
            if self.spectral_axis:
                shift = self.spectral_axis.largest_shift(part.table, rows, self.shape[-1])
                findings.note_shift(shift)
            findings.note_polarisations(part.table, rows)
            yield samples
        findings.announce()

    def _slices(self) -> Iterator[tuple[SampleTable, slice]]:
        step = max(1, min(_CHUNK_ROWS, _CHUNK_VALUES // self.channels))
        for part in self.parts:
            for start in range(0, part.table.length, step):
                yield part, slice(start, start + step)


class _Findings:
    """What the user should know about the chunks, gathered so that each thing is said once."""

    def __init__(self) -> None:
        self._dropped_rows = DroppedRows()
        self._dropped_channels = 0
        self._shift_channels = 0.0
        self._polarisations: set[Any] = set()

    def count_missing(self, lon: Array, lat: Array, values: Array, weights: Array | None) -> None:
        # With the channels first, what a row has only one of broadcasts along them.
        usable = np.isfinite(values.T) & np.isfinite(lon + lat)
        if weights is not None:
            usable = usable & np.isfinite(weights.T)
        usable = np.atleast_2d(usable)
        kept = self._dropped_rows.keep({MISSING: np.logical_not(usable.any(axis=0))})
        self._dropped_channels += int(np.count_nonzero(~usable[:, kept]))

    def note_shift(self, channels: float) -> None:
        self._shift_channels = max(self._shift_channels, channels)

    def note_polarisations(self, table: InputTable, rows: slice) -> None:
        if column := table.match(["PLNUM"]):
            numbers = np.unique(table.raw(column, rows))
            self._polarisations.update(numbers.tolist())

    def announce(self) -> None:
        self._dropped_rows.announce()
        if self._dropped_channels:
            warn(f"dropped {self._dropped_channels} single channels of other rows ({MISSING})")
        if self._shift_channels > _WARNED_SHIFT_CHANNELS:
            warn(
                f"the rows' spectral axes differ by up to {self._shift_channels:.3g} channels. "
                "They were gridded channel by channel under the first row's axis; "
                "resample them first to align lines."
            )
        count = len(self._polarisations)
        if count > 1:
            warn(f"the rows hold {count} polarisations (PLNUM), which were averaged")


def _spanning_indices(lon: Array, lat: Array) -> Array:
    """Some of the positions, evenly taken, and those that lie farthest in several directions."""
    stride = len(lon) // _OUTLINE_POINTS + 1
    some = np.arange(0, len(lon), stride)
    centre = sphere.mean_direction(lon[some], lat[some])
    x, y = sphere.stereographic(lon, lat, centre).T
    directions = (x, y, x + y, x - y, lat, lon % 360, (lon + 180) % 360)
    extremes = []
    for along in directions:
        extremes += [np.argmin(along), np.argmax(along)]
    return np.concatenate([some, extremes])


def _described(part: SampleTable) -> str:
    text = f"{part.table.source} has {math.prod(part.value_shape())} value(s) a row"
    unit = part.unit()
    return f"{text} in {unit}" if unit else text
