"""One table of samples: which of its columns hold the positions, the values and the weights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.apply.samples.read.line_columns import LineColumns
from bench.apply.samples.read.pointing import Pointing, require_central_feeds
from bench.apply.samples.read.value_units import common_unit
from bench.apply.samples.sdfits.data_axes import DataAxes
from bench.apply.samples.sdfits.keywords import single_spectrum, with_keywords
from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, listing
from bench.io.columns import layouts, sky_columns
from bench.io.columns.cuts import Cuts, usual_rows
from bench.io.columns.weight_columns import weight_column
from bench.io.sources import Source
from bench.io.tables import selection
from bench.io.tables.reader import only, read_tables
from bench.io.tables.selection import Names
from bench.io.tables.table import InputTable

RADIOMETER = "radiometer"
_CHUNK_VALUES = 1 << 22


@dataclass(frozen=True)
class SampleColumns:
    """What the user said of the columns."""

    lon: str | None = None
    lat: str | None = None
    values: str | None = None
    weight: str | None = None
    where: str | None = None
    unit_deg: float | None = None
    line: Names = None
    time: str | None = None


@dataclass(frozen=True, eq=False)
class SampleTable:
    """One table, and its columns. Its methods take any of its rows, as a table."""

    table: InputTable
    pointing: Pointing
    value_columns: list[str]
    weight_column: str | None
    flag_column: str | None
    """One that flags single channels."""
    cuts: Cuts
    may_weigh: bool
    """Whether it has a TSYS to weigh by, and neither it nor the user names other weights."""
    lines: LineColumns

    @property
    def columns(self) -> set[str]:
        """Those of the positions, the values and the weights."""
        sky = self.pointing.sky
        texts = [sky.lon, sky.lat, *self.value_columns, self.weight_column]
        return {column for text in texts if text for column in self.table.columns_in(text)}

    def chunks(self) -> Iterator[InputTable]:
        """All rows, as many at a time as memory allows."""
        first_row = self.table.subset(slice(1))
        size = sum(np.size(first_row.raw(name)[0]) for name in self.value_columns)
        return self.table.chunks(_CHUNK_VALUES // max(size, 1))

    def axes(self, rows: InputTable) -> DataAxes:
        """The layout of one sample's values. Several columns are channels."""
        if len(self.value_columns) == 1:
            return DataAxes.of(rows, self.value_columns[0])
        return DataAxes((len(self.value_columns),), False, 0, None, None)

    def read_values(self, rows: InputTable, axes: DataAxes) -> tuple[Array, int]:
        """The values, NaN where missing or flagged, and how many were flagged."""
        if len(self.value_columns) > 1:
            return np.column_stack([rows.scalars(name) for name in self.value_columns]), 0
        values = axes.arranged(rows.measurements(self.value_columns[0]))
        if self.flag_column is None:
            return values, 0
        flagged = _like_values(rows.numbers(self.flag_column) != 0, axes, rows, self.flag_column)
        flagged = flagged & np.isfinite(values)
        values[flagged] = np.nan
        return values, int(np.count_nonzero(flagged))

    def read_weights(self, rows: InputTable, axes: DataAxes, *, by_noise: bool) -> Array | None:
        """The weights, (n,) or like the values; None if there are none."""
        column = RADIOMETER if by_noise else self.weight_column
        if column is None:
            return None
        weights = radiometer_weights(rows) if column == RADIOMETER else rows.measurements(column)
        return weights if weights.ndim == 1 else _like_values(weights, axes, rows, column)

    def units(self, rows: InputTable) -> set[str]:
        """Those of the values, with the temperature scale of TEMPSCAL if they are just K."""
        units = self._written_units(rows)
        scales = {scale for (scale,), _ in selection.described(rows, ["TEMPSCAL"]) if scale}
        return {f"K ({scale})" for scale in scales} if scales and units == {"K"} else units

    def _written_units(self, rows: InputTable) -> set[str]:
        """SDFITS may keep them in a column such as TUNIT7."""
        name = self.value_columns[0]
        if self.unit_column is None:
            is_plain = name in rows.names
            return {rows.unit(name) or str(rows.keywords.get("BUNIT", "") if is_plain else "")}
        return {str(unit or rows.unit(name)) for unit in selection.distinct(rows, self.unit_column)}

    @property
    def unit_column(self) -> str | None:
        """The column that gives each row's unit, if there is one."""
        name = self.value_columns[0]
        if name not in self.table.names:
            return None
        return self.table.match([f"TUNIT{self.table.names.index(name) + 1}"])


def radiometer_weights(rows: InputTable) -> Array:
    """EXPOSURE / TSYS^2, for each row or polarisation; NaN unless both are positive."""
    column = rows.match(["TSYS"])
    tsys = (
        rows.measurements(column).astype(float) if column else selection.numbers_of(rows, ["TSYS"])
    )
    exposure = selection.numbers_of(rows, layouts.EXPOSURE_TIMES, default=1.0)
    is_known = (tsys.T > 0) & (exposure > 0)
    return np.divide(exposure, tsys.T**2, out=np.full(tsys.T.shape, np.nan), where=is_known).T


def read_sample_tables(source: Source, named: SampleColumns) -> Iterator[SampleTable]:
    """A file's tables of samples, with the columns that are named or else those of usual names."""
    named_values = selection.split_names(named.values)

    def suits(table: InputTable) -> bool:
        has_positions = table.has(named.lon) if named.lon else sky_columns.usual_sky_names(table)
        has_values = table.has(named_values[0]) if named_values else len(table.names) > 2
        return bool(has_positions and has_values)

    spectrum = single_spectrum(source)
    all_tables = list(map(with_keywords, [spectrum] if spectrum else read_tables(source)))
    tables = [table for table in all_tables if suits(table)] or all_tables
    # An SDFITS file may spread one observation over several tables.
    if not all(table.keywords.get("EXTNAME") == "SINGLE DISH" for table in tables):
        tables = [only(tables)]
    for table in tables:
        names = ("`lon`", "`lat`")
        sky = sky_columns.find_sky_columns(table, named.lon, named.lat, names, named.unit_deg)
        weight = _weight_column(table, named.weight)
        value_columns = [table.find(name, [], "`values`") for name in named_values]
        value_columns = value_columns or [_usual_value_column(table, (sky.lon, sky.lat, weight))]
        if sky.lon in table.names and sky.lat in table.names:
            require_central_feeds(all_tables, value_columns)
        _require_one_unit(table, value_columns)
        if named.where is not None:
            selection.satisfying(table.subset(slice(1)), named.where)
        flag_column = _flag_column(table, value_columns)
        yield SampleTable(
            table=table,
            pointing=Pointing.of(table, sky),
            value_columns=value_columns,
            weight_column=weight,
            flag_column=flag_column,
            cuts=_cuts(table, named.where, [*value_columns, *filter(None, [flag_column, weight])]),
            may_weigh=named.weight is None and weight is None and _has_tsys(table),
            lines=LineColumns.of(table, named.line, named.time, set(value_columns)),
        )


def _cuts(table: InputTable, where: str | None, used: list[str]) -> Cuts:
    """One sample of interference can outshine the sky, so no flag is passed over."""
    cuts = Cuts.of(table, layouts.SAMPLE_CUTS, where, used)
    if cuts.unknown:
        doubt(
            "cuts",
            f"{table.source}: it is not known what {listing(cuts.unknown, 4)} marks. Choose the "
            f"good rows, as with {argument('where', usual_rows(table, cuts.unknown[0]))}",
        )
    return cuts


def _has_tsys(table: InputTable) -> bool:
    return bool(table.match(["TSYS"]) or "TSYS" in table.keywords)


def _weight_column(table: InputTable, given: str | None) -> str | None:
    if given is None or given.strip().lower() != RADIOMETER or table.match([RADIOMETER]):
        return weight_column(table, given, [layouts.WEIGHTS])
    if not _has_tsys(table):
        raise InputError(f"{table.source} has no TSYS, which `weight='radiometer'` needs")
    return RADIOMETER


def _usual_value_column(table: InputTable, taken: tuple[str | None, ...]) -> str:
    """The only column that is left, or else the one of a usual name."""
    used = {column for text in taken if text for column in table.columns_in(text)}
    used.update(table.matching(layouts.CHANNEL_FLAGS), table.keywords)
    left = [name for name in table.names if name not in used]
    in_sdfits = table.matching("data") if table.matching(r"crval\d") else []
    usual = in_sdfits or table.matching(layouts.VALUES) or table.matching(layouts.SHORT_VALUES)
    candidates = left if len(left) == 1 else [name for name in usual if name in left]
    return table.one_of(candidates, "`values`") if candidates else table.find(None, [], "`values`")


def _require_one_unit(table: InputTable, value_columns: list[str]) -> None:
    units = {table.unit(name) for name in value_columns} - {""}
    if common_unit(units) is None:
        doubt(
            "mixing",
            f"{table.source}: the values are in {' and in '.join(sorted(units))}, but a cube has "
            f"one unit; grid each column alone, as with {argument('values', value_columns[0])}",
        )


def _flag_column(table: InputTable, value_columns: list[str]) -> str | None:
    """One with an array in each row. A single flag drops its whole row instead."""
    if len(value_columns) > 1:
        return None
    names = [n for n in table.matching(layouts.CHANNEL_FLAGS) if n not in value_columns]
    found = next((name for name in names if np.size(table.raw(name, slice(1))[0]) > 1), None)
    (values,) = value_columns
    if found is None or values in table.names:
        return found
    # The flags of an element are picked in the same way.
    column, bracket, picked = values.partition("[")
    is_element = bracket and column.strip() and table.columns_in(values) == [table.match([column])]
    return f"{found}[{picked.rpartition(']')[0]}]" if is_element else found


def _like_values(array: Array, axes: DataAxes, rows: InputTable, name: str) -> Array:
    """A column with a number for each value, each polarisation or each channel, like the values."""
    shape = (len(array), *axes.shape)
    size = array[0].size
    if size == np.prod(axes.shape):
        return axes.arranged(array)
    if len(axes.shape) == 2 and size in axes.shape:
        along = (size, 1) if size == axes.shape[0] else (1, size)
        return np.broadcast_to(array.reshape(len(array), *along), shape)
    raise InputError(f"{rows.source}: {name} has {size} numbers a row, but the values {axes.shape}")
