"""A user's star stamps: from an image, a cube, or a table with a column of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.apply.stars.read.positions import (
    has_positions,
    pixel_pair,
    pixel_positions,
    read_position_table,
)
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, warn
from bench.core.units import parse_unit
from bench.io.columns import layouts, sky_columns
from bench.io.fits_files import is_fits, is_image, open_hdus
from bench.io.sky.exposures import Exposure, read_exposure
from bench.io.sky.headers import read_sky_map
from bench.io.sources import InMemory, Source
from bench.io.tables import selection
from bench.io.tables.fits_tables import fits_tables
from bench.io.tables.reader import only, read_tables
from bench.io.tables.table import InputTable
from bench.science.psf.cutting import cut_stamps
from bench.science.psf.detection import find_stars
from bench.science.psf.profiles import STAMP_PIXELS

_STAMP_COLUMNS = ("vignet", "stamp", "stamps", "cutout")
_DOUBTFUL_SIZE_SCATTER = 0.06
_CORE_PIXELS = 6
"""A star is saturated if such a pixel lies this near its stamp's middle."""


@dataclass(frozen=True)
class Stamps:
    """Images of stars, and where they lie."""

    images: Array
    positions: Array
    """(n, 2): x and y, in pixels counted from 1."""
    positions_are_middles: bool
    """Whether they are of the stamps' middles exactly, so that a fitted offset can be added."""
    saturated: Array
    weights: Array | None = None
    gain: float | None = None
    rows: InputTable | None = None
    """The user's table, with a row for each stamp."""
    spent_columns: tuple[str, ...] = ()
    """Those of `rows` that the fit's own results replace."""
    header: Any = None
    """That of an image."""


def read_stamps(
    source: Source,
    at: Source,
    *,
    where: str | None = None,
    unit: Any = None,
    gain: float | None = None,
    mask_bits: int | None = None,
    size: int = STAMP_PIXELS,
    argument: str = "`at`",
) -> Stamps:
    """The stamps in a table or a cube, or those cut from an image at `at` or at its stars.

    `argument` is that by which the user gives `at`.
    """
    table = _stamp_table(source)
    rows = table if at is None else read_position_table(at)
    if rows is None and where is not None:
        raise InputError(f"`where` chooses among a table's rows, so it needs {argument}")
    chosen: selection.Rows = slice(None)
    if rows is not None and where is not None:
        chosen = np.flatnonzero(selection.satisfying(rows, where))
        if not len(chosen):
            raise InputError(f"{rows.source}: no row has {where}")
    if table is None:
        exposure = read_exposure(source, gain, mask_bits)
    else:
        exposure = Exposure(_stamps_in(table), None, None, None, gain)
    pixels = exposure.pixels
    if pixels.ndim == 3 and rows is not None and rows.length != len(pixels):
        raise InputError(f"{source} has {len(pixels)} stamps, but {at} has {rows.length} rows")

    positions = None
    spent: tuple[str, ...] = ()
    if rows is not None:
        rows = rows.subset(chosen)
        spent = (*_stamp_columns(rows)[:1], *_plain_xy(rows))
        positions = (
            pixel_positions(rows)
            if at is None
            else pixels_of_rows(rows, exposure.header, parse_unit(unit))
        )
    if pixels.ndim == 2:
        if rows is not None:
            _require_one_image(rows, source)
        positions = _detect(exposure, source, argument) if positions is None else positions
        images, middles = cut_stamps(pixels, positions, size)
        weights, saturated = (
            None if plane is None else cut_stamps(plane, positions, size)[0]
            for plane in (exposure.weights, exposure.saturated)
        )
    else:
        images = pixels[chosen]
        weights, saturated = (
            None if plane is None else plane[chosen]
            for plane in (exposure.weights, exposure.saturated)
        )
        middles = _own_middles(images)
    if positions is None and argument == "`at`":
        warn(f"{source} gives no positions, so x and y are within each stamp; add them with `at`")
    are_middles = pixels.ndim == 2 or positions is None
    return Stamps(
        images=images if saturated is None else np.where(saturated == 1, np.nan, images),
        positions=middles if are_middles or positions is None else positions,
        positions_are_middles=are_middles,
        saturated=_has_saturated_core(saturated, len(images)),
        weights=weights,
        gain=exposure.gain,
        rows=rows,
        spent_columns=spent,
        header=exposure.header,
    )


def holds_pixels(source: Source) -> bool:
    """Whether a file has a table with a column of stamps, or else images and no table of stars."""
    if not (is_fits(source) or isinstance(source, InMemory)):
        return False
    if _stamp_table(source) is not None:
        return True
    with open_hdus(source) as hdus:
        has_image = any(map(is_image, hdus.values()))
    return has_image and not any(has_positions(table, None) for table in fits_tables(source))


def _stamp_table(source: Source) -> InputTable | None:
    """The file's table with a column of stamps, if it has one."""
    tables = fits_tables(source) if is_fits(source) else read_tables(source)
    holding = [table for table in tables if _stamp_columns(table)]
    return only(holding) if holding else None


def _stamp_columns(table: InputTable) -> list[str]:
    """Those of a usual name that hold arrays, and not a stamp's number or its file's name."""
    named = filter(None, (table.match([name]) for name in _STAMP_COLUMNS))
    return [name for name in named if all(np.size(cell) > 1 for cell in table.raw(name, slice(1)))]


def _stamps_in(table: InputTable) -> Array:
    """The table's stamps, made square where they are stored flat."""
    column = table.find(None, _stamp_columns(table), "a column named VIGNET")
    stamps = table.numbers(column)
    shape = stamps.shape[1:]
    if len(shape) == 2:
        return stamps
    side = math.isqrt(math.prod(shape))
    if shape != (side**2,):
        raise InputError(f"{table.source}: {column} has the shape {shape}, which is no stamp's")
    return stamps.reshape(-1, side, side)


def _own_middles(stamps: Array) -> Array:
    """The middle of each stamp, as x and y in its own pixels."""
    count, *sides = stamps.shape
    sides_xy = np.array(sides[::-1])
    return np.tile((sides_xy + 1) / 2, (count, 1))


def _plain_xy(table: InputTable) -> tuple[str, ...]:
    pair = pixel_pair(table)
    return pair if pair and [name.lower() for name in pair] == ["x", "y"] else ()


def pixels_of_rows(table: InputTable, header: Any, unit_deg: float | None) -> Array:
    """The pixels of a table's positions."""
    if (pixels := pixel_positions(table)) is not None:
        return pixels
    if header is None or "CTYPE1" not in header or not sky_columns.usual_sky_names(table):
        raise InputError(
            f"{table.source} needs columns x and y, or RA and Dec if the image has a WCS"
        )
    columns = sky_columns.find_sky_columns(table, None, None, ("RA", "Dec"), unit_deg)
    sky_map = read_sky_map(header)
    from_zero = np.column_stack(sky_map.to_pixels(*columns.read(table, sky_map.frame)))
    return from_zero + 1


def _require_one_image(table: InputTable, source: Source) -> None:
    if pixel_pair(table) is None:
        return
    for name in table.matching(f"{layouts.EXPOSURES}|{layouts.CHIPS}"):
        if 1 < len(selection.distinct(table, name)) < table.length:
            several = f"{table.source} lists several {name}, but {source} is one image"
            doubt("mixing", f"{several}; choose its rows with `where`")


def _detect(exposure: Exposure, source: Source, argument: str) -> Array:
    try:
        found = find_stars(exposure.pixels, exposure.saturated)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    left_out = ", ".join(f"{count} {cause}" for cause, count in found.left_out.items())
    if not len(found.positions):
        others = f", only {left_out}" if left_out else ""
        raise InputError(f"{source}: found no stars{others}; give their positions with {argument}")
    if left_out:
        warn(
            f"{source}: found {len(found.positions)} stars and left out {left_out}; see {argument}"
        )
    if found.size_scatter > _DOUBTFUL_SIZE_SCATTER:
        doubt(
            "mixing",
            f"{source}: the sizes of its stars scatter by {found.size_scatter:.0%}, so galaxies "
            f"may be among them; list the stars with {argument}",
        )
    return found.positions


def _has_saturated_core(saturated: Array | None, count: int) -> Array:
    if saturated is None:
        return np.zeros(count, bool)
    _, rows, columns = saturated.shape
    y, x = np.ogrid[:rows, :columns]
    core = np.hypot(y - (rows - 1) / 2, x - (columns - 1) / 2) <= _CORE_PIXELS
    return (saturated[:, core] == 1).any(axis=1)
