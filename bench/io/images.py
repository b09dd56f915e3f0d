"""Two-dimensional FITS images."""

from pathlib import Path
from typing import Any

import numpy as np

from bench.core import calls, limits
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.io import layouts
from bench.io.fits_files import is_fits, open_hdus
from bench.io.source_names import split_source
from bench.io.table import HUGE

_LEAST_BYTES_PER_PIXEL = 4
"""Once loaded, as float32."""


def read_image(source: str | Path) -> tuple[Array, Any]:
    """A file's one image as float64, NaN where it is blank, and its header.

    Parameters
    ----------
    source : str or Path
        A FITS file, which may be compressed. Of several images, the one named SCI, IMAGE or KAPPA
        is used, unless `file.fits[2]` or `file.fits[NAME]` selects an HDU.

    Returns
    -------
    image : ndarray
        (rows, columns), without any axes of length 1. Values that are infinite, or 1e29 or more
        in size, count as blank.
    header : astropy.io.fits.Header
        That of the image's HDU.

    Raises
    ------
    InputError
        If the file is not FITS, holds no two-dimensional image or several, or is larger than
        `BENCH_MAX_FILE_BYTES`.
    """
    array, header = read_pixels(source)
    if array.ndim != 2:
        raise InputError(f"{source} has shape {array.shape}, so it is not one image")
    return array.astype(float), header


@calls.within()
def read_pixels(source: str | Path) -> tuple[Array, Any]:
    """A file's one image or cube, without axes of length 1, and its header."""
    path, part = split_source(source)
    if not is_fits(path):
        raise InputError(f"{path} is not a FITS file")
    with open_hdus(path, part) as hdus:
        hdu = dict(hdus)[only_image(hdus, path, source)]
        return pixels_of(hdu, source), hdu.header.copy()


def pixels_of(hdu: Any, source: str | Path) -> Array:
    """An HDU's pixels as floats, NaN where blank."""
    size_bytes = _LEAST_BYTES_PER_PIXEL * np.prod(hdu.shape)
    limits.LOADED_BYTES.enforce(size_bytes, f"{source} is read whole")
    native_float = np.result_type(hdu.data.dtype, np.float32).newbyteorder("=")
    array = np.squeeze(hdu.data).astype(native_float)
    array[~(np.abs(array) < HUGE)] = np.nan
    return array


def plane_name(hdu: Any) -> str:
    """What an HDU says that it holds, such as SCI or MASK."""
    name = str(hdu.header.get("EXTTYPE") or hdu.name).upper()
    return name.rpartition(".")[-1]


def only_image(hdus: list[tuple[int, Any]], path: Path, source: str | Path) -> int:
    """The number of the one image that is no mask or weight of another."""
    images = {n: hdu for n, hdu in hdus if hdu.is_image and hdu.header.get("NAXIS", 0) >= 2}
    science = [n for n, hdu in images.items() if plane_name(hdu) in layouts.SCIENCE_PLANES]
    plain = [n for n, hdu in images.items() if plane_name(hdu) not in layouts.AUXILIARY_PLANES]
    candidates = science or plain or list(images)
    if not candidates:
        raise InputError(f"{source} holds no image")
    if len(candidates) > 1:
        choices = listing(f"'{path}[{n}]'" for n in candidates)
        raise InputError(f"several images could be meant; name one of them: {choices}")
    return candidates[0]
