"""Tables that a library parses: ECSV, IPAC, VOTable, Parquet and HDF5."""

import importlib
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.table
import numpy as np

from bench.core.optional import require
from bench.io.table import InputTable, table_in_memory


def ecsv_table(path: Path, text: str) -> InputTable:
    """The table in the text of an ECSV file."""
    lines = [line for line in text.split("\n") if line.strip()]
    table = astropy.table.Table.read(lines, format="ascii.ecsv")
    return _from_astropy(str(path), table)


def ipac_table(path: Path, text: str) -> InputTable:
    """The table in the text of an IPAC file."""
    table = astropy.table.Table.read(text.split("\n"), format="ascii.ipac")
    return _from_astropy(str(path), table)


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
            table = _from_astropy(source, element.to_table(use_names_over_ids=True))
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


def parquet_table(path: Path) -> InputTable:
    """The table in a Parquet file, with its units if astropy wrote it."""
    require("pyarrow", f"{path} is Parquet, which")
    stored = importlib.import_module("pyarrow.parquet").read_table(path)
    metadata = stored.schema.metadata or {}
    if b"table_meta_yaml" in metadata:
        return _from_astropy(str(path), astropy.table.Table.read(path, format="parquet"))
    columns = [column.to_numpy() for column in stored.columns]
    units = [""] * len(columns)
    return table_in_memory(str(path), stored.column_names, units, columns)


def hdf5_tables(path: Path, part: str | None) -> list[InputTable]:
    """Compound datasets, and groups in which each dataset is a column."""
    h5py = require("h5py", f"{path} is HDF5, which")
    tables = []
    with h5py.File(path) as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        for node in nodes:
            if part is not None and node.name.strip("/") != part.strip("/"):
                continue
            source = f"{path}[{node.name}]"
            if isinstance(node, h5py.Dataset) and node.dtype.names:
                table = astropy.table.Table.read(file, path=node.name)
                tables.append(_from_astropy(source, table))
            elif isinstance(node, h5py.Group):
                datasets = {
                    name: member
                    for name, member in node.items()
                    if isinstance(member, h5py.Dataset) and _is_numeric_array(member)
                }
                lengths = {len(dataset) for dataset in datasets.values()}
                if len(datasets) > 1 and len(lengths) == 1:
                    tables.append(_from_datasets(source, datasets))
    return tables


def _is_numeric_array(dataset: Any) -> bool:
    return bool(dataset.shape) and dataset.dtype.kind in "biuf"


def _from_datasets(source: str, datasets: dict[str, Any]) -> InputTable:
    units = []
    columns = []
    for dataset in datasets.values():
        unit = dataset.attrs.get("unit", dataset.attrs.get("units", ""))
        units.append(str(unit))
        columns.append(dataset[()])
    return table_in_memory(source, list(datasets), units, columns)


def _from_astropy(source: str, table: Any) -> InputTable:
    keywords = {str(key).upper(): value for key, value in table.meta.items()}
    table = _with_plain_coordinates(table)
    units = [str(getattr(column, "unit", None) or "") for column in table.itercols()]
    columns = [np.asanyarray(getattr(column, "value", column)) for column in table.itercols()]
    converted = table_in_memory(source, table.colnames, units, columns)
    return replace(converted, keywords=keywords)


def _with_plain_coordinates(original: Any) -> Any:
    """A copy in which each `SkyCoord` column has become a longitude and a latitude."""
    table = astropy.table.Table(original.columns)
    for name in table.colnames:
        sky = table[name]
        if not hasattr(sky, "spherical"):
            continue
        if sky.frame.name == "galactic":
            table["glon"] = sky.l
            table["glat"] = sky.b
        else:
            table["ra"] = sky.icrs.ra
            table["dec"] = sky.icrs.dec
        del table[name]
    return table
