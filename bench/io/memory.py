"""Data in memory, as what a file would hold: one table, or some HDUs."""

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
    is_one = isinstance(sources, str | Mapping | fits.HDUList) or hasattr(sources, "__array__")
    if is_one or not isinstance(sources, Iterable):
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
        has_names = any(source.index.names)
        frame = source.reset_index(drop=not has_names).rename(columns=str)
        table = astropy.table.Table.from_pandas(frame)
        for column in [column for column in table.itercols() if column.dtype == object]:
            # Arrays of one shape, such as stamps or spectra.
            if len({getattr(cell, "shape", ()) for cell in column}) == 1 and np.ndim(column[0]):
                table[column.name] = np.stack(list(column))
        return table
    if _is_a(source, "astropy.coordinates", "SkyCoord"):
        return astropy.table.Table({"position": source.ravel()})
    if isinstance(source, fits.FITS_rec):
        return astropy.table.Table.read(fits.BinTableHDU(source))
    if isinstance(source, Mapping):
        return astropy.table.Table({str(key): value for key, value in source.items()}, copy=False)
    if isinstance(source, astropy.table.Table) or (
        isinstance(source, np.ndarray) and source.dtype.names
    ):
        return astropy.table.Table(source, copy=False)
    raise TypeError(f"give {_FORMS}; a table's columns need names")


def _hdus_of(source: Any) -> list[Any]:
    """Those of anything that is an HDU or an image; none for a table."""
    if isinstance(source, fits.HDUList):
        return list(source)
    if isinstance(source, _HDUS):
        return [source]
    if _is_a(source, "astropy.nddata", "NDData"):
        return _hdus_of_nddata(source)
    if isinstance(source, Mapping) and source and all(map(_is_image, source.values())):
        return [_image_hdu(image, str(name)) for name, image in source.items()]
    if not (isinstance(source, np.ndarray) and source.ndim > 1 and not source.dtype.names):
        return []
    if np.iscomplexobj(source):
        return [_image_hdu(source.real, "G1"), _image_hdu(source.imag, "G2")]
    return [_image_hdu(source)]


def _hdus_of_nddata(image: Any) -> list[Any]:
    from astropy.nddata import VarianceUncertainty

    hdus = [_image_hdu(image.data, "SCI")]
    header = hdus[0].header
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        plain = {k: v for k, v in image.meta.items() if isinstance(v, str | int | float)}
        header.extend(fits.Header(plain), update=True)
    if image.wcs is not None:
        if not hasattr(image.wcs, "to_header"):
            raise TypeError("its WCS must be an astropy.wcs.WCS")
        header.update(image.wcs.to_header(relax=True))
    if image.unit is not None:
        header["BUNIT"] = str(image.unit)
    if image.mask is not None:
        pixels = np.ma.masked_array(image.data, np.broadcast_to(image.mask, image.data.shape))
        hdus[0].data = _image_hdu(pixels).data
    if image.uncertainty is not None:
        hdus.append(_image_hdu(image.uncertainty.represent_as(VarianceUncertainty).array, "VAR"))
    return hdus


def _image_hdu(image: Any, name: str = "") -> Any:
    pixels = plain_array(image)
    pixels = pixels.astype(np.result_type(pixels.dtype, np.float32), copy=False)
    hdu = fits.ImageHDU(np.ma.filled(pixels, np.nan), name=name)
    if unit := str(getattr(image, "unit", None) or ""):
        hdu.header["BUNIT"] = unit
    return hdu


def _is_image(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.ndim == 2
        and min(value.shape) >= _FEWEST_IMAGE_PIXELS
    )


def _is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
