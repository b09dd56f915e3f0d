"""The index of the targets: blocks of eight neighbours, in rings of latitude.

It is built once. Longitudes are counted from the targets' own middle, so that a map across
longitude 0 is as compact as any other. Angles are in degrees.
"""

import math
from typing import NamedTuple

import numpy as np

from bench import Array, InputError, compiled, inlined
from bench_simd import WIDTH, Lanes, floor, load, sincos_degrees, store

# The columns of an array of boxes, which are the fields of `SkyBox`.
SOUTH, NORTH, WEST, EAST, STRETCH = range(5)
# The rows of a block's places.
LON, LAT = range(2)
# The index of the target in a lane that only fills up a ring's last block.
NO_TARGET = -1

_BLOCKS_PER_GROUP = 32
# About this many targets suffice to find their middle, and their density.
_TARGETS_FOR_ORIGIN = 1000
_TARGETS_FOR_DENSITY = 50_000
# The search reaches a little beyond the kernel, so that rounding loses no sample.
_RELATIVE_MARGIN = 1e-9
_ABSOLUTE_MARGIN_DEG = 1e-12


class SkyBox(NamedTuple):
    """The bounds of some targets."""

    south: float
    north: float
    west: float
    east: float
    stretch: float
    """It bounds 1 / (cos(lat) cos(lat')) within the kernel's reach."""


class Blocks(NamedTuple):
    """The targets that are on the sky, in the order in which they are gridded."""

    vectors: Array
    """(blocks, 3, WIDTH): the targets' unit vectors."""
    targets: Array
    """(blocks, WIDTH): their indices, or `NO_TARGET`."""
    places: Array
    """(blocks, 2, WIDTH): their longitudes and latitudes."""
    boxes: Array
    """(blocks, 5): each block's `SkyBox`."""
    group_starts: Array
    """Each group is a run of blocks in one ring: the unit of work, and of skipping empty sky."""
    group_boxes: Array
    """(groups, 5): each group's `SkyBox`."""
    origin: float
    """The longitude from which the others are counted."""
    radius: float
    """The kernel's, with a margin for rounding."""


def index_targets(lon: Array, lat: Array, radius: float) -> Blocks:
    """Sort targets into blocks, for a kernel of this support radius. NaN ones are left out."""
    radius = radius * (1 + _RELATIVE_MARGIN) + _ABSOLUTE_MARGIN_DEG
    on_sky = targets_on_sky(lon, lat)
    lon = lon[on_sky]
    lat = lat[on_sky]
    origin = middle_longitude(lon)
    lon = lon - origin
    lon -= 360 * np.floor(lon / 360 + 0.5)

    order, ring_starts = _sort_into_rings(lon, lat, radius)
    blocks_per_ring = (np.diff(ring_starts) + WIDTH - 1) // WIDTH
    blocks = _empty_blocks(blocks_per_ring, origin, radius)
    _fill_blocks(lon, lat, on_sky, order, ring_starts, blocks)
    _fill_group_boxes(blocks)
    return blocks


def targets_on_sky(lon: Array, lat: Array) -> Array:
    """The indices of the targets that have a position. There must be some."""
    on_sky = np.flatnonzero(np.isfinite(lon + lat))
    if not len(on_sky):
        raise InputError("none of the targets is on the sky")
    return on_sky


@inlined
def box_of(boxes: Array, row: int) -> SkyBox:
    """One row of an array of boxes."""
    box = boxes[row]
    return SkyBox(box[SOUTH], box[NORTH], box[WEST], box[EAST], box[STRETCH])


@inlined
def load_places(blocks: Blocks, block: int) -> tuple[Lanes, Lanes]:
    """The longitudes and latitudes of a block's targets."""
    lon = load(blocks.places, (2 * block + LON) * WIDTH)
    lat = load(blocks.places, (2 * block + LAT) * WIDTH)
    return lon, lat


@inlined
def load_vectors(vectors: Array, index: int) -> tuple[Lanes, Lanes, Lanes]:
    """x, y and z from `vectors[index]`, where the array is taken as (n, 3, WIDTH)."""
    start = 3 * WIDTH * index
    x = load(vectors, start)
    y = load(vectors, start + WIDTH)
    z = load(vectors, start + 2 * WIDTH)
    return x, y, z


@inlined
def relative_longitude(lon: Lanes, origin: float) -> Lanes:
    """Counted from `origin`, from -180 to 180."""
    shifted = lon - origin
    turns = floor(shifted * (1 / 360) + 0.5)
    return shifted - 360.0 * turns


@inlined
def unit_vector(lon: Lanes, lat: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """x, y and z, for longitudes from -180 to 180."""
    sin_lat, cos_lat = sincos_degrees(lat)
    # The series hold only up to 90 degrees, so they are given half the longitude.
    sin_half, cos_half = sincos_degrees(0.5 * lon)
    x = cos_lat * (1.0 - 2.0 * sin_half * sin_half)
    y = cos_lat * (2.0 * sin_half * cos_half)
    return x, y, sin_lat


def middle_longitude(lon: Array) -> float:
    """The circular mean, to a whole degree."""
    step = len(lon) // _TARGETS_FOR_ORIGIN + 1
    lon_rad = np.radians(lon[::step])
    mean_rad = math.atan2(np.sin(lon_rad).sum(), np.cos(lon_rad).sum())
    return float(round(math.degrees(mean_rad)))


def _sort_into_rings(lon: Array, lat: Array, radius: float) -> tuple[Array, Array]:
    """The order by ring and then by longitude, and the bounds of the rings in that order."""
    rings = np.floor((lat + 90) / _ring_height(lon, lat, radius))
    # Over 361, the longitudes span less than the step from one ring to the next.
    order = np.argsort(rings + lon / 361, kind="stable")
    steps = np.diff(rings[order], prepend=-1, append=np.inf)
    return order, np.flatnonzero(steps)


def _ring_height(lon: Array, lat: Array, radius: float) -> float:
    """The height at which eight neighbouring targets fill a square, as that wastes least."""
    lon = lon[:_TARGETS_FOR_DENSITY]
    lat = lat[:_TARGETS_FOR_DENSITY]
    # The targets' area is that of the cells, one radius a side, which hold any.
    rows = np.floor(lat / radius)
    row_lat = np.clip((rows + 0.5) * radius, -90, 90)
    columns = np.floor(lon * np.cos(np.radians(row_lat)) / radius)
    most_columns = 1 + 360 / radius
    occupied_cells = len(np.unique(rows * most_columns + columns))
    cells_per_block = WIDTH * max(occupied_cells, 1) / max(len(lon), 1)
    return radius * math.sqrt(cells_per_block)


def _empty_blocks(blocks_per_ring: Array, origin: float, radius: float) -> Blocks:
    """The blocks divided into groups, with room for their targets and boxes."""
    count = int(blocks_per_ring.sum())
    first_in_ring = np.cumsum(blocks_per_ring) - blocks_per_ring
    place_in_ring = np.arange(count) - np.repeat(first_in_ring, blocks_per_ring)
    first_in_group = np.flatnonzero(place_in_ring % _BLOCKS_PER_GROUP == 0)
    return Blocks(
        vectors=np.empty((count, 3, WIDTH)),
        targets=np.empty((count, WIDTH), np.int64),
        places=np.empty((count, 2, WIDTH)),
        boxes=np.empty((count, len(SkyBox._fields))),
        group_starts=np.append(first_in_group, count),
        group_boxes=np.empty((len(first_in_group), len(SkyBox._fields))),
        origin=origin,
        radius=radius,
    )


@compiled
def _fill_blocks(
    lon: Array, lat: Array, indices: Array, order: Array, ring_starts: Array, blocks: Blocks
) -> None:
    """Deal each ring's targets into blocks. Spare lanes repeat the position of the ring's last."""
    block = 0
    for ring in range(len(ring_starts) - 1):
        stop = ring_starts[ring + 1]
        for first in range(ring_starts[ring], stop, WIDTH):
            for slot in range(WIDTH):
                i = order[min(first + slot, stop - 1)]
                blocks.targets[block, slot] = indices[i] if first + slot < stop else NO_TARGET
                blocks.places[block, LON, slot] = lon[i]
                blocks.places[block, LAT, slot] = lat[i]
            block_lon, block_lat = load_places(blocks, block)
            for axis, component in enumerate(unit_vector(block_lon, block_lat)):
                store(blocks.vectors, (3 * block + axis) * WIDTH, component)
            _fill_box(blocks.places[block], blocks.radius, blocks.boxes[block])
            block += 1


@inlined
def _fill_box(places: Array, radius: float, box: Array) -> None:
    """The box around one block's places."""
    south, north = 90.0, -90.0
    west, east = 180.0, -180.0
    for slot in range(WIDTH):
        south = min(south, places[LAT, slot])
        north = max(north, places[LAT, slot])
        west = min(west, places[LON, slot])
        east = max(east, places[LON, slot])
    box[SOUTH], box[NORTH] = south, north
    box[WEST], box[EAST] = west, east

    steepest_target = max(-south, north)
    steepest_sample = steepest_target + radius
    cosines = math.cos(math.radians(steepest_target)) * math.cos(math.radians(steepest_sample))
    box[STRETCH] = 1 / cosines if steepest_sample < 90 else np.inf


def _fill_group_boxes(blocks: Blocks) -> None:
    """The box around each group's boxes."""
    starts = blocks.group_starts[:-1]
    lower = [SOUTH, WEST]
    upper = [NORTH, EAST, STRETCH]
    blocks.group_boxes[:, lower] = np.minimum.reduceat(blocks.boxes[:, lower], starts)
    blocks.group_boxes[:, upper] = np.maximum.reduceat(blocks.boxes[:, upper], starts)
