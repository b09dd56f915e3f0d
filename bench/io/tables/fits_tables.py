"""FITS tables, read a slice of rows at a time."""

import os
import re
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.core import calls, limits
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io import decoding
from bench.io.fits_files import open_hdus
from bench.io.sources import InMemory, Source, split_source
from bench.io.tables.table import InputTable

_BATCH_BYTES = 1 << 25
_BIT = re.compile(r"TFLAG\d+")
_INHERITED = ["OBJECT", "TELESCOP", "INSTRUME", "DATE-OBS", "GAIN"]
_INHERITED += ["RADESYS", "RADECSYS", "EQUINOX", "EPOCH"]
"""The keywords of the primary header that also hold for its tables."""
_UNSIGNED_ZERO = 1 << 63


@calls.within()
def fits_tables(source: Source) -> list[InputTable]:
    """Every table among the HDUs. A plain binary table's rows stay on disk until they are read."""
    path = None if isinstance(source, InMemory) else split_source(source)[0]
    with open_hdus(source) as hdus:
        found = {n: h for n, h in hdus.items() if isinstance(h, fits.BinTableHDU | fits.TableHDU)}
        tables = []
        for number, hdu in found.items():
            name = f"{path or source}[{number}]" if len(found) > 1 else str(path or source)
            tables.append(with_named_bits(_table(path, hdu, name)))
    with open_hdus(source, whole=True) as hdus:
        inherited = {key: hdus[0].header[key] for key in _INHERITED if key in hdus[0].header}
    return [replace(table, keywords=inherited | dict(table.keywords)) for table in tables]


def with_named_bits(table: InputTable) -> InputTable:
    """LSST packs its flags into one column, and names each bit in a keyword."""
    bits = {int(key[5:]): name for key, name in table.keywords.items() if _BIT.fullmatch(key)}
    if not bits or "flags" not in table.names:
        return table
    places = [number - 1 for number in bits]
    stored = len(table.names)

    def fetch(index: int, rows: slice) -> Array:
        if index < stored:
            return table.fetch(index, rows)
        return table.raw("flags", rows)[:, places[index - stored]]

    names = [*table.names, *bits.values()]
    return replace(table, names=names, units=[*table.units, *[""] * len(bits)], fetch=fetch)


def _table(path: Path | None, hdu: Any, source: str) -> InputTable:
    length = hdu.header["NAXIS2"]
    record = hdu.columns.dtype.newbyteorder(">")
    chunk_rows = InputTable.chunk_rows
    fetch: Callable[[int, slice], Array]
    if path and _is_plain(hdu, record):
        offset = hdu.fileinfo()["datLoc"]
        file = decoding.plain_file(path)
        if Path(file).stat().st_size < offset + length * record.itemsize:
            raise InputError(f"{source} is cut short: its header promises {length} rows")
        encodings = [_Encoding.of(column) for column in hdu.columns]
        on_disk = _DiskRows(file, offset, record, length, encodings)
        fetch = on_disk.column
        chunk_rows = min(chunk_rows, on_disk.batch_rows)
    else:
        limits.LOADED_BYTES.enforce(hdu.size, f"{source} is read whole")
        loaded = [_load_column(hdu, column) for column in hdu.columns]

        def fetch(index: int, rows: slice) -> Array:
            return loaded[index][rows]

    names = [column.name.strip() for column in hdu.columns]
    units = [column.unit or "" for column in hdu.columns]
    keywords = dict(hdu.header) | _coordinate_frames(hdu.header)
    return InputTable(source, names, units, length, fetch, keywords=keywords, chunk_rows=chunk_rows)


def _coordinate_frames(header: fits.Header) -> dict[str, str]:
    """As keywords, those of the `SkyCoord` columns that astropy has described in comments."""
    if not any("SkyCoord" in line for line in header.get("COMMENT", ())):
        return {}
    without_rows = header.copy()
    without_rows.update(NAXIS2=0, PCOUNT=0)
    table = Table.read(fits.BinTableHDU.fromstring(without_rows.tostring().encode()))
    keywords = {}
    for name, column in table.items():
        if hasattr(getattr(column, "frame", None), "equinox"):
            keywords[f"RADESYS {name}.ra"] = column.frame.name
            keywords[f"EQUINOX {name}.ra"] = f"{column.frame.equinox.jyear:.2f}"
        elif hasattr(column, "frame"):
            keywords[f"RADESYS {name}.ra"] = "ICRS"
    return keywords


def _is_plain(hdu: Any, record: np.dtype[Any]) -> bool:
    """Whether the rows lie in the file as NumPy records, with no arrays of varying length."""
    return (
        isinstance(hdu, fits.BinTableHDU)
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
    """How a column's values are stored: TNULL, TSCAL, TZERO, and as T or F, or as bits."""

    null: int | None
    scale: float | None
    zero: float | None
    logical: bool
    bits: int

    @classmethod
    def of(cls, column: Any) -> "_Encoding":
        code = column.format.format
        bits = column.format.repeat if code == "X" else 0
        return cls(column.null, column.bscale, column.bzero, code == "L", bits)

    def decode(self, stored: Array) -> Array:
        if self.logical:
            return stored == ord("T")
        if self.bits:
            packed = stored.reshape(len(stored), (self.bits + 7) // 8)
            return np.unpackbits(packed, axis=1, count=self.bits).astype(bool)
        is_whole = stored.dtype.kind in "iu"
        values = self._scaled(stored, is_whole)
        if self.null is not None and is_whole:
            return np.ma.masked_array(values, stored == self.null)
        return values

    def _scaled(self, stored: Array, is_whole: bool) -> Array:
        scale = self.scale or 1
        zero = self.zero or 0
        if (scale, zero) == (1, 0):
            return stored
        # Unsigned integers are stored with an offset, and a float would lose their last digits.
        if is_whole and scale == 1 and zero == _UNSIGNED_ZERO:
            return stored.astype(np.uint64) + np.uint64(_UNSIGNED_ZERO)
        if is_whole and scale == 1 and zero == int(zero) and abs(zero) < _UNSIGNED_ZERO:
            return stored.astype(np.int64) + int(zero)
        return stored * float(scale) + float(zero)


class _DiskRows:
    """Reads rather than maps, so that a pass over a huge file does not swell the process."""

    # Callers ask for several columns of the same rows in turn. All tables share this one batch,
    # so that many open files hold no more memory than one.
    _kept: ClassVar[tuple[Callable[[], object], range, Array] | None] = None

    def __init__(
        self,
        path: os.PathLike[str],
        offset: int,
        record: Any,
        length: int,
        encodings: list[_Encoding],
    ) -> None:
        self._path = path
        self._offset = offset
        self._record = record
        self._length = length
        self._encodings = encodings
        self.batch_rows = max(1, _BATCH_BYTES // max(record.itemsize, 1))

    def column(self, index: int, rows: slice) -> Array:
        wanted = range(self._length)[rows]
        name = self._record.names[index]
        if len(wanted) <= self.batch_rows:
            stored = self._batch(wanted)[name]
        else:
            starts = range(0, len(wanted), self.batch_rows)
            batches = (self._read(wanted[start : start + self.batch_rows]) for start in starts)
            # A view would keep the batch's other columns in memory.
            stored = np.concatenate([batch[name].copy() for batch in batches])
        return self._encodings[index].decode(stored)

    def _batch(self, wanted: range) -> Array:
        if _DiskRows._kept is not None:
            owner, held, records = _DiskRows._kept
            if owner() is self and held.start <= wanted.start and wanted.stop <= held.stop:
                return records[wanted.start - held.start : wanted.stop - held.start]
        records = self._read(wanted)
        if len(wanted) > 1:
            _DiskRows._kept = weakref.ref(self), wanted, records
        return records

    def _read(self, rows: range) -> Array:
        offset = self._offset + rows.start * self._record.itemsize
        return np.fromfile(self._path, self._record, len(rows), offset=offset)
