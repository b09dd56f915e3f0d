"""The inner loops for spectra, which are bound by memory traffic rather than by arithmetic.

Each weight is computed once. The samples are taken a strip of rings at a time, thin enough to stay
in cache while every target in reach adds them up, eight rows to each load and store of its sums.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from bench import Array, compiled, inlined
from bench_gridders.blocks import Blocks, box_of, load_vectors
from bench_gridders.forms import Form, weigh
from bench_gridders.rings import MOST_RUNS, START, STOP, WEIGHT, Rings, X, Y, Z, find_runs
from bench_simd import WIDTH, store, total

# The states of a row. One with a weight for each channel counts as gappy too.
UNSEEN, WHOLE, GAPPY = range(3)
_STRIP_RINGS = 2
_BATCH_SAMPLES = 96
# The rows that `_add_eight` takes.
_ROWS_AT_ONCE = 8


class Spectra(NamedTuple):
    """A chunk's values, which stay in the caller's order."""

    values: Array
    """(rows, channels)."""
    weights: Array
    """For each value; or without rows, if a sample's one weight is in the index."""
    order: Array
    """The row of each sorted sample."""
    states: Array
    """Whether a row has gaps. It is looked at when first needed, which also fetches it."""


class Cube(NamedTuple):
    """The running sums."""

    products: Array
    """(targets, channels)."""
    shared_weights: Array
    """(targets,): from the rows without gaps."""
    own_weights: Array
    """(targets, channels): from the others. Its pages take memory only once they are written."""


class Lists(NamedTuple):
    """One thread's working memory: for each of a block's targets, rows and their factors."""

    runs: Array
    """(MOST_RUNS, 2): the samples at which runs start and stop."""
    kernels: Array
    """(batch, WIDTH): the weight of each held sample at each of the block's targets."""
    sample_rows: Array
    """The row of each held sample."""
    rows: Array
    """Those of them that reach one target."""
    factors: Array
    """Their weights at that target, in the cube's precision."""

    @classmethod
    def make(cls, dtype: DTypeLike) -> "Lists":
        """Allocate it, which a kernel cannot, for a cube of this precision."""
        padded_batch = _BATCH_SAMPLES + _ROWS_AT_ONCE
        return cls(
            runs=np.zeros((MOST_RUNS, 2), np.int64),
            kernels=np.zeros((_BATCH_SAMPLES, WIDTH)),
            sample_rows=np.zeros(_BATCH_SAMPLES, np.int64),
            rows=np.zeros(padded_batch, np.int64),
            factors=np.zeros(padded_batch, dtype),
        )


@compiled
def gather_cube(
    form: Form,
    blocks: Blocks,
    groups: Array,
    lists: Lists,
    rings: Rings,
    spectra: Spectra,
    cube: Cube,
) -> None:
    """Add one chunk of spectra to the cube, at the targets of some groups of blocks."""
    for first_ring in range(0, rings.cells.rings, _STRIP_RINGS):
        strip = (first_ring, first_ring + _STRIP_RINGS)
        for group in groups:
            group_box = box_of(blocks.group_boxes, group)
            if not find_runs(rings, group_box, blocks.radius, lists.runs, strip):
                continue
            for block in range(blocks.group_starts[group], blocks.group_starts[group + 1]):
                box = box_of(blocks.boxes, block)
                run_count = find_runs(rings, box, blocks.radius, lists.runs, strip)
                _gather_block(
                    form=form,
                    blocks=blocks,
                    block=block,
                    run_count=run_count,
                    lists=lists,
                    data=rings.data,
                    spectra=spectra,
                    cube=cube,
                )


@compiled
def _gather_block(
    form: Form,
    blocks: Blocks,
    block: int,
    run_count: int,
    lists: Lists,
    data: Array,
    spectra: Spectra,
    cube: Cube,
) -> None:
    """Weigh the samples of `lists.runs`. Whole rows are held for a batch; gappy ones go at once."""
    targets = blocks.targets[block]
    x, y, z = load_vectors(blocks.vectors, block)
    held = 0
    for run in range(run_count):
        for i in range(lists.runs[run, START], lists.runs[run, STOP]):
            dx = data[X, i] - x
            dy = data[Y, i] - y
            dz = data[Z, i] - z
            kernel = weigh(form, dx, dy, dz, block) * data[WEIGHT, i]
            if total(kernel * kernel) == 0:
                continue
            store(lists.kernels, held * WIDTH, kernel)
            row = spectra.order[i]
            lists.sample_rows[held] = row
            if spectra.states[row] == UNSEEN:
                whole = not len(spectra.weights) and _all_finite(spectra.values[row])
                spectra.states[row] = WHOLE if whole else GAPPY
            if spectra.states[row] == GAPPY:
                _add_gappy(targets, lists.kernels[held], spectra, row, cube)
                continue
            held += 1
            if held == _BATCH_SAMPLES:
                _add_batch(targets, held, lists, spectra.values, cube)
                held = 0
    if held:
        _add_batch(targets, held, lists, spectra.values, cube)


@compiled
def _add_batch(targets: Array, held: int, lists: Lists, values: Array, cube: Cube) -> None:
    """Add the held rows to each of a block's targets."""
    rows = lists.rows
    factors = lists.factors
    for slot in range(WIDTH):
        target = targets[slot]
        if target < 0:
            continue
        count = 0
        weight = 0.0
        for j in range(held):
            kernel = lists.kernels[j, slot]
            rows[count] = lists.sample_rows[j]
            factors[count] = kernel
            weight += kernel
            # A row out of reach is overwritten by the next, which spares a branch.
            count += kernel != 0
        if not count:
            continue
        cube.shared_weights[target] += weight
        # The last eight are filled up with a row that is in cache, at no weight.
        for spare in range(count, count + _ROWS_AT_ONCE):
            rows[spare] = rows[count - 1]
            factors[spare] = 0
        for start in range(0, count, _ROWS_AT_ONCE):
            _add_eight(cube.products[target], values, rows[start:], factors[start:])


@inlined
def _all_finite(spectrum: Array) -> bool:
    """It has no early exit, so that the loop is vectorised."""
    bad = False
    for channel in range(len(spectrum)):
        value = spectrum[channel]
        bad |= value - value != 0
    return not bad


@inlined
def _add_eight(out: Array, values: Array, rows: Array, factors: Array) -> None:
    """Add the first eight `rows` of `values`, each times its factor, in one pass over `out`."""
    # They are read before the loop, as the compiler cannot know that `out` does not overlap them.
    row0, row1, row2, row3 = values[rows[0]], values[rows[1]], values[rows[2]], values[rows[3]]
    row4, row5, row6, row7 = values[rows[4]], values[rows[5]], values[rows[6]], values[rows[7]]
    factor0, factor1, factor2, factor3 = factors[0], factors[1], factors[2], factors[3]
    factor4, factor5, factor6, factor7 = factors[4], factors[5], factors[6], factors[7]
    for i in range(len(out)):
        before = out[i]
        first_four = factor0 * row0[i] + factor1 * row1[i] + factor2 * row2[i] + factor3 * row3[i]
        last_four = factor4 * row4[i] + factor5 * row5[i] + factor6 * row6[i] + factor7 * row7[i]
        out[i] = before + (first_four + last_four)


@compiled
def _add_gappy(targets: Array, kernels: Array, spectra: Spectra, row: int, cube: Cube) -> None:
    """Add one row to each of a block's targets, in the channels where it is finite."""
    has_weights = len(spectra.weights) > 0
    for slot in range(WIDTH):
        kernel = kernels[slot]
        target = targets[slot]
        if kernel == 0 or target < 0:
            continue
        products = cube.products[target]
        weights = cube.own_weights[target]
        for channel in range(len(products)):
            weight = kernel * spectra.weights[row, channel] if has_weights else kernel
            product = weight * spectra.values[row, channel]
            finite = product - product == 0
            products[channel] += product if finite else 0.0
            weights[channel] += weight if finite else 0.0
