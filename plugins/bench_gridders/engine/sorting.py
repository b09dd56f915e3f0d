"""The counting sort that makes a chunk of samples into `Rings`. Angles are in degrees."""

import math

import numpy as np

from bench import Array, compiled, inlined
from bench_gridders.engine.blocks import (
    EAST,
    NORTH,
    SOUTH,
    STRETCH,
    WEST,
    Blocks,
    relative_longitude,
    unit_vector,
)
from bench_gridders.engine.rings import PRODUCT, WEIGHT, Cells, Rings, X, Y, Z
from bench_simd import WIDTH, Lanes, aligned_zeros, floor, lane, load, splat, store, where_less

ALL_ONES = np.empty(0)
"""In place of values or weights that are all 1."""

_DATA_ROWS = 5
# Until the samples are sorted, the rows of the unit vector hold these instead.
_LON_ROW, _LAT_ROW, _CELL_ROW = X, Y, Z
# A sample moves as one record, which touches one cache line where four rows would touch four.
_RECORD_LON, _RECORD_LAT, _RECORD_WEIGHT, _RECORD_PRODUCT = range(4)
_RECORD_LENGTH = 4

# The bounds of a ring's height, in kernel radii.
_FINEST_RING_RADII = 0.4
_COARSEST_RING_RADII = 4.0
_CELLS_PER_RING_HEIGHT = 4
# With more cells than these allow, a list of them all would cost more than a general sort.
_MOST_CELLS_PER_SAMPLE = 8
_CELLS_ALWAYS_LISTED = 1024
_NO_STARTS = np.empty(0, np.uint32)
_NO_CELLS = np.empty(0, np.int64)


class Sorter:
    """Sorts chunk after chunk in the same memory, as fresh pages cost more than a sort.

    Parameters
    ----------
    blocks : Blocks
        The targets. Samples beyond their reach are left out.
    samples_per_square : int
        A ring is as high as a square that holds so many. The default gives one for each cell.
    """

    def __init__(self, blocks: Blocks, samples_per_square: int = _CELLS_PER_RING_HEIGHT) -> None:
        self._blocks = blocks
        self._per_square = samples_per_square
        self._reach = _reach_of(blocks)
        self._capacity = 0

    def sort(
        self, lon: Array, lat: Array, values: Array, weights: Array
    ) -> tuple[Rings | None, int]:
        """The samples within reach of the targets, if any, and how many lack a value or weight.

        `values` and `weights` may each be `ALL_ONES`.
        """
        count = len(lon)
        self._reserve(count)
        data = self._data
        data[_LON_ROW, :count] = lon
        data[_LAT_ROW, :count] = lat
        # The last load runs past the samples, and must find blanks there.
        data[_LAT_ROW, count : count + WIDTH] = np.nan

        box = np.empty_like(self._reach)
        _bound(data, count, self._blocks.origin, self._reach, box)
        if box[SOUTH] > box[NORTH]:
            return None, 0
        cells, samples_per_disc = _choose_cells(box, count, self._blocks.radius, self._per_square)
        _locate(data, count, cells)

        ranks = self._ranks[:count]
        starts, cell_of, kept = _rank(data[_CELL_ROW, :count], cells, ranks)
        missing = _scatter(data, values, weights, ranks, kept, self._records)
        _vectorise(self._records, kept, data)
        return Rings(data, ranks, starts, cell_of, cells, samples_per_disc), missing

    def _reserve(self, count: int) -> None:
        """Make room for `count` samples, and for one load beyond them."""
        if count + WIDTH <= self._capacity:
            return
        # An odd number of cache lines, so that the rows of `data` do not compete for a set.
        lines = (count // WIDTH + 2) | 1
        self._capacity = lines * WIDTH
        self._data = aligned_zeros(_DATA_ROWS * lines).reshape(_DATA_ROWS, -1)
        self._records = aligned_zeros(_RECORD_LENGTH * lines).reshape(-1, _RECORD_LENGTH)
        self._ranks = np.empty(self._capacity, np.uint32)


def _reach_of(blocks: Blocks) -> Array:
    """The south, north, west and east beyond which no sample matters to any target."""
    boxes = blocks.group_boxes
    south = boxes[:, SOUTH].min() - blocks.radius
    north = boxes[:, NORTH].max() + blocks.radius
    # The haversine formula, with pi s as a bound on 2 arcsin(s).
    half_chord = math.sin(math.radians(blocks.radius / 2))
    stretch = boxes[:, STRETCH].max()
    sideways = math.degrees(math.pi * half_chord * stretch**0.5)
    west = boxes[:, WEST].min() - sideways
    east = boxes[:, EAST].max() + sideways
    if not (west > -180 and east < 180):
        # The reach crosses the seam, so every longitude must pass.
        west, east = -181.0, 181.0
    return np.array([south, north, west, east])


def _choose_cells(box: Array, count: int, radius: float, per_square: int) -> tuple[Cells, float]:
    """Cells as fine as the samples are dense, and the number of samples under one kernel."""
    south, north, west, east = box.tolist()
    nearest_to_equator = max(south, -north, 0.0)
    largest_cosine = max(math.cos(math.radians(nearest_to_equator)), radius / 360)
    area = (north - south + radius) * ((east - west) * largest_cosine + radius)

    height = math.sqrt(per_square * area / count)
    height = min(max(height, _FINEST_RING_RADII * radius), _COARSEST_RING_RADII * radius)
    width = height / _CELLS_PER_RING_HEIGHT / largest_cosine
    rings = int((north - south) / height) + 2
    columns = int((east - west) / width) + 2
    samples_per_disc = count * math.pi * radius**2 / area
    return Cells(south, west, height, width, rings, columns), samples_per_disc


def _rank(keys: Array, cells: Cells, ranks: Array) -> tuple[Array, Array, int]:
    """Fill `ranks`; return `Rings.starts`, `Rings.cell_of` and the number of samples in reach."""
    cell_count = cells.rings * cells.columns
    if cell_count <= _MOST_CELLS_PER_SAMPLE * len(keys) + _CELLS_ALWAYS_LISTED:
        starts = np.zeros(cell_count + 1, np.uint32)
        _counting_sort(keys, starts, ranks)
        return starts, _NO_CELLS, int(starts[cell_count])
    order = np.argsort(keys)
    ranks[order] = np.arange(len(keys))
    kept = int(np.count_nonzero(keys < cell_count))
    cell_of = keys[order[:kept]].astype(np.int64)
    return _NO_STARTS, cell_of, kept


@compiled
def _bound(data: Array, count: int, origin: float, reach: Array, box: Array) -> None:
    """Shift the longitudes, blank the positions out of reach, and find the box around the rest."""
    stride = data.shape[1]
    south, north = splat(90.0), splat(-90.0)
    west, east = splat(180.0), splat(-180.0)
    for i in range(0, count, WIDTH):
        lon = relative_longitude(load(data, _LON_ROW * stride + i), origin)
        lat = load(data, _LAT_ROW * stride + i)
        lat = _blank_unless_between(reach[WEST], lon, reach[EAST], lat)
        lat = _blank_unless_between(reach[SOUTH], lat, reach[NORTH], lat)
        # A NaN in the latitude spreads to the longitude.
        lon += 0.0 * lat
        store(data, _LON_ROW * stride + i, lon)
        store(data, _LAT_ROW * stride + i, lat)
        south = where_less(lat, south, lat, south)
        north = where_less(north, lat, lat, north)
        west = where_less(lon, west, lon, west)
        east = where_less(east, lon, lon, east)

    box[SOUTH], box[NORTH] = 90.0, -90.0
    box[WEST], box[EAST] = 180.0, -180.0
    for slot in range(WIDTH):
        box[SOUTH] = min(box[SOUTH], lane(south, slot))
        box[NORTH] = max(box[NORTH], lane(north, slot))
        box[WEST] = min(box[WEST], lane(west, slot))
        box[EAST] = max(box[EAST], lane(east, slot))


@inlined
def _blank_unless_between(low: float, x: Lanes, high: float, value: Lanes) -> Lanes:
    """`value` where low < x < high, and NaN elsewhere."""
    if_below_high = where_less(x, high, value, np.nan)
    return where_less(low, x, if_below_high, np.nan)


@compiled
def _locate(data: Array, count: int, cells: Cells) -> None:
    """Write the number of each sample's cell in its row; a blank one goes after the last cell."""
    stride = data.shape[1]
    beyond = float(cells.rings * cells.columns)
    for i in range(0, count, WIDTH):
        lat = load(data, _LAT_ROW * stride + i)
        lon = load(data, _LON_ROW * stride + i)
        ring = floor((lat - cells.south) * (1 / cells.height))
        column = floor((lon - cells.west) * (1 / cells.width))
        cell = ring * cells.columns + column
        store(data, _CELL_ROW * stride + i, where_less(cell, beyond, cell, beyond))


@compiled
def _counting_sort(keys: Array, starts: Array, ranks: Array) -> None:
    """Ranks are found first, so that no store's address has to wait for a random load."""
    # Rank each sample within its cell, while `starts` counts the cells' samples.
    for i in range(len(keys)):
        cell = np.uint32(keys[i])
        ranks[i] = starts[cell]
        starts[cell] = ranks[i] + np.uint32(1)
    before = np.uint32(0)
    for i in range(len(starts)):
        in_cell = starts[i]
        starts[i] = before
        before = np.uint32(before + in_cell)
    for i in range(len(keys)):
        ranks[i] += starts[np.uint32(keys[i])]


@compiled
def _scatter(
    data: Array, values: Array, weights: Array, ranks: Array, kept: int, records: Array
) -> int:
    """Move each sample to its record. One with a missing value gets no weight, and is counted."""
    missing = 0
    for i in range(len(ranks)):
        rank = ranks[i]
        weight = weights[i] if len(weights) else 1.0
        product = weight * values[i] if len(values) else weight
        finite = product - product == 0
        if not finite:
            weight = product = 0.0
            if rank < kept:
                missing += 1
        lon = data[_LON_ROW, i]
        lat = data[_LAT_ROW, i]
        records[rank, _RECORD_LON] = lon
        records[rank, _RECORD_LAT] = lat
        records[rank, _RECORD_WEIGHT] = weight
        records[rank, _RECORD_PRODUCT] = product
    return missing


@compiled
def _vectorise(records: Array, kept: int, data: Array) -> None:
    """Spread the sorted records over the rows of `data`, with unit vectors for their positions."""
    stride = data.shape[1]
    for i in range(kept):
        data[_LON_ROW, i] = records[i, _RECORD_LON]
        data[_LAT_ROW, i] = records[i, _RECORD_LAT]
        data[WEIGHT, i] = records[i, _RECORD_WEIGHT]
        data[PRODUCT, i] = records[i, _RECORD_PRODUCT]
    for i in range(0, kept, WIDTH):
        lon = load(data, _LON_ROW * stride + i)
        lat = load(data, _LAT_ROW * stride + i)
        x, y, z = unit_vector(lon, lat)
        store(data, X * stride + i, x)
        store(data, Y * stride + i, y)
        store(data, Z * stride + i, z)
