"""Each star given its predecessors, with the derivatives that Fisher scoring needs.

For a star with the covariances k to its predecessors, whose own are K = L L', the weights are
w = K^-1 k. With u = (-w, 1) and C the covariance of them all, the miss has the variance s = u'C u.
A change dC gives ds = u'dC u, and dw = K^-1 h, where h is dC u without its last entry. The star's
Fisher information is ds ds' / (2 s^2) + (L^-1 h)'(L^-1 h) / s, after Guinness (2021).

Eight stars are worked on at once, in the layout of `cholesky`.
"""

from typing import NamedTuple

import numpy as np

from bench import Array, compiled, inlined
from bench_interpolators.gp.hyperparameters import LOCAL_PARAMETERS
from bench_interpolators.gp.mixture import SMALLEST_PIVOT, Mixture, apply_mixture, half_as_wide
from bench_interpolators.local.cholesky import (
    back_substitute,
    combine,
    dot,
    factorise,
    row_start,
    squared_distances,
)
from bench_simd import WIDTH, Lanes, aligned_zeros, exp, load, splat, store, total, where_less

_ERROR_POWER = LOCAL_PARAMETERS - 1


class Stars(NamedTuple):
    """All stars, and last one that stands in where a star has too few predecessors."""

    positions: Array
    """In the stretched plane."""
    noise: Array
    """Variances."""
    noise_slopes: Array
    """Their derivatives by the power of the errors."""
    table: Array
    """(stars, a multiple of WIDTH): what the weights are applied to."""


class Conditionals(NamedTuple):
    """For some stars, whose number is a multiple of WIDTH. Slopes are by each local parameter."""

    expected: Array
    """(stars, columns): the table, as the predecessors predict it."""
    variances: Array
    """(stars,): s."""
    variance_slopes: Array
    """(blocks, parameters, WIDTH): ds."""
    weight_slopes: Array
    """(blocks, parameters, predecessors, WIDTH): dw."""
    information: Array
    """(parameters, parameters, WIDTH): the lower triangle of the sum of the second term."""


class _Room(NamedTuple):
    x: Array
    y: Array
    noise: Array
    noise_slopes: Array
    matrix: Array
    """C; then L, and w as its last row; then as many rows again as there are parameters: dC u."""
    smallest_pivot: Array


def conditionals(stars: Stars, near: Array, field: Mixture, weight_slopes: Array) -> Conditionals:
    """Those of the stars in the last column of `near`, given the stars in the others.

    `weight_slopes` are the derivatives of the weights of the field's Gaussians.
    """
    count, points = near.shape
    blocks = count // WIDTH
    out = Conditionals(
        expected=np.empty((count, stars.table.shape[1])),
        variances=np.empty(count),
        variance_slopes=np.empty((blocks, LOCAL_PARAMETERS, WIDTH)),
        weight_slopes=np.empty((blocks, LOCAL_PARAMETERS, points - 1, WIDTH)),
        information=np.zeros((LOCAL_PARAMETERS, LOCAL_PARAMETERS, WIDTH)),
    )
    room = _Room(
        x=aligned_zeros(points),
        y=aligned_zeros(points),
        noise=aligned_zeros(points),
        noise_slopes=aligned_zeros(points),
        matrix=aligned_zeros(points * (points + 1) // 2 + LOCAL_PARAMETERS * points),
        smallest_pivot=np.full(WIDTH, SMALLEST_PIVOT * field.weights.sum()),
    )
    widths = field.widest / 2.0 ** np.arange(len(field.weights))
    by_squared_distance = -field.weights / widths**2
    slopes = np.column_stack([weight_slopes, by_squared_distance])
    _condition(stars, near, np.ascontiguousarray(near[:, :-1]), field, slopes, room, out)
    return out


def weighted_slopes(found: Conditionals, table: Array, near: Array, pulls: Array) -> Array:
    """For each parameter, the sum over stars of `pulls` times the derivative of `expected`."""
    overlaps = np.empty_like(found.weight_slopes[:, 0])
    _overlaps(table, near, pulls, overlaps)
    blocks = len(overlaps)
    slopes = found.weight_slopes.reshape(blocks, LOCAL_PARAMETERS, -1)
    return (slopes @ overlaps.reshape(blocks, -1, 1)).sum(axis=0).ravel()


@compiled
def _overlaps(table: Array, near: Array, pulls: Array, out: Array) -> None:
    """The inner product of each star's pulls with each of its predecessors' rows."""
    columns = table.shape[1]
    for star in range(len(near)):
        for j in range(out.shape[1]):
            products = dot(table, near[star, j] * columns, pulls, star * columns, columns // WIDTH)
            out[star // WIDTH, j, star % WIDTH] = total(products)


@compiled
def _condition(
    stars: Stars,
    near: Array,
    earlier: Array,
    field: Mixture,
    slopes: Array,
    room: _Room,
    out: Conditionals,
) -> None:
    points = near.shape[1]
    size = points - 1
    matrix = room.matrix
    last_row = row_start(size)
    for block in range(len(near) // WIDTH):
        for lane in range(WIDTH):
            for j in range(points):
                star = near[block * WIDTH + lane, j]
                at = j * WIDTH + lane
                room.x[at] = stars.positions[star, 0]
                room.y[at] = stars.positions[star, 1]
                room.noise[at] = stars.noise[star]
                room.noise_slopes[at] = stars.noise_slopes[star]

        squared_distances(room.x, room.y, points, matrix)
        apply_mixture(field, matrix, np.int64(0), points * (points + 1) // 2)
        for j in range(size):
            at = row_start(j) + j * WIDTH
            store(matrix, at, load(matrix, at) + load(room.noise, j * WIDTH))
        factorise(matrix, size, points, room.smallest_pivot)
        own = last_row + size * WIDTH
        of_field = load(matrix, own) - dot(matrix, last_row, matrix, last_row, size)
        variance = where_less(0.0, of_field, of_field, 0.0) + load(room.noise, size * WIDTH)
        store(out.variances, block * WIDTH, variance)
        back_substitute(matrix, size, last_row)
        for lane in range(WIDTH):
            star = block * WIDTH + lane
            combine(matrix, last_row + lane, earlier, star, stars.table, out.expected, star)

        # From here on the last row is u.
        for at in range(last_row, own, WIDTH):
            store(matrix, at, 0.0 - load(matrix, at))
        store(matrix, own, 1.0)
        _apply_slopes(room, points, field.widest, slopes)
        _solve_slopes(matrix, points, block, out)


@inlined
def _apply_slopes(room: _Room, points: int, widest: float, slopes: Array) -> None:
    """Fill the rows beyond u with dC u, for each parameter."""
    matrix = room.matrix
    u = row_start(points - 1)
    first = row_start(points)
    stride = points * WIDTH
    for at in range(first, first + LOCAL_PARAMETERS * stride, WIDTH):
        store(matrix, at, 0.0)
    for i in range(0, stride, WIDTH):
        u_i = load(matrix, u + i)
        store(matrix, first + _ERROR_POWER * stride + i, u_i * load(room.noise_slopes, i))
        for j in range(0, i + WIDTH, WIDTH):
            dx = load(room.x, i) - load(room.x, j)
            dy = load(room.y, i) - load(room.y, j)
            entries = _slopes_at(dx, dy, widest, slopes)
            # An entry on the diagonal is added twice.
            u_j = load(matrix, u + j) * (0.5 if i == j else 1.0)
            other = u_j if i == j else u_i
            row = first
            for entry in entries:
                store(matrix, row + i, load(matrix, row + i) + entry * u_j)
                store(matrix, row + j, load(matrix, row + j) + entry * other)
                row += stride


@inlined
def _slopes_at(dx: Lanes, dy: Lanes, widest: float, slopes: Array) -> tuple[Lanes, ...]:
    """The derivatives of the field's covariance at one offset."""
    gaussian = exp((dx * dx + dy * dy) * (-1.0 / widest**2))
    variance = length = smoothness = wide_variance = wide_length = radial = splat(0.0)
    for index in range(len(slopes)):
        variance += slopes[index, 0] * gaussian
        length += slopes[index, 1] * gaussian
        smoothness += slopes[index, 2] * gaussian
        wide_variance += slopes[index, 3] * gaussian
        wide_length += slopes[index, 4] * gaussian
        radial += slopes[index, 5] * gaussian
        gaussian = half_as_wide(gaussian)
    plus = radial * 2.0 * (dx * dx - dy * dy)
    cross = radial * 4.0 * dx * dy
    return variance, length, smoothness, wide_variance, wide_length, plus, cross


@inlined
def _solve_slopes(matrix: Array, points: int, block: int, out: Conditionals) -> None:
    """From each dC u: ds, the information, and dw."""
    # Not the constant, for which the loops would be unrolled: slow to compile, and no faster.
    parameters = len(out.information)
    size = points - 1
    stride = points * WIDTH
    first = row_start(points)
    variance = load(out.variances, block * WIDTH)
    for a in range(parameters):
        row = first + a * stride
        slope = dot(matrix, row_start(size), matrix, row, points)
        store(out.variance_slopes, (block * parameters + a) * WIDTH, slope)
    # L^-1 h. The parameters are the inner loop, as their sums do not wait for each other.
    for i in range(size):
        inverse_diagonal = load(matrix, row_start(i) + i * WIDTH)
        for row in range(first, first + parameters * stride, stride):
            rest = load(matrix, row + i * WIDTH) - dot(matrix, row_start(i), matrix, row, i)
            store(matrix, row + i * WIDTH, rest * inverse_diagonal)
    for a in range(parameters):
        for b in range(a + 1):
            at = (a * parameters + b) * WIDTH
            product = dot(matrix, first + a * stride, matrix, first + b * stride, size)
            store(out.information, at, load(out.information, at) + product / variance)
    for a in range(parameters):
        row = first + a * stride
        back_substitute(matrix, size, row)
        start = (block * parameters + a) * size * WIDTH
        for j in range(0, size * WIDTH, WIDTH):
            store(out.weight_slopes, start + j, load(matrix, row + j))
