"""A user's star stamps: from an image, a cube, or a table with a column of them."""

from dataclasses import dataclass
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
from bench.io.table import InputTable
from bench.science.psf.detection import cut_stamps, find_sources

_STAMP_COLUMNS = ("vignet", "stamp", "stamps", "cutout")


@dataclass(frozen=True)
class Stamps:
    """Images of stars, and where they lie."""

    images: Array
    positions: Array
    """(n, 2): x and y, in pixels counted from 1."""
    positions_are_middles: bool
    """Whether they are of the stamps' middles exactly, so that a fitted offset can be added."""


def read_stamps(source: str | Path, at: str | Path | None) -> Stamps:
    """The stamps in a table or a cube, or those cut from an image at `at` or at its sources."""
    table = _stamp_table(source)
    if table is None:
        pixels, header = read_pixels(source)
        positions = None
    else:
        pixels = _stamp_column(table)
        header = None
        positions = pixel_positions(table)
    if at is not None:
        positions = _read_positions(at, header)

    if pixels.ndim == 2:
        if positions is None:
            positions = _detect(pixels, source)
        images, middles = cut_stamps(pixels, positions)
        return Stamps(images, middles, positions_are_middles=True)
    if positions is None:
        warn(f"{source} gives no positions, so x and y are within each stamp; add them with --at")
        return Stamps(pixels, _own_middles(pixels), positions_are_middles=True)
    if len(positions) != len(pixels):
        raise InputError(f"{source} has {len(pixels)} stamps, but {at} has {len(positions)} rows")
    return Stamps(pixels, positions, positions_are_middles=False)


def _stamp_table(source: str | Path) -> InputTable | None:
    """The file's table with a column of stamps, if it has one."""
    path, part = split_source(source)
    tables = fits_tables(path, part) if is_fits(path) else read_tables(source)
    holding = [table for table in tables if table.match(_STAMP_COLUMNS)]
    return only(holding) if holding else None


def _stamp_column(table: InputTable) -> Array:
    """The column's stamps, made square where they are stored flat."""
    column = table.find(None, _STAMP_COLUMNS, "a column named VIGNET")
    stamps = table.numbers(column)
    if stamps.ndim == 2:
        _, pixel_count = stamps.shape
        side = round(pixel_count**0.5)
        if side**2 == pixel_count:
            return stamps.reshape(-1, side, side)
    return stamps


def _own_middles(stamps: Array) -> Array:
    """The middle of each stamp, as x and y in its own pixels."""
    count, *sides = stamps.shape
    sides_xy = np.array(sides[::-1])
    return np.tile((sides_xy + 1) / 2, (count, 1))


def _read_positions(at: str | Path, header: fits.Header | None) -> Array:
    table = read_position_table(at)
    if (pixels := pixel_positions(table)) is not None:
        return pixels
    if header is None or "CTYPE1" not in header or not sky_columns.usual_sky_names(table):
        raise InputError(
            f"{table.source} needs columns x and y, or RA and Dec if the image has a WCS"
        )
    columns = sky_columns.find_sky_columns(table, None, None, ("RA", "Dec"))
    sky_map = read_sky_map(header)
    lon, lat = convert_frame(*columns.read(table), columns.frame, sky_map.frame)
    from_zero = np.column_stack(sky_map.to_pixels(lon, lat))
    return from_zero + 1


def _detect(image: Array, source: str | Path) -> Array:
    found = find_sources(image)
    count = len(found)
    if count == 0:
        raise InputError(f"{source}: found no stars; give their positions with --at")
    warn(f"found {count} sources in {source}, which may include galaxies; choose stars with --at")
    return found
