"""Conjugate gradients, for one system or for many side by side."""

from collections.abc import Callable

import numpy as np

import bench
from bench import Array

Operator = Callable[[Array], Array]
_MOST_ITERATIONS = 2000


def conjugate_gradients(apply: Operator, right: Array, tolerance: float) -> Array:
    """Solve apply(x) = right for each column, until the residual is `tolerance` times `right`."""
    solution = np.zeros_like(right)
    residual = right.copy()
    goal = tolerance**2 * _dot(right, right)
    direction = np.zeros_like(right)
    previous_squares = np.zeros_like(goal)
    for _ in range(_MOST_ITERATIONS):
        squares = _dot(residual, residual)
        unsolved = squares > goal
        if not unsolved.any():
            # A residual that has overflowed compares as if it were small.
            if not np.isfinite(squares).all():
                bench.warn("the reconstruction overflowed; check the units of the shear and noise")
            return solution
        # A column that is solved stands still, so that its neighbours cannot affect it.
        squares[~unsolved] = 0
        direction *= _ratio(squares, previous_squares)
        direction += residual
        image = apply(direction)
        step = _ratio(squares, _dot(direction, image))
        solution += step * direction
        residual -= step * image
        previous_squares = squares
    bench.warn(f"the reconstruction has not converged after {_MOST_ITERATIONS} iterations")
    return solution


def _dot(a: Array, b: Array) -> Array:
    """The inner product of each column of a with the same column of b."""
    return np.einsum("ij,ij->j", a, b)


def _ratio(a: Array, b: Array) -> Array:
    """a / b, and 0 where b is not positive."""
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
