"""HEALPix pixels, and a table of maps that is written a few rows at a time."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array

UNSEEN = -1.6375e30


def pixel_deg(nside: int) -> float:
    """The side of a square of a pixel's area."""
    return math.degrees(math.sqrt(math.pi / 3)) / nside


def centres(pixels: Array, nside: int, *, nested: bool = False) -> tuple[Array, Array]:
    """Longitudes and latitudes in degrees."""
    import astropy_healpix

    order = "nested" if nested else "ring"
    lon, lat = astropy_healpix.healpix_to_lonlat(pixels, nside, order=order)
    return lon.deg, lat.deg


def spread_points(pixels: Array, nside: int, across: int) -> tuple[Array, Array]:
    """(pixels, across^2) positions that share out each pixel of RING order evenly."""
    import astropy_healpix

    dx, dy = (np.indices((across, across)).reshape(2, -1) + 0.5) / across
    lon, lat = astropy_healpix.healpix_to_lonlat(pixels[:, None], nside, dx, dy)
    return lon.deg, lat.deg


def rings(nside: int) -> tuple[Array, Array, Array]:
    """From north to south: each ring's latitude, its first pixel in RING order, and its length."""
    numbers = np.arange(1, 4 * nside)
    lengths = 4 * np.minimum(np.minimum(numbers, 4 * nside - numbers), nside)
    firsts = np.cumsum(lengths) - lengths
    return centres(firsts, nside)[1], firsts, lengths


def write_table(
    path: Path,
    dtype: np.dtype,
    rows: int,
    parts: Iterable[Array],
    header: Any,
    after: Sequence[Any],
) -> int:
    """A FITS file with the table `HEALPIX` and then other HDUs. Returns where its rows start."""
    from astropy.io import fits

    from bench.io.fits_files import BLOCK_BYTES

    table = fits.BinTableHDU(np.zeros(0, dtype), header, name="HEALPIX")
    table.verify("silentfix")
    table.header["NAXIS2"] = rows
    fits.PrimaryHDU().writeto(path, overwrite=True)
    with path.open("ab") as stream:
        stream.write(table.header.tostring().encode("ascii"))
        start = stream.tell()
        for part in parts:
            stream.write(part.astype(dtype.newbyteorder(">"), copy=False).tobytes())
        stream.write(bytes(-stream.tell() % BLOCK_BYTES))
    for hdu in after:
        fits.append(path, hdu.data, hdu.header, verify=False)
    return start
