"""The radial functions of the local methods, signed to be conditionally positive definite."""

from typing import NamedTuple

from bench import Array, compiled
from bench_simd import WIDTH, exp, load, log, sqrt, store, where_less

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


class Radial(NamedTuple):
    """amplitude * shape(distance / length)."""

    shape: int
    length: float = 1.0
    amplitude: float = 1.0
    exponent: float = 1.0
    """Of the shape `POWER`."""

    def with_floats(self) -> "Radial":
        """The same function with no integer among its numbers, which would be another type."""
        length, amplitude, exponent = map(float, (self.length, self.amplitude, self.exponent))
        return Radial(self.shape, length, amplitude, exponent)


@compiled
def apply_radial(function: Radial, squares: Array, rows: int) -> None:
    """Replace the first `rows` of lanes, which hold squared distances, by the function's values."""
    shape = function.shape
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
