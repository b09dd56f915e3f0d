"""A user's star stamps: from an image, a cube, or a table with a column of them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.apply.stars.read.choosing import refuse_without_locus
from bench.apply.stars.read.placing import Placement
from bench.apply.stars.read.positions import (
    has_positions,
    pixel_pair,
    pixel_positions,
    read_position_table,
)
from bench.core.arrays import Array
from bench.core.consent import doubt, is_accepted
from bench.core.errors import InputError, warn
from bench.core.units import parse_unit
from bench.io.columns import layouts
from bench.io.fits_files import is_fits, is_image, open_hdus
from bench.io.memory import each_given
from bench.io.sky.exposures import Exposure, blank_padding, read_exposure, stacked
from bench.io.sources import InMemory, Source
from bench.io.tables import selection
from bench.io.tables.fits_tables import fits_tables
from bench.io.tables.reader import only, read_tables
from bench.io.tables.table import InputTable
from bench.science.psf.cutting import cut_stamps
from bench.science.psf.detection import Detections, background, find_stars
from bench.science.psf.locus import Locus
from bench.science.psf.profiles import STAMP_PIXELS

_STAMP_COLUMNS = ("vignet", "stamp", "stamps", "cutout")
_SKY_BOX_STAMPS = 4
"""The side of the boxes in which an image's sky is measured, so that no star's wings fill one."""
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
    placement: Placement = field(default_factory=Placement)
    locus: Locus | None = None
    """That of an image's sources, if the stars were found among them."""


def read_stamps(
    source: Source,
    at: Source,
    *,
    where: str | None = None,
    unit: Any = None,
    gain: float | None = None,
    mask_bits: int | None = None,
    size: int = STAMP_PIXELS,
    for_model: bool = False,
) -> Stamps:
    """The stamps in a table or a cube, or those cut from an image at `at` or at its stars.

    Several sources are cutouts of one star each. For a model, an image's smooth sky is taken off.
    """
    sources = each_given(source, "pixels")
    source = name_of(sources)
    argument = "`stars`" if for_model else "`at`"
    table = _stamp_table(sources[0]) if len(sources) == 1 else None
    rows = table if at is None else read_position_table(at)
    if rows is None and where is not None:
        raise InputError(f"`where` chooses among a table's rows, so it needs {argument}")
    chosen: selection.Rows = slice(None)
    if rows is not None and where is not None:
        chosen = np.flatnonzero(selection.satisfying(rows, where))
        if not len(chosen):
            raise InputError(f"{rows.source}: no row has {where}")
    if table is not None:
        exposure = Exposure(_stamps_in(table), None, None, None, gain)
    elif len(sources) > 1:
        exposure = stacked({str(each): read_exposure(each, gain, mask_bits) for each in sources})
    else:
        exposure = read_exposure(sources[0], gain, mask_bits)
    placement = Placement(exposure.header, exposure.lookup_tables)
    pixels = exposure.pixels
    if pixels.ndim == 3 and rows is not None and rows.length != len(pixels):
        raise InputError(f"{source} has {len(pixels)} stamps, but {at} has {rows.length} rows")

    positions = locus = None
    spent: tuple[str, ...] = ()
    if rows is not None:
        rows = rows.subset(chosen)
        spent = (*_stamp_columns(rows)[:1], *_plain_xy(rows))
        positions = (
            pixel_positions(rows) if at is None else placement.pixels_of(rows, parse_unit(unit))
        )
    if pixels.ndim == 2:
        if rows is not None:
            _require_one_image(rows, source)
        if positions is None:
            positions, _, locus = _detect(exposure, source, argument)
        _require_some_on_image(positions, pixels.shape, placement, source)
        if for_model:
            pixels = pixels - background(pixels, _SKY_BOX_STAMPS * size)[0]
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
    if positions is None and not for_model:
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
        placement=placement,
        locus=locus,
    )


def name_of(sources: list[Source]) -> str:
    """How one source or several are named in a message."""
    return f"{sources[0]} and {len(sources) - 1} more" if sources[1:] else str(sources[0])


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
    side = math.isqrt(math.prod(shape))
    if shape == (side**2,):
        stamps = stamps.reshape(-1, side, side)
    elif len(shape) != 2:
        raise InputError(f"{table.source}: {column} has the shape {shape}, which is no stamp's")
    blank_padding(stamps)
    return stamps


def _own_middles(stamps: Array) -> Array:
    """The middle of each stamp, as x and y in its own pixels."""
    count, *sides = stamps.shape
    sides_xy = np.array(sides[::-1])
    return np.tile((sides_xy + 1) / 2, (count, 1))


def _plain_xy(table: InputTable) -> tuple[str, ...]:
    pair = pixel_pair(table)
    return pair if pair and [name.lower() for name in pair] == ["x", "y"] else ()


def _require_some_on_image(
    positions: Array, shape: tuple[int, ...], placement: Placement, source: str
) -> None:
    if not np.all((positions >= 0) & (positions <= np.add(shape[::-1], 1)), axis=1).any():
        x, y = placement.origin
        origin = f"; its own pixels start at x = {x:g}, y = {y:g} of its parent" if x or y else ""
        raise InputError(f"{source}: none of the positions is on this image{origin}")


def _require_one_image(table: InputTable, source: Source) -> None:
    if pixel_pair(table) is None:
        return
    for name in table.matching(f"{layouts.EXPOSURES}|{layouts.CHIPS}"):
        if 1 < len(selection.distinct(table, name)) < table.length:
            several = f"{table.source} lists several {name}, but {source} is one image"
            doubt("mixing", f"{several}; choose its rows with `where`")


def _detect(exposure: Exposure, source: Source, argument: str) -> Detections:
    try:
        found = find_stars(exposure.pixels, exposure.saturated, by_locus=not is_accepted("locus"))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    left_out = ", ".join(f"{count} {cause}" for cause, count in found.left_out.items())
    if not len(found.positions):
        others = f", only {left_out}" if left_out else ""
        raise InputError(f"{source}: found no stars{others}; give their positions with {argument}")
    if found.locus is None:
        refuse_without_locus(source, f"list the stars with {argument}")
    if left_out:
        warn(
            f"{source}: found {len(found.positions)} stars and left out {left_out}; see {argument}"
        )
    return found


def _has_saturated_core(saturated: Array | None, count: int) -> Array:
    if saturated is None:
        return np.zeros(count, bool)
    _, rows, columns = saturated.shape
    y, x = np.ogrid[:rows, :columns]
    core = np.hypot(y - (rows - 1) / 2, x - (columns - 1) / 2) <= _CORE_PIXELS
    return (saturated[:, core] == 1).any(axis=1)
