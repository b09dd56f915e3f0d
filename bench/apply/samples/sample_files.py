"""Users' samples: tables of positions and values or spectra, read a chunk at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.apply.samples.spectral_axis import SpectralAxis
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io import sky_columns
from bench.io.dropped_rows import MISSING, DroppedRows
from bench.io.frames import convert_frame
from bench.io.reader import only, read_tables
from bench.io.table import InputTable
from bench.tracks.grid.contract import Samples

_USUAL_VALUES = ["data", "value", "values", "spectrum", "spectra", "flux", "signal", "intensity"]
_USUAL_VALUES += ["datacal", "temperature", "brightness", "tb", "ta", "t"]
_CHUNK_VALUES = 1 << 22
_CHUNK_ROWS = 1 << 19
_OUTLINE_POINTS = 500


@dataclass(frozen=True)
class _Part:
    """One table, and its columns."""

    table: InputTable
    sky: sky_columns.SkyColumns
    values: list[str]
    weight: str | None

    def read_values(self, rows: slice) -> Array:
        if len(self.values) == 1:
            return self.table.measurements(self.values[0], rows)
        return np.column_stack([self.table.scalars(name, rows) for name in self.values])


@dataclass(frozen=True)
class SampleFiles:
    """Any number of files with the same kind of values."""

    parts: list[_Part]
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
        if not sources:
            raise InputError("there are no files to grid")
        parts = [part for source in sources for part in _parts(source, lon, lat, values, weight)]
        kinds = [(part.read_values(slice(1)).shape[1:], _unit(part)) for part in parts]
        for part, kind in zip(parts, kinds, strict=True):
            if kind[0] != kinds[0][0] or (kind[1] and kinds[0][1] and kind[1] != kinds[0][1]):
                raise InputError(
                    f"{parts[0].table.source} has {_described(*kinds[0])}, "
                    f"but {part.table.source} has {_described(*kind)}"
                )
        spectra = kinds[0][0] and len(parts[0].values) == 1
        return cls(parts, *kinds[0], SpectralAxis.of(parts[0].table) if spectra else None)

    @property
    def length(self) -> int:
        return sum(part.table.length for part in self.parts)

    @property
    def frame(self) -> str | None:
        return self.parts[0].sky.frame

    def outline(self) -> tuple[Array, Array]:
        """A few positions that span them all: some of each chunk, and its extremes."""
        kept = []
        for part, rows in self._slices():
            lon, lat = convert_frame(*part.sky.read(part.table, rows), part.sky.frame, self.frame)
            lon, lat = lon[np.isfinite(lon + lat)], lat[np.isfinite(lon + lat)]
            if len(lon):
                some = np.arange(0, len(lon), len(lon) // _OUTLINE_POINTS + 1)
                x, y = sphere.stereographic(lon, lat, sphere.mean_direction(lon[some], lat[some])).T
                sides = (x, y, x + y, x - y, lat, lon % 360, (lon + 180) % 360)
                chosen = np.r_[
                    some, [pick(side) for side in sides for pick in (np.argmin, np.argmax)]
                ]
                kept.append([lon[chosen], lat[chosen]])
        if not kept:
            raise InputError(f"{self.parts[0].table.source} has no usable position")
        lon, lat = np.hstack(kept)
        return lon, lat

    def chunks(self, frame: Any) -> Iterator[Samples]:
        """All samples in the given frame. At the end it warns of what it dropped and noticed."""
        dropped_rows = DroppedRows()
        values_dropped = 0
        shift, products = 0.0, set()
        for part, rows in self._slices():
            table = part.table
            lon, lat = convert_frame(*part.sky.read(table, rows), part.sky.frame, frame)
            values = part.read_values(rows)
            values = values.reshape(len(lon), -1) if self.shape else values
            weights = table.measurements(part.weight, rows) if part.weight else None
            if weights is not None and weights.ndim > 1:
                weights = weights.reshape(len(lon), -1)
            try:
                samples = Samples(lon, lat, values, weights)
            except InputError as error:
                raise InputError(f"{table.source}: {error}") from None
            usable = np.isfinite(values.T) & np.isfinite(lon + lat)
            usable = np.atleast_2d(usable if weights is None else usable & np.isfinite(weights.T))
            kept = dropped_rows.keep({MISSING: np.logical_not(usable.any(axis=0))})
            values_dropped += int((~usable[:, kept]).sum())
            if self.spectral_axis:
                shift = max(shift, self.spectral_axis.largest_shift(table, rows, self.shape[-1]))
            if column := table.match(["PLNUM"]):
                products.update(np.unique(table.raw(column, rows)).tolist())
            yield samples
        dropped_rows.announce()
        if values_dropped:
            warn(f"dropped {values_dropped} single channels of other rows ({MISSING})")
        if shift > 0.01:
            warn(
                f"the rows' spectral axes differ by up to {shift:.3g} channels. They were gridded "
                "channel by channel under the first row's axis; resample them first to align lines."
            )
        if len(products) > 1:
            warn(f"the rows hold {len(products)} polarisations (PLNUM), which were averaged")

    def _slices(self) -> Iterator[tuple[_Part, slice]]:
        step = max(1, min(_CHUNK_ROWS, _CHUNK_VALUES // math.prod(self.shape)))
        for part in self.parts:
            for start in range(0, part.table.length, step):
                yield part, slice(start, start + step)


def _parts(
    source: str | Path, lon: str | None, lat: str | None, values: str | None, weight: str | None
) -> Iterator[_Part]:
    named = [name for name in (values or "").split(",") if name.strip()]

    def suits(table: InputTable) -> bool:
        placed = table.match([lon]) if lon else sky_columns.usual_sky_names(table)
        return bool(placed and (table.match(named[:1]) if named else len(table.names) > 2))

    tables = read_tables(source, suits)
    # An SDFITS file may spread one observation over several tables.
    if not all(table.keywords.get("EXTNAME") == "SINGLE DISH" for table in tables):
        only(tables)
    for table in tables:
        sky = sky_columns.find_sky_columns(table, lon, lat, ("--lon", "--lat"))
        weights = table.weight_column(weight)
        rest = [name for name in table.names if name not in (sky.lon, sky.lat, weights)]
        usual = rest if len(rest) == 1 else _USUAL_VALUES
        columns = [table.find(name, [], "--values") for name in named]
        columns = columns or [table.find(None, usual, "--values")]
        yield _Part(table, sky, columns, weights)


def _unit(part: _Part) -> str:
    """The values' unit, which SDFITS may keep in a column such as TUNIT7."""
    table, name = part.table, part.values[0]
    return table.unit(name) or str(
        sky_columns.keyword(table, f"TUNIT{table.names.index(name) + 1}") or ""
    )


def _described(shape: tuple[int, ...], unit: str) -> str:
    return f"{math.prod(shape)} value(s) a row" + (f" in {unit}" if unit else "")
