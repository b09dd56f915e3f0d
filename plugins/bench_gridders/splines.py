"""B-splines of degree 7 on a lattice: eight nodes each way, which is one `Lanes`.

Places are counted in nodes. A lattice is (rows, 2, columns + WIDTH), for two sums at each node. Its
rows are periodic, and their last WIDTH entries stand for their first.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from bench import Array, compiled, inlined
from bench_simd import WIDTH, Lanes, lane, load, splat, store, total

REACH = WIDTH // 2
"""A place touches the nodes from `REACH - 1` before its own to `REACH` after it."""
_DEGREE = WIDTH - 1


def _piece(node: int) -> Array:
    """The weight of one of the eight nodes, as a polynomial in the place's fraction."""
    terms = (
        (-1) ** k * math.comb(WIDTH, k) * Polynomial([_DEGREE - node - k, 1]) ** _DEGREE
        for k in range(WIDTH - node)
    )
    return np.asarray(sum(terms, Polynomial([0])).coef, float) / math.factorial(_DEGREE)


_PIECES = np.ascontiguousarray(np.column_stack([_piece(node) for node in range(WIDTH)]))
_AT_NODES = _PIECES[0, :_DEGREE]
_POLES = np.sort(np.roots(_AT_NODES).real)[-(_DEGREE // 2) :]
"""Of the filter that undoes the spline's smoothing; those inside the unit circle."""
DECAY = -math.log(-_POLES[0])
"""That filter's response falls by this many e-folds from node to node."""


def smoothing(phases: Array) -> Array:
    """The factor by which the spline damps a wave, with these radians from node to node."""
    return np.cos(np.outer(phases, np.arange(_DEGREE) - _DEGREE // 2)) @ _AT_NODES


def spacing_for(tolerance: float) -> float:
    """The step, in sigmas, at which a Gaussian is interpolated at both its ends to `tolerance`."""
    steps = np.geomspace(0.1, 1.2, 40)
    waves = np.linspace(0, 1, 200)[:, None] * np.pi / steps
    aliased = (waves / (2 * np.pi / steps - waves)) ** WIDTH
    spectrum = np.sqrt(2 / np.pi) * np.exp(-(waves**2) / 2)
    # An alias adds as much as it takes away, along two axes, at the sample and at the target.
    errors = 8 * np.sum(spectrum * aliased, axis=0) * waves[1]
    return float(np.exp(np.interp(np.log(tolerance), np.log(errors), np.log(steps))))


def sharpen_columns(rows: Array) -> None:
    """Undo the spline's smoothing along the first axis of a 2-D array, in place."""
    _recurse(rows, _POLES, float(np.prod(1 - _POLES) ** 2))


@compiled
def _recurse(rows: Array, poles: Array, gain: float) -> None:
    count, length = rows.shape
    for i in range(count):
        for j in range(length):
            rows[i, j] *= gain
    for pole in poles:
        for i in range(1, count):
            _add_scaled(rows[i], pole, rows[i - 1])
        for i in range(count - 1, 0, -1):
            _add_scaled(rows[i - 1], pole, rows[i])


@inlined
def _add_scaled(row: Array, factor: float, other: Array) -> None:
    for j in range(len(row)):
        row[j] += factor * other[j]


@inlined
def _weights(fraction: float) -> Lanes:
    value = load(_PIECES, _DEGREE * WIDTH)
    for power in range(_DEGREE - 1, -1, -1):
        value = value * fraction + load(_PIECES, power * WIDTH)
    return value


@compiled
def spread(x: Array, y: Array, values: Array, weights: Array, order: Array, nodes: Array) -> int:
    """Add value times weight, and weight, from x and y on. Return the number of missing ones."""
    stride = nodes.shape[2]
    missing = 0
    for i in order:
        product = values[i] * weights[i]
        if product - product != 0:
            missing += 1
            continue
        column, row = int(x[i]), int(y[i])
        along = _weights(x[i] - column)
        across = _weights(y[i] - row)
        products = along * product
        along *= weights[i]
        at = 2 * row * stride + column
        for step in range(WIDTH):
            share = lane(across, step)
            store(nodes, at, load(nodes, at) + share * products)
            store(nodes, at + stride, load(nodes, at + stride) + share * along)
            at += 2 * stride
    return missing


@compiled
def evaluate(x: Array, y: Array, nodes: Array, products: Array, weights: Array) -> None:
    """The transpose of `spread`: the two splines at each place."""
    stride = nodes.shape[2]
    for i in range(len(x)):
        column, row = int(x[i]), int(y[i])
        across = _weights(y[i] - row)
        product = weight = splat(0.0)
        at = 2 * row * stride + column
        for step in range(WIDTH):
            product += lane(across, step) * load(nodes, at)
            weight += lane(across, step) * load(nodes, at + stride)
            at += 2 * stride
        along = _weights(x[i] - column)
        products[i] = total(product * along)
        weights[i] = total(weight * along)
