"""Results as FITS files and as tables, written by the rule of `outputs`."""

import io
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.errors import InputError, unknown
from bench.core.optional import require
from bench.io.tables import cells
from bench.io.write.outputs import replacing, require_free, write_bytes

_TABLE_FORMATS = {
    ".fits": "fits",
    ".fit": "fits",
    ".fits.gz": "fits",
    ".csv": "ascii.csv",
    ".tsv": "ascii.tab",
    ".ecsv": "ascii.ecsv",
    ".txt": "ascii.commented_header",
    ".dat": "ascii.commented_header",
    ".vot": "votable",
    ".xml": "votable",
    ".parquet": "parquet",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
}
_PLAIN_TEXT_FORMATS = ("ascii.csv", "ascii.tab", "ascii.commented_header")
"""Those that have no place for an array in a cell, and that a spreadsheet may open."""


def write_fits(path: Path, hdus: Iterable[Any]) -> None:
    """Write HDUs, after an empty primary one if the first is an extension."""
    from astropy.io import fits

    require_fits(path)
    listed = list(hdus)
    if not isinstance(listed[0], fits.PrimaryHDU):
        listed.insert(0, fits.PrimaryHDU())
    with replacing(path) as scratch:
        fits.HDUList(listed).writeto(scratch, overwrite=True, output_verify="silentfix")


def write_with_preview(path: Path, hdus: Iterable[Any], picture: bytes) -> None:
    """Write HDUs and their picture, or neither if one's place is taken."""
    require_free(with_previews([path]))
    write_fits(path, hdus)
    write_bytes(preview_path(path), picture)


def table_hdu(table: Any, name: str) -> Any:
    """An astropy table as an extension, with Python's escapes where its text is not ASCII."""
    from astropy.io import fits

    table = _with_null_flags(table)
    for column in table.itercols():
        if column.dtype.kind == "U":
            table[column.name] = np.char.encode(column, "ascii", "backslashreplace")
    table.rename_columns(
        table.colnames, [n.encode("ascii", "backslashreplace").decode() for n in table.colnames]
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        return fits.BinTableHDU(table, name=name)


def require_fits(path: Path) -> None:
    """Refuse an output whose name is not that of a FITS file."""
    if not path.name.lower().endswith((".fits", ".fit", ".fts", ".fits.gz")):
        raise InputError(f"{path} will be a FITS file, so its name must end in .fits or .fits.gz")


def preview_path(path: Path) -> Path:
    """Where the picture of a file goes."""
    return path.with_name(path.name.removesuffix(".gz")).with_suffix(".png")


def with_previews(paths: Iterable[Path]) -> list[Path]:
    """Some results' files, each followed by its picture."""
    return [file for path in paths for file in (path, preview_path(path))]


def table_format(path: Path) -> str:
    """astropy's name for the format that a path's extension asks for."""
    for extension, name in _TABLE_FORMATS.items():
        if path.name.lower().endswith(extension):
            if name == "parquet":
                require("pyarrow", f"writing {path}")
            return name
    raise unknown("table extension", path.suffix, _TABLE_FORMATS, str(path))


def write_table(path: Path, table: Any) -> None:
    """Write an astropy table in the format of the path's extension."""
    name = table_format(path)
    if name in _PLAIN_TEXT_FORMATS:
        if arrays := [column.name for column in table.itercols() if column.ndim > 1]:
            raise InputError(f"{path} cannot hold the arrays in {arrays[0]}; use .fits or .ecsv")
        table = table.copy(copy_data=False)
        for column in table.itercols():
            if column.dtype.kind == "U":
                table[column.name] = [_inert_cell(text) for text in _strings(column)]
        table.rename_columns(table.colnames, [inert(column) for column in table.colnames])
    if name.startswith("ascii"):
        text = io.StringIO()
        table.write(text, format=name)
        write_bytes(path, text.getvalue())
        return
    if name == "fits" and not all(map(str.isascii, _texts(table))):
        raise InputError(f"{path}: FITS allows only ASCII in names and text; use .ecsv or .csv")
    if name == "fits":
        table = _with_null_flags(table)
    if name == "votable":
        # It keeps no other keyword.
        table = table.copy(copy_data=False)
        table.meta["description"] = "\n".join(f"{k} = {v}" for k, v in table.meta.items())
    with replacing(path) as scratch, warnings.catch_warnings():
        # They are about units that the user's own table had.
        warnings.filterwarnings("ignore", module="astropy")
        if name == "hdf5":
            scratch.write_bytes(_as_hdf5(table))
        else:
            table.write(scratch, format=name, overwrite=True)


def _as_hdf5(table: Any) -> memoryview:
    """The file's bytes. HDF5's own library crashes the process if a write to disk fails."""
    import h5py

    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        table.write(file, format="hdf5", path="table", serialize_meta=True)
    return stream.getbuffer()


def can_hold_arrays(path: Path) -> bool:
    """Whether a table of this name can have an array in a cell."""
    return table_format(path) not in _PLAIN_TEXT_FORMATS


def _with_null_flags(table: Any) -> Any:
    """A copy in which flags with gaps are 0, 1 or null; astropy would write the gaps as true."""
    table = table.copy(copy_data=False)
    for column in table.itercols():
        if column.dtype.kind == "b" and np.ma.is_masked(column):
            table[column.name] = column.astype(np.int16)
            table[column.name].fill_value = -1
    return table


def _texts(table: Any) -> Iterator[str]:
    yield from table.colnames
    for column in table.itercols():
        if column.dtype.kind == "U":
            yield "".join(_strings(column))


def _strings(column: Any) -> list[str]:
    """The cells of a column of text, which are empty where it is masked."""
    return np.ma.filled(column, "").ravel().tolist()


def _inert_cell(text: str) -> str:
    """A signed number or angle is no formula, and must stay as it is."""
    return text if cells.is_number(text) or cells.is_blank(text) else inert(text)


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
