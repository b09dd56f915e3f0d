"""The one table reader. A file's format is told from its content, never from its name."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.core import calls, limits
from bench.core.arrays import Array
from bench.core.errors import InputError, describe, listing
from bench.io import decoding
from bench.io.fits_files import is_fits
from bench.io.sources import InMemory, Source, split_source
from bench.io.tables import delimited, library_tables
from bench.io.tables.fits_tables import fits_tables, with_named_bits
from bench.io.tables.table import InputTable, table_in_memory

_MAGIC_BYTES = 8
_SPREADSHEET_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""A zip archive, such as .xlsx or .ods, and the older .xls."""
_PARQUET_MAGIC = b"PAR1"
_ECSV_MARK_WITHIN = 200
_VOTABLE_MARK_WITHIN = 2000
"""In characters from the start."""
_IPAC = re.compile(r"(\\.*\n)*(\|.*\|\s*\n)+ [^|\n]*\n")
_JSON = re.compile(r'\s*(\[\s*)?(\{\s*"|\[\s*["\d-])')
_WITH_POINT = re.compile(r"\s*[-+]?\d*\.\d+\s*")
_JUDGED_ROWS = slice(1000)


def read_table(source: Source, suits: Callable[[InputTable], bool] | None = None) -> InputTable:
    """The one table in a source, or the one that `suits`."""
    return only(read_tables(source, suits))


def read_tables(
    source: Source, suits: Callable[[InputTable], bool] | None = None
) -> list[InputTable]:
    """The tables in a source that have rows; where some of several suit, only those."""
    tables = _all_tables(source)
    if not tables and isinstance(source, InMemory):
        raise InputError(f"{source} is no table; name its columns, as in {{'x': x, 'y': y}}")
    if not tables:
        raise InputError(f"{source} holds no table")
    fitting = [table for table in tables if suits is None or suits(table)]
    filled = [table for table in fitting or tables if table.length]
    if not filled:
        raise InputError(f"{source} has no rows")
    return filled


def only(tables: Sequence[InputTable]) -> InputTable:
    """The one table; of several, the user is asked to name one."""
    if len(tables) > 1:
        summaries = [f"'{table.source}' ({listing(table.names, most=4)})" for table in tables]
        choices = listing(summaries, most=8)
        raise InputError(f"several tables could be meant; name one of them: {choices}")
    return tables[0]


@calls.within()
def _all_tables(source: Source) -> list[InputTable]:
    if is_fits(source):
        return fits_tables(source)
    if isinstance(source, InMemory):
        return [with_named_bits(library_tables.from_astropy(source.name, source.table))]
    path, part = split_source(source)
    with _reading(path):
        if path.is_dir():
            return _sole(library_tables.parquet_parts(path), part)
        start = decoding.read_bytes(path, _MAGIC_BYTES)
        if start.startswith(_SPREADSHEET_MAGIC):
            raise InputError(f"{path} is a spreadsheet or a zip archive; save the table as CSV")
        plain = Path(decoding.plain_file(path))
        limits.LOADED_BYTES.enforce(plain.stat().st_size, f"{path} is read whole")
        if start.startswith(_PARQUET_MAGIC):
            return _sole(library_tables.parquet_table(plain, str(path)), part)
        if library_tables.is_hdf5(plain):
            return library_tables.hdf5_tables(plain, str(path), part)
        text = decoding.read_text(path)
        if "%ECSV" in text[:_ECSV_MARK_WITHIN]:
            return _sole(library_tables.ecsv_table(path, text), part)
        if _IPAC.match(text):
            return _sole(library_tables.ipac_table(path, text), part)
        if "<VOTABLE" in text[:_VOTABLE_MARK_WITHIN]:
            return library_tables.votables(path, text, part)
        if _JSON.match(text):
            raise InputError(f"{path} is JSON, which skybench does not read; save it as CSV")
        return _sole(_delimited_table(str(path), text), part)


def _sole(table: InputTable, part: str | None) -> list[InputTable]:
    """The table of a format that holds just one, in which brackets have nothing to select."""
    if part is not None:
        raise InputError(f"{table.source} is one table: leave out [{part}]; `where` selects rows")
    return [table]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Silence astropy, and turn whatever a library raises into an error that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="astropy")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot read {path}: {describe(error)}") from None


def _delimited_table(source: str, text: str) -> InputTable:
    parsed = delimited.parse_table(text, source)
    has_points = any(map(_has_fractions, parsed.columns))
    return table_in_memory(
        source, parsed.names, parsed.units, parsed.columns, has_points=has_points
    )


def _has_fractions(column: Array) -> bool:
    if column.dtype == object:
        # One empty cell is enough to keep a column of numbers as text.
        return any(map(_WITH_POINT.fullmatch, column[_JUDGED_ROWS]))
    if column.dtype != float:
        return False
    fractions = column[np.isfinite(column)] % 1
    return bool(fractions.any())
