"""The one table reader. A file's format is told from its content, never from its name."""

import importlib
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.table
import numpy as np

from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, describe, listing
from bench.core.optional import require
from bench.io import decoding, delimited
from bench.io.fits_files import is_fits, split_source
from bench.io.fits_tables import fits_tables
from bench.io.table import InputTable

_IPAC = re.compile(r"(\\.*\n)*(\|.*\|\s*\n)+ [^|\n]*\n")


def read_table(source: str | Path, suits: Callable[[InputTable], bool] | None = None) -> InputTable:
    """The one table in a file, or the one that `suits`."""
    return only(read_tables(source, suits))


def read_tables(
    source: str | Path, suits: Callable[[InputTable], bool] | None = None
) -> list[InputTable]:
    """The tables in a file that have rows; where some of several suit, only those."""
    path, part = split_source(source)
    tables = _all_tables(path, part)
    if not tables:
        raise InputError(f"{source} holds no table")
    fitting = [table for table in tables if suits is None or suits(table)]
    filled = [table for table in fitting or tables if table.length]
    if not filled:
        raise InputError(f"{source} has no rows")
    return filled


def only(tables: Sequence[InputTable]) -> InputTable:
    if len(tables) > 1:
        choices = listing((f"'{t.source}' ({listing(t.names, 4)})" for t in tables), 8)
        raise InputError(f"several tables could be meant; name one of them: {choices}")
    return tables[0]


def _all_tables(path: Path, part: str | None) -> list[InputTable]:
    if is_fits(path):
        return fits_tables(path, part)
    start = decoding.read_bytes(path, 8)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet or a zip archive; save the table as CSV")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="astropy")
            if start.startswith((b"PAR1", b"\x89HDF")):
                limits.LOADED_BYTES.enforce(path.stat().st_size, f"{path} is read whole")
                return [_parquet(path)] if start.startswith(b"PAR1") else _hdf5(path, part)
            text = decoding.read_text(path)
            if "%ECSV" in text[:200]:
                lines = [line for line in text.split("\n") if line.strip()]
                return [_from_astropy(path, astropy.table.Table.read(lines, format="ascii.ecsv"))]
            if _IPAC.match(text):
                lines = text.split("\n")
                return [_from_astropy(path, astropy.table.Table.read(lines, format="ascii.ipac"))]
            if "<VOTABLE" in text[:2000]:
                return _votables(path, text, part)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot read {path}: {describe(error)}") from None
    parsed = delimited.parse_table(text, str(path))
    points = any(c.dtype == float and (c[np.isfinite(c)] % 1).any() for c in parsed.columns)
    return [_in_memory(str(path), parsed.names, parsed.units, parsed.columns, points)]


def _in_memory(
    source: str, names: list[str], units: list[str], columns: list[Array], points: bool = False
) -> InputTable:
    length = len(columns[0]) if columns else 0
    names = [name.strip() for name in names]
    return InputTable(source, names, units, length, lambda i, rows: columns[i][rows], {}, points)


def _from_astropy(source: object, table: Any) -> InputTable:
    keywords, table = dict(table.meta), astropy.table.Table(table.columns)
    for name in table.colnames:
        if hasattr(table[name], "spherical"):
            sky = table[name]
            if sky.frame.name == "galactic":
                table["glon"], table["glat"] = sky.l, sky.b
            else:
                table["ra"], table["dec"] = sky.icrs.ra, sky.icrs.dec
            del table[name]
    units = [str(getattr(column, "unit", None) or "") for column in table.itercols()]
    columns = [np.asanyarray(getattr(column, "value", column)) for column in table.itercols()]
    return replace(_in_memory(str(source), table.colnames, units, columns), keywords=keywords)


def _parquet(path: Path) -> InputTable:
    require("pyarrow", f"{path} is Parquet, which")
    stored = importlib.import_module("pyarrow.parquet").read_table(path)
    if b"table_meta_yaml" in (stored.schema.metadata or {}):
        return _from_astropy(path, astropy.table.Table.read(path, format="parquet"))
    columns = [column.to_numpy() for column in stored.columns]
    return _in_memory(str(path), stored.column_names, [""] * len(columns), columns)


def _votables(path: Path, text: str, part: str | None) -> list[InputTable]:
    from astropy.io import votable

    body = text[text.index("<VOTABLE") :].encode()
    found = list(enumerate(votable.parse(io.BytesIO(body), verify="ignore").iter_tables(), 1))
    return [
        _from_astropy(
            f"{path}[{n}]" if found[1:] else path, table.to_table(use_names_over_ids=True)
        )
        for n, table in found
        if part in (None, str(n), table.name)
    ]


def _hdf5(path: Path, part: str | None) -> list[InputTable]:
    """Compound datasets, and groups in which each dataset is a column."""
    h5py = require("h5py", f"{path} is HDF5, which")
    tables = []
    with h5py.File(path) as file:
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        for node in nodes:
            source = f"{path}[{node.name}]"
            if part is not None and node.name.strip("/") != part.strip("/"):
                continue
            if isinstance(node, h5py.Dataset) and node.dtype.names:
                tables.append(_from_astropy(source, astropy.table.Table.read(file, path=node.name)))
            elif isinstance(node, h5py.Group):
                sets = {k: d for k, d in node.items() if isinstance(d, h5py.Dataset) and d.shape}
                sets = {k: d for k, d in sets.items() if d.dtype.kind in "biuf"}
                if len(sets) > 1 and len({len(d) for d in sets.values()}) == 1:
                    units = [
                        str(d.attrs.get("unit", d.attrs.get("units", ""))) for d in sets.values()
                    ]
                    tables.append(
                        _in_memory(source, list(sets), units, [d[()] for d in sets.values()])
                    )
    return tables
