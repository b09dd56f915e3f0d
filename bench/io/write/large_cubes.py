"""A FITS file of images that are too large for memory, filled a few planes at a time."""

import math
import os
from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.core.arrays import Array
from bench.io.fits_files import BLOCK_BYTES


class GrowingImages:
    """The file has its whole length from the start.

    Parameters
    ----------
    path : Path
        Where it is made.
    headers : list of astropy.io.fits.Header
        One for each image. All but the first name an `EXTNAME`.
    shape : tuple of int
        That of each image; the last two axes make a plane.
    dtype : numpy.dtype
        float32 or float64.
    """

    def __init__(
        self, path: Path, headers: list[fits.Header], shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._path = path
        self._shape = shape
        self._dtype = dtype.newbyteorder(">")
        self._starts = []
        size = math.prod(shape) * dtype.itemsize
        with path.open("wb") as stream:
            for number, header in enumerate(headers):
                kind = fits.ImageHDU if number else fits.PrimaryHDU
                hdu = kind(np.zeros((1,) * len(shape), dtype), header)
                hdu.verify("silentfix")
                for axis, length in enumerate(reversed(shape), start=1):
                    hdu.header[f"NAXIS{axis}"] = length
                if not number:
                    hdu.header.set("EXTEND", True, after=f"NAXIS{len(shape)}")
                stream.write(hdu.header.tostring().encode("ascii"))
                self._starts.append(stream.tell())
                stream.seek(size + -size % BLOCK_BYTES, os.SEEK_CUR)
            stream.truncate()

    def put(self, image: int, first_plane: int, planes: Array) -> None:
        """Write some planes that follow each other."""
        plane_bytes = math.prod(self._shape[-2:]) * self._dtype.itemsize
        with self._path.open("r+b") as stream:
            stream.seek(self._starts[image] + first_plane * plane_bytes)
            for plane in planes:
                stream.write(plane.astype(self._dtype))

    def mapped(self, image: int) -> Array:
        """An image, which is read as it is used. A change to it does not reach the file."""
        return np.memmap(self._path, self._dtype, "c", self._starts[image], self._shape)
