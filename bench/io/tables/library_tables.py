"""Tables that a library parses: ECSV, IPAC, VOTable, Parquet and HDF5."""

import importlib
import io
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.table
import numpy as np

from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.optional import require
from bench.io.memory import plain_array
from bench.io.tables.table import InputTable, plain_name, table_in_memory

_LARGEST_EXACT = 2**53
"""Beyond this, not every whole number is a float."""


def ecsv_table(path: Path, text: str) -> InputTable:
    """The table in the text of an ECSV file."""
    lines = [line for line in text.split("\n") if line.strip()]
    table = astropy.table.Table.read(lines, format="ascii.ecsv")
    return from_astropy(str(path), table)


def ipac_table(path: Path, text: str) -> InputTable:
    """The table in the text of an IPAC file."""
    table = astropy.table.Table.read(text.split("\n"), format="ascii.ipac")
    return from_astropy(str(path), table)


def votables(path: Path, text: str, part: str | None) -> list[InputTable]:
    """The tables in the text of a VOTable: all, or the one that `part` numbers from 1 or names."""
    from astropy.io import votable

    # Without the XML declaration, which may name an encoding that the text no longer has.
    body = text[text.index("<VOTABLE") :].encode()
    document = votable.parse(io.BytesIO(body), verify="ignore")
    elements = list(document.iter_tables())
    tables = []
    for number, element in enumerate(elements, 1):
        if part in (None, str(number), element.name):
            source = f"{path}[{number}]" if len(elements) > 1 else str(path)
            table = from_astropy(source, element.to_table(use_names_over_ids=True))
            systems = _coordinate_systems(element, list(document.iter_coosys()))
            tables.append(replace(table, keywords={**table.keywords, **systems}))
    return tables


def _coordinate_systems(element: Any, systems: list[Any]) -> dict[str, str]:
    """Each column's COOSYS, as the keywords `RADESYS name` and `EQUINOX name`."""
    by_id = {system.ID: system for system in systems}
    keywords = {}
    for column in element.fields:
        system = by_id.get(column.ref, systems[0] if len(systems) == 1 else None)
        if system is not None:
            keywords[f"RADESYS {column.name}"] = (system.system or "").removeprefix("eq_")
            keywords[f"EQUINOX {column.name}"] = system.equinox or ""
    return keywords


def parquet_parts(folder: Path) -> InputTable:
    """The one table in a folder of Parquet files, as Spark, Dask and HATS write."""
    parts = sorted([*folder.rglob("*.parquet"), *folder.rglob("*.parq"), *folder.rglob("*.pq")])
    if not parts:
        raise InputError(f"{folder} is a folder, and holds no Parquet files")
    limits.LOADED_BYTES.enforce(sum(p.stat().st_size for p in parts), f"{folder} is read whole")
    require("pyarrow", f"{folder} is Parquet, which")
    options = {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(folder)}
    dataset = importlib.import_module("pyarrow.dataset").dataset(parts, **options)
    return _from_arrow_table(dataset.to_table(), str(folder))


def parquet_table(path: Path, source: str) -> InputTable:
    """The table in a Parquet file, with its units if astropy wrote it."""
    require("pyarrow", f"{source} is Parquet, which")
    stored = importlib.import_module("pyarrow.parquet").ParquetFile(path).read()
    return _from_arrow_table(stored, source)


def _from_arrow_table(stored: Any, source: str) -> InputTable:
    if b"table_meta_yaml" in (stored.schema.metadata or {}):
        stream = io.BytesIO()
        importlib.import_module("pyarrow.parquet").write_table(stored, stream)
        return from_astropy(source, astropy.table.Table.read(stream, format="parquet"))
    columns = [_from_arrow(column) for column in stored.columns]
    units = [""] * len(columns)
    return table_in_memory(source, stored.column_names, units, columns)


def _from_arrow(column: Any) -> Array:
    """A column with its nulls missing, and its other cells exact."""
    types = importlib.import_module("pyarrow.types")
    if types.is_dictionary(column.type):
        # `to_numpy` would give a null the value of one of the categories.
        column = column.cast(column.type.value_type)
    if (lists := _from_equal_lists(column)) is not None:
        return lists
    is_boolean = types.is_boolean(column.type)
    if column.null_count and (is_boolean or types.is_integer(column.type)):
        filled = column.fill_null(False if is_boolean else 0)
        return np.ma.masked_array(filled.to_numpy(), column.is_null().to_numpy())
    return column.to_numpy()


def _from_equal_lists(column: Any) -> Array | None:
    """Lists of numbers as one array, with nulls missing; None unless all are equally long."""
    compute = importlib.import_module("pyarrow.compute")
    types = importlib.import_module("pyarrow.types")
    kinds = (types.is_list, types.is_large_list, types.is_fixed_size_list)
    if not any(is_kind(column.type) for is_kind in kinds):
        return None
    lengths = compute.list_value_length(column).drop_null().unique().to_pylist()
    if len(lengths) != 1 or not lengths[0]:
        return None
    elements = _from_arrow(compute.list_flatten(column))
    if elements.dtype.kind not in "biuf":
        return None
    rows = elements.reshape(-1, lengths[0], *elements.shape[1:])
    if not column.null_count and not np.ma.is_masked(rows):
        return rows
    shape = (len(column), *rows.shape[1:])
    is_valid = column.is_valid().to_numpy()
    if rows.dtype.kind in "iu" and np.abs(rows).max() > _LARGEST_EXACT:
        # Identifiers, which floats would round.
        exact = np.ma.masked_array(np.zeros(shape, rows.dtype), mask=True)
        exact[is_valid] = rows
        return exact
    # Not every format that these may be handed on to can mask an array's elements.
    dtype = np.result_type(rows.dtype, np.float32)
    whole = np.full(shape, np.nan, dtype)
    whole[is_valid] = np.ma.filled(rows.astype(dtype), np.nan)
    return whole


def is_hdf5(path: Path) -> bool:
    """Whether h5py takes a file for its own."""
    import h5py

    return h5py.is_hdf5(path)


def hdf5_tables(path: Path, source: str, part: str | None) -> list[InputTable]:
    """Compound datasets, and groups in which each dataset is a column."""
    import h5py

    tables = []
    with h5py.File(path) as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        for node in nodes:
            if part is not None and node.name.strip("/") != part.strip("/"):
                continue
            name = f"{source}[{node.name}]"
            if isinstance(node, h5py.Dataset) and node.dtype.names:
                limits.LOADED_BYTES.enforce(node.nbytes, f"{name} is read whole")
                tables.append(from_astropy(name, astropy.table.Table.read(file, path=node.name)))
            elif isinstance(node, h5py.Group):
                tables += [_from_datasets(name, each) for each in _columns_of(node, h5py)]
    return tables


def _columns_of(group: Any, h5py: Any) -> list[dict[str, Any]]:
    """A group's arrays, in sets of equal length that have several of numbers."""
    by_length: dict[int, dict[str, Any]] = defaultdict(dict)
    for name, member in group.items():
        if isinstance(member, h5py.Dataset) and member.shape:
            is_text = h5py.check_string_dtype(member.dtype) and member.ndim == 1
            if is_text or member.dtype.kind in "biuf":
                by_length[len(member)][name] = member
    return [
        arrays
        for arrays in by_length.values()
        if sum(array.dtype.kind in "biuf" for array in arrays.values()) > 1
    ]


def _from_datasets(source: str, datasets: dict[str, Any]) -> InputTable:
    size = sum(dataset.nbytes for dataset in datasets.values())
    limits.LOADED_BYTES.enforce(size, f"{source} is read whole")
    units = []
    for dataset in datasets.values():
        unit = dataset.attrs.get("unit", dataset.attrs.get("units", ""))
        units.append(unit.decode("latin-1") if isinstance(unit, bytes) else str(unit))
    return table_in_memory(source, list(datasets), units, list(map(_unpacked, datasets.values())))


def _unpacked(dataset: Any) -> Array:
    """A dataset's values, by the attributes of the CF conventions, which netCDF and xarray set."""
    values, attributes = dataset[()], dataset.attrs
    if values.dtype.kind not in "iuf":
        return values
    for key in {"_FillValue", "missing_value"} & set(attributes):
        values = np.ma.masked_where(np.isin(values, attributes[key]), values)
    if {"scale_factor", "add_offset"} & set(attributes):
        scale = np.ravel(attributes.get("scale_factor", 1)).astype(float)
        return values * scale + np.ravel(attributes.get("add_offset", 0))
    return values


def from_astropy(source: str, table: Any) -> InputTable:
    """An astropy table, whose `meta` gives the keywords."""
    keywords = {str(key).upper(): value for key, value in table.meta.items()}
    stored_names = [name for name in table.colnames if not hasattr(table[name], "spherical")]
    table = _with_plain_coordinates(table)
    keywords |= {f"RADESYS {name}": "ICRS" for name in table.colnames if name not in stored_names}
    units = [str(getattr(column, "unit", None) or "") for column in table.itercols()]
    columns = list(map(plain_array, table.itercols()))
    converted = table_in_memory(source, table.colnames, units, columns)
    return replace(converted, keywords=keywords)


def _with_plain_coordinates(original: Any) -> Any:
    """A copy in which each `SkyCoord` column has become a longitude and a latitude.

    Where those would share their names with other columns, they are `NAME_ra` and `NAME_dec`.
    """
    table = astropy.table.Table(original.columns, copy=False)
    skies = [name for name in table.colnames if hasattr(table[name], "spherical")]
    angles_by_sky = {name: _angles_of(table[name]) for name in skies}
    uses = Counter(plain_name(name) for name in table.colnames if name not in skies)
    uses.update(axis for angles in angles_by_sky.values() for axis in angles)
    for name, angles in angles_by_sky.items():
        prefix = f"{name}_" if any(uses[axis] > 1 for axis in angles) else ""
        for axis, angle in angles.items():
            table[prefix + axis] = angle
        del table[name]
    return table


def _angles_of(sky: Any) -> dict[str, Any]:
    if sky.frame.name == "galactic":
        return {"glon": sky.l, "glat": sky.b}
    return {"ra": sky.icrs.ra, "dec": sky.icrs.dec}
