"""The inner loops for a map: each target gathers from its runs of samples."""

from typing import NamedTuple

import numpy as np

from bench import Array, compiled, inlined
from bench_gridders.engine.blocks import Blocks, box_of, load_vectors
from bench_gridders.engine.forms import Form, weigh
from bench_gridders.engine.rings import (
    ALL_RINGS,
    DECLINED,
    MOST_RUNS,
    PRODUCT,
    START,
    STOP,
    WEIGHT,
    Rings,
    X,
    Y,
    Z,
    find_runs,
    find_target_cells,
    first_of,
)
from bench_simd import WIDTH, load, splat, store, total, where_less

# The rows of a block's sums: of the weights, and of the weighted values.
WEIGHT_SUM, PRODUCT_SUM = range(2)


class Scratch(NamedTuple):
    """One thread's working memory."""

    runs: Array
    """(MOST_RUNS, 2): the samples at which runs start and stop."""
    bounds: Array
    """(2 MOST_RUNS, WIDTH): the cells at which they do, for each of a block's targets."""
    slots: Array
    """(WIDTH,): the lanes' numbers, from 0."""

    @classmethod
    def make(cls) -> "Scratch":
        """Allocate it, which a kernel cannot."""
        return cls(
            runs=np.zeros((MOST_RUNS, 2), np.int64),
            bounds=np.zeros((2 * MOST_RUNS, WIDTH)),
            slots=np.arange(WIDTH, dtype=float),
        )


@compiled
def gather_map(
    form: Form,
    blocks: Blocks,
    groups: Array,
    scratch: Scratch,
    rings: Rings,
    dense: bool,
    sums: Array,
) -> None:
    """Grid one chunk of samples onto some groups of blocks.

    `sums` is (blocks, 2, WIDTH), from the first group on. `dense` says that a kernel covers so many
    samples that it pays to take the targets one by one.
    """
    first_block = blocks.group_starts[groups[0]]
    for group in groups:
        group_box = box_of(blocks.group_boxes, group)
        if not find_runs(rings, group_box, blocks.radius, scratch.runs, ALL_RINGS):
            continue
        for block in range(blocks.group_starts[group], blocks.group_starts[group + 1]):
            block_sums = sums[block - first_block]
            done = dense and _by_target(form, blocks, block, scratch, rings, block_sums)
            if not done:
                _by_block(form, blocks, block, scratch.runs, rings, block_sums)


@inlined
def _by_block(
    form: Form, blocks: Blocks, block: int, runs: Array, rings: Rings, sums: Array
) -> None:
    """One sample against eight targets at a time, which suits any density."""
    data = rings.data
    x, y, z = load_vectors(blocks.vectors, block)
    box = box_of(blocks.boxes, block)
    run_count = find_runs(rings, box, blocks.radius, runs, ALL_RINGS)
    weight = splat(0.0)
    product = splat(0.0)
    for run in range(run_count):
        # Unsigned indices spare the test for negative ones.
        start = np.uint64(runs[run, START])
        stop = np.uint64(runs[run, STOP])
        for i in range(start, stop):
            dx = data[X, i] - x
            dy = data[Y, i] - y
            dz = data[Z, i] - z
            kernel = weigh(form, dx, dy, dz, block)
            weight += kernel * data[WEIGHT, i]
            product += kernel * data[PRODUCT, i]
    store(sums, WEIGHT_SUM * WIDTH, weight)
    store(sums, PRODUCT_SUM * WIDTH, product)


@inlined
def _by_target(
    form: Form, blocks: Blocks, block: int, scratch: Scratch, rings: Rings, sums: Array
) -> bool:
    """One target against eight samples at a time; False near a pole or the longitudes' seam."""
    run_count = find_target_cells(rings.cells, blocks, block, scratch.bounds)
    if run_count == DECLINED:
        return False
    if run_count == 0:
        return True
    data = rings.data
    stride = data.shape[1]
    runs = scratch.runs
    slots = load(scratch.slots, 0)
    for slot in range(WIDTH):
        x = blocks.vectors[block, X, slot]
        y = blocks.vectors[block, Y, slot]
        z = blocks.vectors[block, Z, slot]
        for run in range(run_count):
            runs[run, START] = first_of(rings, int(scratch.bounds[2 * run + START, slot]))
            runs[run, STOP] = first_of(rings, int(scratch.bounds[2 * run + STOP, slot]))
        weight = splat(0.0)
        product = splat(0.0)
        for run in range(run_count):
            i = runs[run, START]
            stop = runs[run, STOP]
            remaining = splat(stop - i)
            while i < stop:
                dx = load(data, X * stride + i) - x
                dy = load(data, Y * stride + i) - y
                dz = load(data, Z * stride + i) - z
                kernel = weigh(form, dx, dy, dz, block)
                # Lanes beyond the run's end hold samples that another run may count.
                kernel = where_less(slots, remaining, kernel, 0.0)
                weight += kernel * load(data, WEIGHT * stride + i)
                product += kernel * load(data, PRODUCT * stride + i)
                i += WIDTH
                remaining -= WIDTH
        sums[WEIGHT_SUM, slot] = total(weight)
        sums[PRODUCT_SUM, slot] = total(product)
    return True
