"""The field at some targets from their neighbours, eight neighbourhoods at once.

The weights are w = K^-1 k, for the covariances K of the neighbours and k of those with the target.
Targets that share their neighbours share the factorisation of K, which is most of the work.
"""

from typing import NamedTuple

import numpy as np

from bench import Array, compiled
from bench_interpolators.gp.mixture import SMALLEST_PIVOT, Mixture, apply_mixture
from bench_interpolators.local.cholesky import (
    back_substitute,
    combine,
    dot,
    factorise,
    row_start,
    squared_distances,
)
from bench_simd import WIDTH, aligned_zeros, load, store


class Known(NamedTuple):
    """The stars."""

    positions: Array
    """In the stretched plane."""
    noise: Array
    """Variances."""
    table: Array
    """(stars, columns): what the weights are applied to."""


class _Room(NamedTuple):
    """Working memory, in the layout of `cholesky`."""

    x: Array
    y: Array
    noise: Array
    matrix: Array
    """K and then its factor; and as one more row, k and then w."""
    smallest_pivot: Array
    explained: Array


def weighted(
    stars: Known, field: Mixture, targets: Array, near: Array, counts: Array | None = None
) -> tuple[Array, Array]:
    """The table as predicted at each target, and the variance of the field about that.

    Each row of `near` holds the neighbours of the next `counts` targets, by default of one.
    """
    groups, size = near.shape
    starts = np.arange(groups + 1) if counts is None else np.append(0, np.cumsum(counts))
    room = _Room(
        x=aligned_zeros(size + 1),
        y=aligned_zeros(size + 1),
        noise=aligned_zeros(size),
        matrix=aligned_zeros((size + 1) * (size + 2) // 2),
        smallest_pivot=np.full(WIDTH, SMALLEST_PIVOT * field.weights.sum()),
        explained=aligned_zeros(1),
    )
    predictions = np.empty((len(targets), stars.table.shape[1]))
    explained = np.empty(len(targets))
    # Always the same types, so that the kernel is compiled once.
    stars = Known(*map(np.ascontiguousarray, stars))
    targets, near = map(np.ascontiguousarray, (targets, near))
    _weigh(stars, field, targets, near, starts, room, predictions, explained)
    return predictions, np.maximum(field.weights.sum() - explained, 0)


@compiled
def _weigh(
    stars: Known,
    field: Mixture,
    targets: Array,
    near: Array,
    starts: Array,
    room: _Room,
    predictions: Array,
    explained: Array,
) -> None:
    groups, size = near.shape
    x, y, matrix = room.x, room.y, room.matrix
    last_row = row_start(size)
    own = size * WIDTH
    for first in range(0, groups, WIDTH):
        # Spare lanes keep what they held.
        lanes = min(WIDTH, groups - first)
        most = 0
        for lane in range(lanes):
            group = first + lane
            most = max(most, starts[group + 1] - starts[group])
            for j in range(size):
                star = near[group, j]
                x[j * WIDTH + lane] = stars.positions[star, 0]
                y[j * WIDTH + lane] = stars.positions[star, 1]
                room.noise[j * WIDTH + lane] = stars.noise[star]
        squared_distances(x, y, size, matrix)
        apply_mixture(field, matrix, np.int64(0), last_row // WIDTH)
        for j in range(size):
            at = row_start(j) + j * WIDTH
            store(matrix, at, load(matrix, at) + load(room.noise, j * WIDTH))
        factorise(matrix, size, size, room.smallest_pivot)

        for turn in range(most):
            for lane in range(lanes):
                target = min(starts[first + lane] + turn, len(targets) - 1)
                x[own + lane] = targets[target, 0]
                y[own + lane] = targets[target, 1]
            for j in range(0, own, WIDTH):
                dx = load(x, j) - load(x, own)
                dy = load(y, j) - load(y, own)
                store(matrix, last_row + j, dx * dx + dy * dy)
            apply_mixture(field, matrix, last_row, size)
            # L^-1 k, and then w.
            for j in range(size):
                row = row_start(j)
                rest = load(matrix, last_row + j * WIDTH) - dot(matrix, row, matrix, last_row, j)
                store(matrix, last_row + j * WIDTH, rest * load(matrix, row + j * WIDTH))
            store(room.explained, 0, dot(matrix, last_row, matrix, last_row, size))
            back_substitute(matrix, size, last_row)
            for lane in range(lanes):
                group = first + lane
                target = starts[group] + turn
                if target < starts[group + 1]:
                    explained[target] = room.explained[lane]
                    combine(matrix, last_row + lane, near, group, stars.table, predictions, target)
