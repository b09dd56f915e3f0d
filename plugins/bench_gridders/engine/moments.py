"""The inner loops of `local-poly`: each target's weighted moments, and the fit that they give."""

import math

import numpy as np

from bench import Array, compiled, inlined
from bench_gridders.engine.blocks import Blocks, box_of, load_vectors
from bench_gridders.engine.forms import Form, plane_offsets, weigh
from bench_gridders.engine.gather import Scratch
from bench_gridders.engine.rings import (
    ALL_RINGS,
    DECLINED,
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
from bench_simd import WIDTH, Lanes, load, splat, store, total, where_less

TERMS = 6
"""1, u, v, u^2, uv and v^2. The moment of u^i v^j has the row (i + j)(i + j + 1) / 2 + j."""
WEIGHT_MOMENTS = 15
ROWS = WEIGHT_MOMENTS + TERMS
"""The moments of the weights up to the fourth degree, then those of the weighted values."""
_DEGREES = (0, 1, 1, 2, 2, 2)
_POWERS_OF_V = (0, 0, 1, 0, 1, 2)
_LEAST_PIVOT = 1e-7
"""Of a term's own moment. Below it, the samples do not tell that term from the earlier ones."""
MOST_LEVERAGE = 50.0
"""The variance of a fit over that of a mean, by which a lower degree is taken."""


@compiled
def gather_moments(
    form: Form,
    axes: Array,
    blocks: Blocks,
    groups: Array,
    scratch: Scratch,
    rings: Rings,
    dense: bool,
    lanes: Array,
    sums: Array,
) -> None:
    """Add one chunk of samples to `sums`, (blocks, ROWS, WIDTH). `lanes` is one such block."""
    for group in groups:
        if not find_runs(
            rings, box_of(blocks.group_boxes, group), blocks.radius, scratch.runs, ALL_RINGS
        ):
            continue
        for block in range(blocks.group_starts[group], blocks.group_starts[group + 1]):
            run_count = DECLINED
            if dense:
                run_count = find_target_cells(rings.cells, blocks, block, scratch.bounds)
            if run_count == DECLINED:
                _by_block(form, axes, blocks, block, scratch.runs, rings, sums[block])
                continue
            for slot in range(WIDTH if run_count else 0):
                _by_target(form, axes, blocks, block, slot, run_count, scratch, rings, lanes)
                for row in range(ROWS):
                    sums[block, row, slot] += total(load(lanes, row * WIDTH))


@inlined
def _by_block(
    form: Form, axes: Array, blocks: Blocks, block: int, runs: Array, rings: Rings, sums: Array
) -> None:
    """One sample against eight targets at a time."""
    data = rings.data
    x, y, z = load_vectors(blocks.vectors, block)
    for run in range(find_runs(rings, box_of(blocks.boxes, block), blocks.radius, runs, ALL_RINGS)):
        for i in range(np.uint64(runs[run, START]), np.uint64(runs[run, STOP])):
            dx = data[X, i] - x
            dy = data[Y, i] - y
            dz = data[Z, i] - z
            kernel = weigh(form, dx, dy, dz, block)
            u, v = plane_offsets(axes, block, dx, dy, dz)
            _add(sums, kernel * data[WEIGHT, i], kernel * data[PRODUCT, i], u, v)


@inlined
def _by_target(
    form: Form,
    axes: Array,
    blocks: Blocks,
    block: int,
    slot: int,
    run_count: int,
    scratch: Scratch,
    rings: Rings,
    lanes: Array,
) -> None:
    """One target against eight samples at a time."""
    data = rings.data
    stride = data.shape[1]
    slots = load(scratch.slots, 0)
    x, y, z = _of_slot(blocks.vectors[block], slot)
    east_x, east_y, _ = _of_slot(axes[block, 0], slot)
    north_x, north_y, north_z = _of_slot(axes[block, 1], slot)
    for row in range(ROWS):
        store(lanes, row * WIDTH, splat(0.0))
    for run in range(run_count):
        start = first_of(rings, int(scratch.bounds[2 * run + START, slot]))
        stop = first_of(rings, int(scratch.bounds[2 * run + STOP, slot]))
        for i in range(start, stop, WIDTH):
            dx = load(data, X * stride + i) - x
            dy = load(data, Y * stride + i) - y
            dz = load(data, Z * stride + i) - z
            # Lanes beyond the run's end hold samples that another run may count, or nothing.
            remaining = splat(stop - i)
            kernel = where_less(slots, remaining, weigh(form, dx, dy, dz, block), 0.0)
            u = where_less(slots, remaining, dx * east_x + dy * east_y, 0.0)
            v = where_less(slots, remaining, dx * north_x + dy * north_y + dz * north_z, 0.0)
            weight = kernel * load(data, WEIGHT * stride + i)
            _add(lanes, weight, kernel * load(data, PRODUCT * stride + i), u, v)


@inlined
def _of_slot(vectors: Array, slot: int) -> tuple[float, float, float]:
    return vectors[X, slot], vectors[Y, slot], vectors[Z, slot]


@inlined
def _add(sums: Array, weight: Lanes, product: Lanes, u: Lanes, v: Lanes) -> None:
    _add_powers(sums, 0, 4, weight, u, v)
    _add_powers(sums, WEIGHT_MOMENTS, 2, product, u, v)


@inlined
def _add_powers(
    sums: Array, first_row: int, degree: int, factor: Lanes, u: Lanes, v: Lanes
) -> None:
    for j in range(degree + 1):
        term = factor
        for i in range(degree + 1 - j):
            place = (first_row + (i + j) * (i + j + 1) // 2 + j) * WIDTH
            store(sums, place, load(sums, place) + term)
            term *= u
        factor *= v


@compiled
def solve_moments(sums: Array, terms: int, work: Array, coefficients: Array) -> None:
    """The first row of each target's inverse normal matrix, into (blocks, TERMS, WIDTH).

    With those coefficients the fit at the target is a weighted sum. They are all 0 where no sample
    is in reach. `work` is (TERMS + 1, TERMS).
    """
    cholesky = work[:TERMS]
    solution = work[TERMS]
    for block in range(len(sums)):
        for slot in range(WIDTH):
            count = _determined_terms(sums[block], slot, terms, cholesky, solution)
            for i in range(count - 1, -1, -1):
                for k in range(i + 1, count):
                    solution[i] -= cholesky[k, i] * solution[k]
                solution[i] /= cholesky[i, i]
                coefficients[block, i, slot] = solution[i]


@inlined
def _determined_terms(sums: Array, slot: int, terms: int, cholesky: Array, solution: Array) -> int:
    """Factorise term by term, solving L z = (1, 0, ...), and stop at the last sound degree."""
    sound = 0
    variance = 0.0
    for i in range(terms):
        solution[i] = 1.0 if i == 0 else 0.0
        for j in range(i + 1):
            degree = _DEGREES[i] + _DEGREES[j]
            moment = sums[degree * (degree + 1) // 2 + _POWERS_OF_V[i] + _POWERS_OF_V[j], slot]
            entry = moment
            for k in range(j):
                entry -= cholesky[i, k] * cholesky[j, k]
            if j < i:
                cholesky[i, j] = entry / cholesky[j, j]
                solution[i] -= cholesky[i, j] * solution[j]
            elif entry > _LEAST_PIVOT * max(abs(moment), _LEAST_PIVOT * sums[0, slot]):
                cholesky[i, i] = math.sqrt(entry)
            else:
                return sound
        solution[i] /= cholesky[i, i]
        variance += solution[i] ** 2
        if variance * sums[0, slot] > MOST_LEVERAGE:
            return sound
        if _POWERS_OF_V[i] == _DEGREES[i]:
            sound = i + 1
    return sound
