"""The local system of `rbf` and `kriging`, solved for eight targets at once.

For a target, the weights w of its neighbours minimise the variance k00 - 2 w.k0 + w.K w, subject to
reproducing polynomials, P'w = p0. With Q an orthonormal basis of P, w = w0 + z, where w0, in Q's
span, meets the constraint and z, across it, solves a positive definite system. That needs no
pivoting, so all lanes take the same steps. A monomial that the neighbours cannot fix is left out.
"""

from typing import NamedTuple

import numpy as np

from bench import Array, compiled
from bench_interpolators.base import require
from bench_interpolators.local.cholesky import (
    add_multiple,
    back_substitute,
    combine,
    dot,
    factorise,
    row_start,
    squared_distances,
)
from bench_interpolators.local.radial import Radial, apply_radial
from bench_interpolators.polyfit import monomial_powers
from bench_simd import WIDTH, aligned_zeros, load, splat, sqrt, store, where_less

NO_POLYNOMIAL = -1
_MOST_NEIGHBOURS = 1000
_THINNEST = 3e-3
"""A neighbourhood thinner than this, relative to its length, counts as a line."""
_SMALLEST_PIVOT = 1e-14
"""Relative to the size of K's entries; anything smaller is rounding error."""
_TINY = 1e-300


class LocalSolution(NamedTuple):
    """The (m, k) predictions at m targets, and their (m,) variances."""

    predictions: Array
    variances: Array


def solve_local(
    positions: Array,
    values: Array,
    diagonal: Array,
    *,
    targets: Array,
    neighbours: Array,
    function: Radial,
    degree: int = NO_POLYNOMIAL,
) -> LocalSolution:
    """Predict the values at each target from its neighbours.

    Parameters
    ----------
    positions : (n, 2) array
        Of the stars.
    values : (n, k) array
        At the stars. All columns get the same weights.
    diagonal : (n,) array
        What is added to K for each star: its noise variance, or a smoothing.
    targets : (m, 2) array
        The positions to predict at.
    neighbours : (m, size) int array
        The indices of each target's stars.
    function : Radial
        The entries of K, as a function of distance.
    degree : int
        Of the polynomials that the weights reproduce.
    """
    monomials = monomial_powers(degree)
    predictions = np.empty((len(targets), values.shape[1]))
    variances = np.empty(len(targets))
    # Always the same types, so that the kernel is compiled once.
    _solve(
        positions=np.ascontiguousarray(positions, dtype=float),
        values=np.ascontiguousarray(values, dtype=float),
        diagonal=np.ascontiguousarray(diagonal, dtype=float),
        targets=np.ascontiguousarray(targets, dtype=float),
        neighbours=neighbours,
        function=function.with_floats(),
        monomials=monomials,
        room=_make_room(neighbours.shape[1], len(monomials)),
        predictions=predictions,
        variances=variances,
    )
    return LocalSolution(predictions, variances)


def require_neighbours(count: int) -> None:
    """Refuse a neighbourhood that is empty, or too large to solve for every target."""
    require(1 <= count <= _MOST_NEIGHBOURS, f"neighbours must be 1 to {_MOST_NEIGHBOURS}")


class _Room(NamedTuple):
    """The kernels' working memory, in the layout of `cholesky`."""

    x: Array
    y: Array
    """The neighbours, and last the target."""
    diagonal: Array
    matrix: Array
    """K, with k0 and k00 as its last row. That row ends up as the weights."""
    basis: Array
    """Q's columns, each followed by its value at the target, and then w0."""
    products: Array
    """K times each vector of `basis`."""
    smallest_pivot: Array
    variance: Array


def _make_room(size: int, terms: int) -> _Room:
    points = size + 1
    return _Room(
        x=aligned_zeros(points),
        y=aligned_zeros(points),
        diagonal=aligned_zeros(points),
        matrix=aligned_zeros(points * (points + 1) // 2),
        basis=aligned_zeros((terms + 1) * points),
        products=aligned_zeros((terms + 1) * points),
        smallest_pivot=aligned_zeros(1),
        variance=aligned_zeros(1),
    )


@compiled
def _solve(
    positions: Array,
    values: Array,
    diagonal: Array,
    targets: Array,
    neighbours: Array,
    function: Radial,
    monomials: Array,
    room: _Room,
    predictions: Array,
    variances: Array,
) -> None:
    count, size = neighbours.shape
    terms = len(monomials)
    matrix = room.matrix
    last_row = row_start(size)
    w0 = terms * (size + 1) * WIDTH
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            # Spare lanes repeat the last target.
            target = min(first + lane, count - 1)
            for j in range(size):
                star = neighbours[target, j]
                at = j * WIDTH + lane
                room.x[at] = positions[star, 0]
                room.y[at] = positions[star, 1]
                room.diagonal[at] = diagonal[star]
            room.x[size * WIDTH + lane] = targets[target, 0]
            room.y[size * WIDTH + lane] = targets[target, 1]

        # K, k0 and k00.
        squared_distances(room.x, room.y, size + 1, matrix)
        apply_radial(function, matrix, (size + 1) * (size + 2) // 2)
        for j in range(size):
            at = row_start(j) + j * WIDTH
            store(matrix, at, load(matrix, at) + load(room.diagonal, j * WIDTH))

        # Q and w0, and the system for z.
        _orthonormalise(room.x, room.y, size, monomials, room.basis)
        _project(room, size, terms)

        # z, the variance that it takes off that of w0, and w = w0 + z.
        factorise(matrix, size, size + 1, room.smallest_pivot)
        explained = dot(matrix, last_row, matrix, last_row, size)
        store(room.variance, 0, load(room.variance, 0) - explained)
        back_substitute(matrix, size, last_row)
        _remove_polynomials(matrix, last_row, size, room.basis, terms)
        add_multiple(matrix, last_row, splat(1.0), room.basis, w0, size)

        for lane in range(min(WIDTH, count - first)):
            target = first + lane
            variances[target] = room.variance[lane]
            combine(matrix, last_row + lane, neighbours, target, values, predictions, target)


@compiled
def _orthonormalise(x: Array, y: Array, size: int, monomials: Array, basis: Array) -> None:
    """Fill `basis` with Q's columns, each followed by its value at the target, and then w0."""
    stride = (size + 1) * WIDTH
    w0 = len(monomials) * stride
    for j in range(0, stride, WIDTH):
        store(basis, w0 + j, 0.0)

    # Coordinates about the nearest star, in units of the RMS distance from it.
    x0 = load(x, 0)
    y0 = load(y, 0)
    extent = splat(_TINY)
    for j in range(0, size * WIDTH, WIDTH):
        dx = load(x, j) - x0
        dy = load(y, j) - y0
        extent += dx * dx + dy * dy
    scale = sqrt(size / extent)

    for term in range(len(monomials)):
        start = term * stride
        x_power = monomials[term, 0]
        y_power = monomials[term, 1]
        for j in range(0, stride, WIDTH):
            value = splat(1.0)
            for power in range(x_power + y_power):
                offset = load(x, j) - x0 if power < x_power else load(y, j) - y0
                value *= offset * scale
            store(basis, start + j, value)

        # Gram-Schmidt.
        for other in range(0, start, stride):
            overlap = dot(basis, other, basis, start, size)
            add_multiple(basis, start, 0.0 - overlap, basis, other, size + 1)
        square = dot(basis, start, basis, start, size)
        # A monomial of which too little is left becomes zero. The constant always stays.
        least_square = size * _THINNEST**2 if term > 0 else 0.0
        inverse_norm = where_less(least_square, square, 1.0 / sqrt(square), 0.0)
        for j in range(start, start + stride, WIDTH):
            normalised = load(basis, j) * inverse_norm
            store(basis, j, where_less(0.0, inverse_norm, normalised, 0.0))

        at_target = load(basis, start + size * WIDTH)
        add_multiple(basis, w0, at_target, basis, start, size)


@compiled
def _project(room: _Room, size: int, terms: int) -> None:
    """Turn K into (1 - QQ')K(1 - QQ') + sQQ', and k0 into (1 - QQ')(k0 - K w0)."""
    matrix = room.matrix
    basis = room.basis
    products = room.products
    stride = (size + 1) * WIDTH
    last_row = row_start(size)
    w0 = terms * stride

    # K Q and K w0, from K's lower triangle.
    for j in range(0, w0 + stride, WIDTH):
        store(products, j, 0.0)
    for start in range(0, w0, stride):
        for i in range(size):
            at = start + i * WIDTH
            store(products, at, dot(matrix, row_start(i), basis, start, i + 1))
            add_multiple(products, start, load(basis, at), matrix, row_start(i), i)
        at_target = load(basis, start + size * WIDTH)
        add_multiple(products, w0, at_target, products, start, size)

    # The variance of w0 alone, and the right-hand side for z.
    k00 = load(matrix, last_row + size * WIDTH)
    variance = k00 - 2.0 * dot(basis, w0, matrix, last_row, size)
    store(room.variance, 0, variance + dot(basis, w0, products, w0, size))
    add_multiple(matrix, last_row, splat(-1.0), products, w0, size)
    _remove_polynomials(matrix, last_row, size, basis, terms)

    # Any s > 0 gives the same z. One of the size of K's entries loses the least precision.
    farthest_row = row_start(size - 1)
    s = sqrt(dot(matrix, farthest_row, matrix, farthest_row, size) / size)
    # Without a polynomial the diagonal may be huge, to leave a star out, and sets no scale.
    entry_size = s if terms else k00
    store(room.smallest_pivot, 0, entry_size * _SMALLEST_PIVOT)

    # For each column q of Q, K -= q p' + p q' with p = K q - (QQ'K q + s q) / 2.
    for start in range(0, w0, stride):
        for other in range(0, w0, stride):
            overlap = dot(basis, other, products, start, size)
            add_multiple(products, start, -0.5 * overlap, basis, other, size)
        add_multiple(products, start, -0.5 * s, basis, start, size)
        for i in range(size):
            q = load(basis, start + i * WIDTH)
            p = load(products, start + i * WIDTH)
            row = row_start(i)
            for j in range(0, (i + 1) * WIDTH, WIDTH):
                change = q * load(products, start + j) + p * load(basis, start + j)
                store(matrix, row + j, load(matrix, row + j) - change)


@compiled
def _remove_polynomials(matrix: Array, vector: int, size: int, basis: Array, terms: int) -> None:
    """Multiply the vector at this offset of `matrix` by 1 - QQ'."""
    stride = (size + 1) * WIDTH
    for start in range(0, terms * stride, stride):
        overlap = dot(basis, start, matrix, vector, size)
        add_multiple(matrix, vector, 0.0 - overlap, basis, start, size)
