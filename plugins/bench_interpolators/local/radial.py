"""The radial functions of the local methods, signed to be conditionally positive definite."""

from typing import NamedTuple

import numpy as np

from bench import Array, compiled, inlined
from bench_simd import WIDTH, Lanes, exp, load, log, splat, sqrt, store, where_less

# The shapes, whose formulas are below.
LINEAR = 0
THIN_PLATE = 1
CUBIC = 2
QUINTIC = 3
MULTIQUADRIC = 4
INVERSE_MULTIQUADRIC = 5
INVERSE_QUADRATIC = 6
GAUSSIAN = 7
EXPONENTIAL = 8
SPHERICAL = 9
POWER = 10
MIXTURE = 11

_FLOOR = 1e-100
"""It keeps repeated squares from becoming subnormal numbers, which are slow."""
_NO_WEIGHTS = np.empty(0)


class Radial(NamedTuple):
    """amplitude * shape(distance / length)."""

    shape: int
    length: float = 1.0
    amplitude: float = 1.0
    exponent: float = 1.0
    """Of the shape `POWER`."""
    weights: Array = _NO_WEIGHTS
    """Of the shape `MIXTURE`, a sum of Gaussians in which each is half as wide as the last."""

    def with_floats(self) -> "Radial":
        """The same function with no integer among its numbers, which would be another type."""
        length, amplitude, exponent = map(float, (self.length, self.amplitude, self.exponent))
        return Radial(self.shape, length, amplitude, exponent, self.weights)


@compiled
def apply_radial(function: Radial, squares: Array, rows: int) -> None:
    """Replace the first `rows` of lanes, which hold squared distances, by the function's values."""
    shape = function.shape
    if shape == MIXTURE:
        _apply_mixture(function, squares, rows)
        return
    scale = 1.0 / function.length**2
    for start in range(0, rows * WIDTH, WIDTH):
        # The square of distance / length.
        s = load(squares, start) * scale
        if shape == LINEAR:
            value = 0.0 - sqrt(s)
        elif shape == THIN_PLATE:
            value = 0.5 * s * log(s)
        elif shape == CUBIC:
            value = s * sqrt(s)
        elif shape == QUINTIC:
            value = 0.0 - s * s * sqrt(s)
        elif shape == MULTIQUADRIC:
            value = 0.0 - sqrt(1.0 + s)
        elif shape == INVERSE_MULTIQUADRIC:
            value = 1.0 / sqrt(1.0 + s)
        elif shape == INVERSE_QUADRATIC:
            value = 1.0 / (1.0 + s)
        elif shape == GAUSSIAN:
            value = exp(0.0 - s)
        elif shape == EXPONENTIAL:
            value = exp(0.0 - sqrt(s))
        elif shape == SPHERICAL:
            value = where_less(s, 1.0, 1.0 - sqrt(s) * (1.5 - 0.5 * s), 0.0)
        else:  # POWER
            value = where_less(0.0, s, 0.0 - exp(0.5 * function.exponent * log(s)), 0.0)
        store(squares, start, value * function.amplitude)


@compiled
def _apply_mixture(function: Radial, squares: Array, rows: int) -> None:
    """Three rows at a time, as each of a row's Gaussians has to wait for the one before."""
    scale = -1.0 / function.length**2
    last = (rows - 1) * WIDTH
    for a in range(0, rows * WIDTH, 3 * WIDTH):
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
        store(squares, a, sum_a * function.amplitude)
        store(squares, b, sum_b * function.amplitude)
        store(squares, c, sum_c * function.amplitude)


@inlined
def half_as_wide(gaussian: Lanes) -> Lanes:
    """From the values of a Gaussian, those of one that is half as wide: their fourth powers."""
    square = gaussian * gaussian + _FLOOR
    return square * square + _FLOOR
