"""A user's star stamps: from an image, a cube, or a table with a column of them."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.apply.stars.positions import pixel_positions, read_position_table
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io import sky_columns
from bench.io.fits_files import is_fits, split_source
from bench.io.fits_tables import fits_tables
from bench.io.frames import convert_frame
from bench.io.headers import read_sky_map
from bench.io.images import read_pixels
from bench.io.reader import only, read_tables
from bench.science.psf.detection import cut_stamps, find_sources

_STAMP_COLUMNS = ("vignet", "stamp", "stamps", "cutout")


def read_stamps(source: str | Path, at: str | Path | None) -> tuple[Array, Array, bool]:
    """Stamps, the position of each one's middle, and whether that is exact."""
    path, part = split_source(source)
    tables = fits_tables(path, part) if is_fits(path) else read_tables(source)
    if holding := [table for table in tables if table.match(_STAMP_COLUMNS)]:
        table = only(holding)
        stamps = table.numbers(table.find(None, _STAMP_COLUMNS, "a column named VIGNET"))
        if stamps.ndim == 2 and (side := round(stamps.shape[1] ** 0.5)) ** 2 == stamps.shape[1]:
            stamps = stamps.reshape(-1, side, side)
        middles, header = pixel_positions(table), None
    else:
        stamps, header = read_pixels(source)
        middles = None
    if at is not None:
        middles = _positions(at, header)
    if stamps.ndim == 2:
        return *cut_stamps(stamps, _detect(stamps, source) if middles is None else middles), True
    if middles is None:
        warn(f"{source} gives no positions, so x and y are within each stamp; add them with --at")
        return stamps, np.tile((np.array(stamps.shape[:0:-1]) + 1) / 2, (len(stamps), 1)), True
    if len(middles) != len(stamps):
        raise InputError(f"{source} has {len(stamps)} stamps, but {at} has {len(middles)} rows")
    return stamps, middles, False


def _positions(at: str | Path, header: fits.Header | None) -> Array:
    table = read_position_table(at)
    if (pixels := pixel_positions(table)) is not None:
        return pixels
    if header is None or "CTYPE1" not in header or not sky_columns.usual_sky_names(table):
        raise InputError(
            f"{table.source} needs columns x and y, or RA and Dec if the image has a WCS"
        )
    columns, sky_map = (
        sky_columns.find_sky_columns(table, None, None, ("RA", "Dec")),
        read_sky_map(header),
    )
    lon, lat = convert_frame(*columns.read(table), columns.frame, sky_map.frame)
    return np.column_stack(sky_map.to_pixels(lon, lat)) + 1


def _detect(image: Array, source: str | Path) -> Array:
    found = find_sources(image)
    if not len(found):
        raise InputError(f"{source}: found no stars; give their positions with --at")
    count = len(found)
    warn(f"found {count} sources in {source}, which may include galaxies; choose stars with --at")
    return found
