"""The covariance of the field of `gp`: a sum of Gaussians, each half as wide as the last."""

from typing import NamedTuple

from bench import Array, inlined
from bench_simd import WIDTH, Lanes, exp, load, splat, store

SMALLEST_PIVOT = 1e-14
"""Relative to the field's variance; anything smaller is rounding error."""
_FLOOR = 1e-100
"""It keeps repeated squares from becoming subnormal numbers, which are slow."""


class Mixture(NamedTuple):
    """The sum over i of weights[i] exp(-(2^i r / widest)^2)."""

    widest: float
    weights: Array


@inlined
def apply_mixture(function: Mixture, squares: Array, start: int, rows: int) -> None:
    """Replace some rows of lanes, which hold squared distances, by the function's values."""
    scale = -1.0 / function.widest**2
    last = start + (rows - 1) * WIDTH
    # Three rows at a time, as each of a row's Gaussians has to wait for the one before.
    for a in range(start, last + 1, 3 * WIDTH):
        b = min(a + WIDTH, last)
        c = min(b + WIDTH, last)
        gaussian_a = exp(load(squares, a) * scale)
        gaussian_b = exp(load(squares, b) * scale)
        gaussian_c = exp(load(squares, c) * scale)
        sum_a = sum_b = sum_c = splat(0.0)
        for index in range(len(function.weights)):
            weight = function.weights[index]
            sum_a += weight * gaussian_a
            sum_b += weight * gaussian_b
            sum_c += weight * gaussian_c
            gaussian_a = half_as_wide(gaussian_a)
            gaussian_b = half_as_wide(gaussian_b)
            gaussian_c = half_as_wide(gaussian_c)
        store(squares, a, sum_a)
        store(squares, b, sum_b)
        store(squares, c, sum_c)


@inlined
def half_as_wide(gaussian: Lanes) -> Lanes:
    """From the values of a Gaussian, those of one that is half as wide: their fourth powers."""
    square = gaussian * gaussian + _FLOOR
    return square * square + _FLOOR
