"""Data in memory, as what a file would hold: one table, or some HDUs."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import astropy.table
import numpy as np
from astropy.io import fits
from astropy.utils.masked import get_data_and_mask

from bench.core.errors import InputError
from bench.io.sources import InMemory, Source

_FEWEST_IMAGE_PIXELS = 4
"""Along each side. Anything narrower in a dict is a column of vectors."""
_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU, fits.BinTableHDU, fits.TableHDU)
_FORMS = "a path, a Table, a DataFrame, a dict of arrays, an array, an HDU or NDData"


def given(source: Source, what: str) -> Source:
    """A path or None as it is, and anything else as `InMemory`; `what` says what it is of."""
    if source is None or isinstance(source, str | InMemory):
        return source
    if isinstance(source, os.PathLike):
        return os.fspath(source)
    kind = "array" if isinstance(source, np.ndarray) else type(source).__name__
    name = f"the {kind} of {what}"
    try:
        if hdus := _hdus_of(source):
            return InMemory(name, hdus=tuple(hdus))
        return InMemory(name, table=_table_of(source))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {error}") from None


def each_given(sources: Source, what: str) -> list[Source]:
    """`given` for one source, or for each of several, which are then numbered."""
    holds_names = getattr(getattr(sources, "dtype", None), "kind", None) in ("U", "O")
    is_table = isinstance(sources, Mapping | fits.HDUList) or hasattr(sources, "__array__")
    is_several = isinstance(sources, Iterable) and (holds_names or not is_table)
    if isinstance(sources, str) or not is_several:
        return [given(sources, what)]
    found = [given(source, f"{what} {number}") for number, source in enumerate(sources, start=1)]
    if not found:
        raise InputError(f"there are no tables of {what}")
    return found


def plain_array(values: Any) -> Any:
    """The numbers of a column or an image, without their unit, and with any mask as NumPy's."""
    data, mask = get_data_and_mask(getattr(values, "value", values))
    return np.asanyarray(data) if mask is None else np.ma.masked_array(data, mask)


def _table_of(source: Any) -> Any:
    if _is_a(source, "pandas", "DataFrame"):
        if not source.columns.is_unique:
            raise ValueError(f"it has two columns {source.columns[source.columns.duplicated()][0]}")
        levels = [name for name in source.index.names if name is not None and name not in source]
        source = dict((source.reset_index(levels) if levels else source).items())
    if _is_a(source, "astropy.coordinates", "SkyCoord"):
        return astropy.table.Table({"position": source.ravel()})
    if isinstance(source, fits.FITS_rec):
        return astropy.table.Table.read(fits.BinTableHDU(source))
    if isinstance(source, Mapping):
        indices = [each.index for each in source.values() if _is_a(each, "pandas", "Series")]
        if not all(index.equals(indices[0]) for index in indices):
            raise ValueError("its Series have different indices; join them in a DataFrame")
        columns = {str(name): _column_of(values) for name, values in source.items()}
        return astropy.table.Table(columns, copy=False)
    if isinstance(source, astropy.table.Table) or (
        isinstance(source, np.ndarray) and source.dtype.names
    ):
        return astropy.table.Table(source, copy=False)
    raise TypeError(f"give {_FORMS}; a table's columns need names")


def _column_of(values: Any) -> Any:
    """A pandas `Series` as NumPy holds it, with times as text. Anything else stays as it is."""
    if not _is_a(values, "pandas", "Series"):
        return values
    if values.dtype.kind in "biuf" and hasattr(values.dtype, "numpy_dtype"):
        filled = values.to_numpy(values.dtype.numpy_dtype, na_value=0)
        return np.ma.masked_array(filled, values.isna().to_numpy())
    cells = np.asarray(values.astype(str) if values.dtype.kind in "mM" else values)
    if cells.dtype != object:
        return cells
    if len(shapes := set(map(np.shape, cells))) == 1 and shapes.pop():
        # Arrays of one shape, such as stamps or spectra.
        return (np.ma if any(map(np.ma.is_masked, cells)) else np).stack(list(cells))
    return np.ma.masked_array(cells, values.isna().to_numpy())


def _hdus_of(source: Any) -> list[Any]:
    """Those of anything that is an HDU or an image; none for a table."""
    if isinstance(source, fits.HDUList):
        return list(source)
    if isinstance(source, _HDUS):
        return [source]
    if _is_a(source, "astropy.nddata", "NDData"):
        return _hdus_of_nddata(source)
    if isinstance(source, Mapping) and source and all(map(_is_image, source.values())):
        return [hdu for name, image in source.items() for hdu in _image_hdus(image, str(name))]
    if not (isinstance(source, np.ndarray) and source.ndim > 1 and not source.dtype.names):
        return []
    return _image_hdus(source)


def _hdus_of_nddata(image: Any) -> list[Any]:
    from astropy.nddata import VarianceUncertainty

    header = fits.Header()
    for key, value in image.meta.items():
        # What no header can hold says nothing that is read.
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            if isinstance(value, str | int | float) and key != "EXTNAME":
                header[str(key)] = value
    if image.wcs is not None:
        if not hasattr(image.wcs, "to_header"):
            raise TypeError("its WCS must be an astropy.wcs.WCS")
        header.update(image.wcs.to_header(relax=True))
    if image.unit is not None:
        header["BUNIT"] = str(image.unit)
    mask = np.broadcast_to(False if image.mask is None else image.mask, image.data.shape)
    hdus = _image_hdus(np.ma.masked_array(image.data, mask), "SCI")
    for hdu in hdus:
        hdu.header.extend(header, update=True)
    if image.uncertainty is not None:
        hdus += _image_hdus(image.uncertainty.represent_as(VarianceUncertainty).array, "VAR")
    return hdus


def _image_hdus(image: Any, name: str = "") -> list[Any]:
    """One; or for a complex image, which is a shear, one for each component."""
    if np.iscomplexobj(image):
        return [*_image_hdus(image.real, "G1"), *_image_hdus(image.imag, "G2")]
    pixels = plain_array(image)
    pixels = pixels.astype(np.result_type(pixels.dtype, np.float32), order="C", copy=False)
    hdu = fits.ImageHDU(np.ma.filled(pixels, np.nan), name=name)
    if unit := str(getattr(image, "unit", None) or ""):
        hdu.header["BUNIT"] = unit
    return [hdu]


def _is_image(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.ndim == 2
        and min(value.shape) >= _FEWEST_IMAGE_PIXELS
    )


def _is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
