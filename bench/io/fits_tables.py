"""FITS tables, read a slice of rows at a time."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io import decoding
from bench.io.fits_files import open_hdus
from bench.io.table import InputTable

_BATCH_BYTES = 1 << 25


def fits_tables(path: Path, part: str | None) -> list[InputTable]:
    """Every table in the file. A plain binary table's rows stay on disk until they are read."""
    with open_hdus(path, part) as hdus:
        found = [(n, hdu) for n, hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        tables = []
        for number, hdu in found:
            source = f"{path}[{number}]" if len(found) > 1 else str(path)
            tables.append(_table(path, hdu, source))
        return tables


def _table(path: Path, hdu: Any, source: str) -> InputTable:
    length = hdu.header["NAXIS2"]
    record = hdu.columns.dtype.newbyteorder(">")
    fetch: Callable[[int, slice], Array]
    if _is_plain(path, hdu, record):
        offset = hdu.fileinfo()["datLoc"]
        if path.stat().st_size < offset + length * record.itemsize:
            raise InputError(f"{source} is cut short: its header promises {length} rows")
        encodings = [_Encoding.of(column) for column in hdu.columns]
        fetch = _DiskRows(path, offset, record, length, encodings).column
    else:
        limits.LOADED_BYTES.enforce(hdu.size, f"{source} is read whole")
        loaded = [_load_column(hdu, column) for column in hdu.columns]

        def fetch(index: int, rows: slice) -> Array:
            return loaded[index][rows]

    names = [column.name.strip() for column in hdu.columns]
    units = [column.unit or "" for column in hdu.columns]
    return InputTable(source, names, units, length, fetch, keywords=hdu.header)


def _is_plain(path: Path, hdu: Any, record: np.dtype[Any]) -> bool:
    """Whether the rows lie in the file as NumPy records, with no arrays of varying length."""
    return (
        isinstance(hdu, fits.BinTableHDU)
        and not decoding.is_compressed(path)
        and record.itemsize == hdu.header["NAXIS1"]
        and not any(column.format.p_format for column in hdu.columns)
    )


def _load_column(hdu: Any, column: Any) -> Array:
    values = hdu.data[column.name]
    if not isinstance(column.null, int):
        return np.asarray(values)
    # astropy has scaled the values, but not the null.
    scaled_null = column.null * (column.bscale or 1) + (column.bzero or 0)
    return np.ma.masked_equal(values, scaled_null)


class _Encoding(NamedTuple):
    """How a column's values are stored: TNULL, TSCAL, TZERO, and whether they are T or F."""

    null: int | None
    scale: float | None
    zero: float | None
    logical: bool

    @classmethod
    def of(cls, column: Any) -> "_Encoding":
        return cls(column.null, column.bscale, column.bzero, logical=column.format.format == "L")

    def decode(self, stored: Array) -> Array:
        if self.logical:
            return stored == ord("T")
        if self.null is not None and stored.dtype.kind in "iu":
            stored = np.ma.masked_equal(stored, self.null)
        if self.scale or self.zero:
            return stored * float(self.scale or 1) + float(self.zero or 0)
        return stored


class _DiskRows:
    """Reads rather than maps, so that a pass over a huge file does not swell the process."""

    def __init__(
        self, path: Path, offset: int, record: Any, length: int, encodings: list[_Encoding]
    ) -> None:
        self._path = path
        self._offset = offset
        self._record = record
        self._length = length
        self._encodings = encodings
        # Callers ask for several columns of the same rows in turn.
        self._read_cached = functools.lru_cache(maxsize=1)(self._read)

    def column(self, index: int, rows: slice) -> Array:
        start, stop, _ = rows.indices(self._length)
        name = self._record.names[index]
        batch_rows = max(1, _BATCH_BYTES // self._record.itemsize)
        if stop - start <= batch_rows:
            stored = self._read_cached(start, stop)[name]
        else:
            parts = []
            for first in range(start, stop, batch_rows):
                end = min(stop, first + batch_rows)
                # A view would keep the batch's other columns in memory.
                parts.append(self._read(first, end)[name].copy())
            stored = np.concatenate(parts)
        if stop == self._length:
            self._read_cached.cache_clear()
        return self._encodings[index].decode(stored)

    def _read(self, start: int, stop: int) -> Array:
        offset = self._offset + start * self._record.itemsize
        return np.fromfile(self._path, self._record, max(0, stop - start), offset=offset)
