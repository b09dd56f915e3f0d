"""The sweep over a chunk of spectra: along each ring, a tile of samples at a time.

Each block of targets that is in reach of a ring visits a run of its samples. The visits are filed
under the tile in which they begin, and handed on from tile to tile until they end.
"""

from typing import NamedTuple

import numpy as np

from bench import Array, compiled, inlined
from bench_gridders.engine.blocks import Blocks, box_of, load_vectors
from bench_gridders.engine.forms import Form, weigh
from bench_gridders.engine.rings import (
    MOST_RUNS,
    START,
    STOP,
    WEIGHT,
    Rings,
    X,
    Y,
    Z,
    find_runs,
    first_of,
)
from bench_gridders.engine.tiles import (
    MOST_TARGETS,
    TILE_SAMPLES,
    Cube,
    Spectra,
    Tile,
    add_tile,
)
from bench_simd import WIDTH, lane, splat, store, where_less

# The columns of the visits, after START and STOP.
_BLOCK, _NEXT, _GAP_START, _GAP_STOP = range(2, 6)
_NONE = -1


class Visits(NamedTuple):
    """One thread's working memory, for one ring."""

    runs: Array
    """(MOST_RUNS, 2): the samples at which one block's runs start and stop."""
    table: Array
    """(visits, 6): the run, the block, the next visit of the same tile, and a gap in the run."""
    firsts: Array
    """(tiles,): the first visit of each."""
    kernels: Array
    """(TILE_SAMPLES, WIDTH): the weights of one visit."""

    @classmethod
    def make(cls, blocks: int, samples: int) -> "Visits":
        """Allocate it, which a kernel cannot."""
        return cls(
            runs=np.zeros((MOST_RUNS, 2), np.int64),
            table=np.empty((blocks, 6), np.int64),
            firsts=np.full(samples // TILE_SAMPLES + 2, _NONE),
            kernels=np.zeros((TILE_SAMPLES, WIDTH)),
        )


@compiled
def gather_cube(
    form: Form,
    blocks: Blocks,
    groups: Array,
    visits: Visits,
    tile: Tile,
    rings: Rings,
    spectra: Spectra,
    cube: Cube,
) -> None:
    """Add one chunk of spectra to the cube, at the targets of some groups of blocks."""
    for ring in range(rings.cells.rings):
        start = first_of(rings, ring * rings.cells.columns)
        stop = first_of(rings, (ring + 1) * rings.cells.columns)
        if start == stop:
            continue
        _file_visits(blocks, groups, rings, ring, start, visits)
        for number, first in enumerate(range(start, stop, TILE_SAMPLES)):
            visit = visits.firsts[number]
            visits.firsts[number] = _NONE
            if visit == _NONE:
                continue
            count = min(TILE_SAMPLES, stop - first)
            listed = 0
            while visit != _NONE:
                row = visits.table[visit]
                following = row[_NEXT]
                listed = _list_targets(form, blocks, row, rings, first, count, visits, tile, listed)
                if row[STOP] > first + count:
                    _file(visits, visit, number + 1)
                visit = following
                if listed >= MOST_TARGETS or (listed and visit == _NONE):
                    add_tile(tile, first, count, listed, spectra, cube)
                    listed = 0


@inlined
def _file_visits(
    blocks: Blocks, groups: Array, rings: Rings, ring: int, start: int, visits: Visits
) -> None:
    strip = (ring, ring + 1)
    runs = visits.runs
    visit = 0
    for group in groups:
        if not find_runs(rings, box_of(blocks.group_boxes, group), blocks.radius, runs, strip):
            continue
        for block in range(blocks.group_starts[group], blocks.group_starts[group + 1]):
            box = box_of(blocks.boxes, block)
            count = find_runs(rings, box, blocks.radius, runs, strip)
            if not count:
                continue
            # A block that reaches over the seam of the longitudes has two runs. They make one
            # visit, as a team must not hold a target twice.
            row = visits.table[visit]
            row[START], row[STOP] = runs[0, START], runs[count - 1, STOP]
            row[_GAP_START], row[_GAP_STOP] = runs[0, STOP], runs[count - 1, START]
            row[_BLOCK] = block
            _file(visits, visit, (row[START] - start) // TILE_SAMPLES)
            visit += 1


@inlined
def _file(visits: Visits, visit: int, tile_number: int) -> None:
    visits.table[visit, _NEXT] = visits.firsts[tile_number]
    visits.firsts[tile_number] = visit


@inlined
def _list_targets(
    form: Form,
    blocks: Blocks,
    visit: Array,
    rings: Rings,
    first: int,
    count: int,
    visits: Visits,
    tile: Tile,
    listed: int,
) -> int:
    """List those of a visit's targets that the tile reaches; return how many are listed now."""
    block = visit[_BLOCK]
    data = rings.data
    x, y, z = load_vectors(blocks.vectors, block)
    reached = splat(0.0)
    for j in range(count):
        i = first + j
        kernel = splat(0.0)
        if visit[START] <= i < visit[STOP] and not visit[_GAP_START] <= i < visit[_GAP_STOP]:
            kernel = weigh(form, data[X, i] - x, data[Y, i] - y, data[Z, i] - z, block)
            kernel *= data[WEIGHT, i]
        store(visits.kernels, j * WIDTH, kernel)
        reached += where_less(kernel, 0.0, 1.0, kernel)
    for slot in range(WIDTH):
        target = blocks.targets[block, slot]
        if target >= 0 and lane(reached, slot) != 0:
            tile.targets[listed] = target
            for j in range(count):
                tile.kernels[listed, j] = visits.kernels[j, slot]
            listed += 1
    return listed
