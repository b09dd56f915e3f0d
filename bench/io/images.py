"""Two-dimensional FITS images."""

from pathlib import Path
from typing import Any

import numpy as np

from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, listing
from bench.io.fits_files import is_fits, open_hdus, split_source


def read_image(source: str | Path) -> tuple[Array, Any]:
    """A file's one image as float64, NaN where it is blank, and its header."""
    array, header = read_pixels(source)
    if array.ndim != 2:
        raise InputError(f"{source} has shape {array.shape}, so it is not one image")
    return array.astype(float), header


def read_pixels(source: str | Path) -> tuple[Array, Any]:
    """A file's one image or cube, without axes of length 1, and its header."""
    path, part = split_source(source)
    if not is_fits(path):
        raise InputError(f"{path} is not a FITS file")
    with open_hdus(path, part) as hdus:
        images = [(n, hdu) for n, hdu in hdus if hdu.is_image and hdu.header.get("NAXIS", 0) >= 2]
        science = [(n, hdu) for n, hdu in images if hdu.name in ("SCI", "IMAGE", "KAPPA")]
        images = science or images
        if not images:
            raise InputError(f"{source} holds no image")
        if images[1:]:
            choices = listing(f"'{path}[{n}]'" for n, _ in images)
            raise InputError(f"several images could be meant; name one of them: {choices}")
        hdu = images[0][1]
        limits.LOADED_BYTES.enforce(4 * np.prod(hdu.shape), f"{source} is read whole")
        array = np.squeeze(hdu.data).astype(
            np.result_type(hdu.data.dtype, np.float32).newbyteorder("=")
        )
        array[~(np.abs(array) < 1e29)] = np.nan
        return array, hdu.header.copy()
