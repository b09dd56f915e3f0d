"""FITS tables, read a slice of rows at a time."""

import functools
from pathlib import Path
from typing import Any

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
        return [_table(path, hdu, f"{path}[{n}]" if found[1:] else str(path)) for n, hdu in found]


def _table(path: Path, hdu: Any, source: str) -> InputTable:
    columns, length = hdu.columns, hdu.header["NAXIS2"]
    layout = columns.dtype.newbyteorder(">")
    plain = (
        isinstance(hdu, fits.BinTableHDU)
        and not decoding.is_compressed(path)
        and layout.itemsize == hdu.header["NAXIS1"]
        and not any(column.format.p_format for column in columns)
    )
    if plain:
        offset = hdu.fileinfo()["datLoc"]
        if path.stat().st_size < offset + length * layout.itemsize:
            raise InputError(f"{source} is cut short: its header promises {length} rows")
        scalings = [(c.null, c.bscale, c.bzero, c.format.format == "L") for c in columns]
        fetch: Any = _DiskRows(path, offset, layout, length, scalings).column
    else:
        limits.LOADED_BYTES.enforce(hdu.size, f"{source} is read whole")
        loaded = [
            np.ma.masked_equal(hdu.data[c.name], c.null * (c.bscale or 1) + (c.bzero or 0))
            if isinstance(c.null, int)
            else np.asarray(hdu.data[c.name])
            for c in columns
        ]

        def fetch(index: int, rows: slice) -> Array:
            return loaded[index][rows]

    names, units = [c.name.strip() for c in columns], [c.unit or "" for c in columns]
    return InputTable(source, names, units, length, fetch, hdu.header)


class _DiskRows:
    """Reads rather than maps, so that a pass over a huge file does not swell the process."""

    def __init__(self, path: Path, offset: int, layout: Any, length: int, scalings: Any) -> None:
        self._path, self._offset, self._layout = path, offset, layout
        self._length, self._scalings = length, scalings
        self._records = functools.lru_cache(maxsize=1)(self._read)

    def column(self, index: int, rows: slice) -> Array:
        start, stop, _ = rows.indices(self._length)
        step, name = max(1, _BATCH_BYTES // self._layout.itemsize), self._layout.names[index]
        if stop - start <= step:
            stored = self._records(start, stop)[name]
        else:
            spans = ((first, min(stop, first + step)) for first in range(start, stop, step))
            stored = np.concatenate([self._read(*span)[name].copy() for span in spans])
        if stop == self._length:
            self._records.cache_clear()
        null, scale, zero, logical = self._scalings[index]
        if logical:
            return stored == ord("T")
        if null is not None and stored.dtype.kind in "iu":
            stored = np.ma.masked_equal(stored, null)
        return stored * float(scale or 1) + float(zero or 0) if scale or zero else stored

    def _read(self, start: int, stop: int) -> Array:
        offset = self._offset + start * self._layout.itemsize
        return np.fromfile(self._path, self._layout, max(0, stop - start), offset=offset)
