"""Two-dimensional FITS images."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.core import calls, limits
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.io.columns import layouts
from bench.io.fits_files import is_fits, is_image, open_hdus
from bench.io.memory import given
from bench.io.sources import InMemory, Source, split_source
from bench.io.tables.table import HUGE

_LEAST_BYTES_PER_PIXEL = 4
"""Once loaded, as float32."""


def read_image(source: Source, plane: int | None = None) -> tuple[Array, Any]:
    """A file's one image as float64, NaN where it is blank, and its header.

    Parameters
    ----------
    source : path, array, HDU or NDData
        A FITS file, which may be compressed. Of several images, the one named SCI, IMAGE or KAPPA
        is used, unless `file.fits[2]` or `file.fits[NAME]` selects an HDU.
    plane : int, optional
        Of a cube, the image to read, from 0. The others are not loaded.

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
    source = given(source, "pixels")
    with _image_hdu(source) as hdu:
        array = pixels_of(hdu, source) if plane is None else _plane_of(hdu, plane, source)
        header = hdu.header.copy()
    if array.ndim != 2:
        raise InputError(f"{source} has shape {array.shape}, so it is not one image")
    return array.astype(float), header


def count_images(source: Source) -> int:
    """How many images `read_image` finds in a file: the planes of a cube, or else 1.

    Parameters
    ----------
    source : path, array, HDU or NDData
        As for `read_image`.

    Returns
    -------
    int
    """
    with _image_hdu(given(source, "pixels")) as hdu:
        return math.prod(hdu.shape[:-2])


def pixels_of(hdu: Any, source: Source) -> Array:
    """An HDU's pixels as floats, NaN where blank."""
    size_bytes = _LEAST_BYTES_PER_PIXEL * np.prod(hdu.shape)
    limits.LOADED_BYTES.enforce(size_bytes, f"{source} is read whole")
    return _as_pixels(hdu.data)


def _as_pixels(data: Array) -> Array:
    native_float = np.result_type(data.dtype, np.float32).newbyteorder("=")
    array = np.squeeze(data).astype(native_float)
    array[~(np.abs(array) < HUGE)] = np.nan
    return array


def _plane_of(hdu: Any, plane: int, source: Source) -> Array:
    *leading, rows, columns = hdu.shape
    if not 0 <= plane < math.prod(leading):
        raise InputError(f"{source} has {math.prod(leading)} images, so none is number {plane}")
    limits.LOADED_BYTES.enforce(_LEAST_BYTES_PER_PIXEL * rows * columns, f"an image of {source}")
    place = map(int, np.unravel_index(plane, leading))
    cube = hdu.data if isinstance(source, InMemory) else hdu.section
    return _as_pixels(cube[*place, :, :])


@contextlib.contextmanager
def _image_hdu(source: Source) -> Iterator[Any]:
    with calls.within():
        number = only_image(source)
        with open_hdus(source) as hdus:
            yield hdus[number]


def plane_name(hdu: Any) -> str:
    """What an HDU says that it holds, such as SCI or MASK."""
    name = str(hdu.header.get("EXTTYPE") or hdu.name).upper()
    return name.rpartition(".")[-1]


def only_image(source: Source) -> int:
    """The number of the one image that is no mask or weight of another."""
    path, _ = split_source(source)
    if not is_fits(source):
        raise InputError(f"{path} is neither a FITS file nor an image")
    with open_hdus(source) as hdus:
        images = {number: hdu for number, hdu in hdus.items() if is_image(hdu)}
    science = [n for n, hdu in images.items() if plane_name(hdu) in layouts.SCIENCE_PLANES]
    others = (*layouts.AUXILIARY_PLANES, *layouts.LOOKUP_TABLES)
    plain = [n for n, hdu in images.items() if plane_name(hdu) not in others]
    candidates = science or plain or list(images)
    if not candidates:
        raise InputError(f"{source} holds no image")
    if len(candidates) > 1:
        choices = listing(f"'{path}[{n}]'" for n in candidates)
        raise InputError(f"several images could be meant; name one of them: {choices}")
    return candidates[0]
