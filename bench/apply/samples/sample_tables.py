"""One table of samples: which of its columns hold the positions, the values and the weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.io import sky_columns
from bench.io.frames import convert_frame
from bench.io.reader import only, read_tables
from bench.io.table import InputTable

_USUAL_VALUES = [
    "data",
    "value",
    "values",
    "spectrum",
    "spectra",
    "flux",
    "signal",
    "intensity",
    "datacal",
    "temperature",
    "brightness",
    "tb",
    "ta",
    "t",
]


@dataclass(frozen=True)
class SampleTable:
    """One table, and its columns."""

    table: InputTable
    sky: sky_columns.SkyColumns
    value_columns: list[str]
    weight_column: str | None

    def read_positions(self, rows: slice, frame: Any) -> tuple[Array, Array]:
        """These rows' longitudes and latitudes in the given frame, in degrees."""
        lon, lat = self.sky.read(self.table, rows)
        return convert_frame(lon, lat, self.sky.frame, frame)

    def read_values(self, rows: slice) -> Array:
        """These rows' values; several columns become channels."""
        if len(self.value_columns) == 1:
            return self.table.measurements(self.value_columns[0], rows)
        return np.column_stack([self.table.scalars(name, rows) for name in self.value_columns])

    def read_weights(self, rows: slice) -> Array | None:
        """These rows' weights, (n,) or (n, channels); None if the table has none."""
        if not self.weight_column:
            return None
        weights = self.table.measurements(self.weight_column, rows)
        return weights.reshape(len(weights), -1) if weights.ndim > 1 else weights

    def value_shape(self) -> tuple[int, ...]:
        """That of one sample's values."""
        first_row = self.read_values(slice(1))
        return first_row.shape[1:]

    def unit(self) -> str:
        """The values' unit, which SDFITS may keep in a column such as TUNIT7."""
        name = self.value_columns[0]
        if unit := self.table.unit(name):
            return unit
        number = self.table.names.index(name) + 1
        return str(sky_columns.keyword(self.table, f"TUNIT{number}") or "")


def read_sample_tables(
    source: str | Path, lon: str | None, lat: str | None, values: str | None, weight: str | None
) -> Iterator[SampleTable]:
    """A file's tables of samples, with the columns that are named or else those of usual names."""
    named = [name for name in (values or "").split(",") if name.strip()]

    def suits(table: InputTable) -> bool:
        has_positions = table.match([lon]) if lon else sky_columns.usual_sky_names(table)
        has_values = table.match(named[:1]) if named else len(table.names) > 2
        return bool(has_positions and has_values)

    tables = read_tables(source, suits)
    # An SDFITS file may spread one observation over several tables.
    if not all(table.keywords.get("EXTNAME") == "SINGLE DISH" for table in tables):
        tables = [only(tables)]
    for table in tables:
        sky = sky_columns.find_sky_columns(table, lon, lat, ("--lon", "--lat"))
        weight_column = table.weight_column(weight)
        if named:
            value_columns = [table.find(name, [], "--values") for name in named]
        else:
            value_columns = [_usual_value_column(table, taken=(sky.lon, sky.lat, weight_column))]
        yield SampleTable(table, sky, value_columns, weight_column)


def _usual_value_column(table: InputTable, taken: tuple[str | None, ...]) -> str:
    """The only column that is left, or else one of a usual name."""
    left = [name for name in table.names if name not in taken]
    usual = left if len(left) == 1 else _USUAL_VALUES
    return table.find(None, usual, "--values")
