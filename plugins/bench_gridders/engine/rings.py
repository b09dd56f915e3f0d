"""The index of one chunk of samples: sorted into rings of latitude, and by longitude in each.

In this order the samples near a target are a few contiguous runs, one or two for each ring. This
module finds those runs, and `sorting` builds the index. Angles are in degrees.
"""

import math
from typing import NamedTuple

import numpy as np

from bench import Array, inlined
from bench_gridders.engine.blocks import Blocks, SkyBox, box_of, load_places
from bench_simd import WIDTH, Lanes, floor, sqrt, store, where_less

# The rows of `Rings.data`: a unit vector, the weight, and weight times value.
X, Y, Z, WEIGHT, PRODUCT = range(5)
# The columns of an array of runs.
START, STOP = range(2)
MOST_RUNS = 128
ALL_RINGS = (0, 1 << 62)
# What `find_target_cells` returns where it cannot serve.
DECLINED = -1

# The haversine formula takes half angles, in radians.
_HALF_RADIANS_PER_DEGREE = math.pi / 360
_DEGREES_PER_HALF_RADIAN = 360 / math.pi
# Bounds on the haversine of a run's half-width. Above the largest, it takes the whole ring.
_SMALLEST_HAVERSINE = 1e-30
_LARGEST_HAVERSINE = 0.9
# While s^2 is below the first, arcsin(s) is less than s times the second.
_NARROW_HAVERSINE = 0.01
_NARROW_ARCSIN_BOUND = 1.002
# A degree short of the seam of the longitudes.
_FARTHEST_UNWRAPPED_DEG = 179


class Cells(NamedTuple):
    """A grid in latitude and longitude over the part of a chunk that matters."""

    south: float
    west: float
    height: float
    width: float
    rings: int
    columns: int


class Rings(NamedTuple):
    """A chunk's samples, sorted by cell."""

    data: Array
    """(5, capacity), in sorted order."""
    ranks: Array
    """The place in that order of each of the chunk's samples."""
    starts: Array
    """Where each cell begins; empty if the cells are too many to list."""
    cell_of: Array
    """In that case each sample's cell, to be searched."""
    cells: Cells
    samples_per_disc: float
    """The mean number of samples under one kernel."""


@inlined
def find_runs(rings: Rings, box: SkyBox, radius: float, runs: Array, strip: tuple[int, int]) -> int:
    """Fill `runs` with disjoint (start, stop) that hold all samples within `radius` of the box.

    Only the rings from the first of `strip` up to its second are looked at. It returns the number
    of runs.
    """
    cells = rings.cells
    per_height = 1 / cells.height
    per_width = 1 / cells.width
    strip_start, strip_stop = strip
    southmost = math.floor((box.south - radius - cells.south) * per_height)
    northmost = math.floor((box.north + radius - cells.south) * per_height)
    first = max(strip_start, southmost)
    last = min(cells.rings - 1, strip_stop - 1, northmost)
    radius_haversine = (radius * math.pi / 360) ** 2

    count = 0
    for ring in range(first, last + 1):
        left, right = _longitudes_in_reach(cells, ring, box, radius_haversine)
        # What reaches over the seam of the longitudes is found a whole turn away.
        first_turn = -1 if right > 180 else 0
        last_turn = 1 if left < -180 else 0
        for turn in range(first_turn, last_turn + 1):
            left_column = math.floor((left + 360 * turn - cells.west) * per_width)
            right_column = math.floor((right + 360 * turn - cells.west) * per_width)
            begin = max(0, left_column)
            end = min(cells.columns, right_column + 1)
            if begin < end:
                start = first_of(rings, ring * cells.columns + begin)
                stop = first_of(rings, ring * cells.columns + end)
                runs[count, START] = start
                runs[count, STOP] = stop
                # An empty run is overwritten by the next, which spares a branch.
                count += start < stop
    return count


@inlined
def find_target_cells(cells: Cells, blocks: Blocks, block: int, bounds: Array) -> int:
    """`find_runs` for each of a block's targets at once, in cells: `DECLINED` if a run may wrap.

    Rows 2r and 2r + 1 of `bounds` receive the first cell of run r and the one after its last.
    """
    box = box_of(blocks.boxes, block)
    radius = blocks.radius
    widest_haversine = (radius * math.pi / 360) ** 2 * box.stretch
    if not widest_haversine < _NARROW_HAVERSINE:
        return DECLINED
    farthest = max(-box.west, box.east) + 2 * radius * math.sqrt(box.stretch)
    if farthest > _FARTHEST_UNWRAPPED_DEG:
        return DECLINED

    lon, lat = load_places(blocks, block)
    lon -= cells.west
    lat -= cells.south
    southmost = math.floor((box.south - radius - cells.south) / cells.height)
    northmost = math.floor((box.north + radius - cells.south) / cells.height)
    first = max(0, southmost)
    last = min(cells.rings - 1, northmost)
    for ring in range(first, last + 1):
        above = ring * cells.height - lat
        below = lat - (ring + 1) * cells.height
        gap = where_less(0.0, above, above, where_less(0.0, below, below, 0.0))
        half_gap = gap * _HALF_RADIANS_PER_DEGREE
        gap_haversine = half_gap * half_gap * (1.0 - half_gap * half_gap * (1 / 3))
        haversine = widest_haversine - gap_haversine * box.stretch
        sideways = sqrt(haversine) * (_NARROW_ARCSIN_BOUND * 360 / math.pi)

        begin = floor((lon - sideways) * (1 / cells.width))
        end = floor((lon + sideways) * (1 / cells.width)) + 1.0
        row = 2 * (ring - first)
        store(bounds, (row + START) * WIDTH, _nearest_cell(cells, ring, begin))
        store(bounds, (row + STOP) * WIDTH, _nearest_cell(cells, ring, end))
    return max(0, last + 1 - first)


@inlined
def first_of(rings: Rings, cell: int) -> int:
    """The place of a cell's first sample."""
    if len(rings.starts):
        return np.int64(rings.starts[np.uint64(cell)])  # type: ignore[return-value]
    low = 0
    high = len(rings.cell_of)
    while low < high:
        middle = (low + high) // 2
        if rings.cell_of[middle] < cell:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _longitudes_in_reach(
    cells: Cells, ring: int, box: SkyBox, radius_haversine: float
) -> tuple[float, float]:
    """The west and east ends of the part of a ring that is within the radius of a box."""
    ring_south = cells.south + ring * cells.height
    gap = max(0.0, ring_south - box.north, box.south - ring_south - cells.height)
    # The haversine formula, with bounds in place of sin and arcsin that only widen a run.
    half_gap_squared = (gap * _HALF_RADIANS_PER_DEGREE) ** 2
    gap_haversine = half_gap_squared * (1 - half_gap_squared / 3)
    haversine = max(radius_haversine - gap_haversine, _SMALLEST_HAVERSINE) * box.stretch
    if haversine < _LARGEST_HAVERSINE:
        sideways = math.sqrt(haversine / (1 - haversine)) * _DEGREES_PER_HALF_RADIAN
    else:
        sideways = 360.0
    left = box.west - sideways
    right = box.east + sideways
    # Ends that shared a cell would count its samples twice.
    if right - left + 2 * cells.width >= 360:
        return -180.0, 180.0
    return left, right


@inlined
def _nearest_cell(cells: Cells, ring: int, column: Lanes) -> Lanes:
    """The cell in this column of a ring, held within the ring's ends. NaN gives its first."""
    capped = where_less(column, cells.columns, column, cells.columns)
    inside = where_less(0.0, column, capped, 0.0)
    return ring * cells.columns + inside
