"""`polyfit`: one polynomial over the whole field."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial.legendre import legvander

import bench
from bench import Array
from bench_interpolators.base import CentredStars, Interpolator, Model, require
from bench_interpolators.box import Box
from bench_interpolators.credit import OURS
from bench_interpolators.outliers import require_clip

_HIGHEST_DEGREE = 20
_STARS_PER_TERM = 2
_SMALLEST_SINGULAR_VALUE = 1e-5
"""Of the design matrix, relative to the largest."""


@dataclass
class Polyfit(Interpolator):
    """Least-squares polynomial, weighted by the errors if there are any.

    Beyond a margin around the stars the surface is held level.

    Parameters
    ----------
    degree : int
        The total degree in x and y, from 0 to 20. It is lowered, with a `DataWarning`, where the
        stars cannot determine it: there are fewer than two for each term, or they are too aligned.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.

    Examples
    --------
    >>> stars = [[0, 0], [1, 0], [0, 1], [1, 1], [2, 1], [1, 2]]
    >>> Polyfit(degree=1).fit(stars, [0, 1, 2, 3, 4, 5]).predict([[0.5, 0.5]]).round(9).tolist()
    [1.5]
    """

    about = OURS | {"paper": "Gentile, Courbin & Meylan (2013), A&A 549, A1"}

    degree: int = 5
    clip: float = 0.0

    search_space: ClassVar = {"degree": [1, 2, 3, 4, 5, 7, 9, 12]}

    def __post_init__(self) -> None:
        require(0 <= self.degree <= _HIGHEST_DEGREE, f"degree must be from 0 to {_HIGHEST_DEGREE}")
        require_clip(self.clip)

    def _model(self, stars: CentredStars) -> Model:
        box = Box(stars.positions)
        degree = self._usable_degree(box, stars.merged().positions)
        design = terms(box, stars.positions, degree)
        if stars.errors is None:
            coefficients = least_squares(design, stars.values)
        else:
            columns = zip(stars.values.T, stars.errors.T, strict=True)
            fits = [
                least_squares(design / errors[:, None], values / errors)
                for values, errors in columns
            ]
            coefficients = np.column_stack(fits)

        def predict(positions: Array) -> tuple[Array, None]:
            return terms(box, positions, degree) @ coefficients, None

        return predict

    def _usable_degree(self, box: Box, positions: Array) -> int:
        """The highest degree up to the wanted one that these distinct positions determine."""
        degree = self.degree
        while not is_determined(box, positions, degree):
            degree -= 1
        if degree < self.degree:
            bench.warn(
                f"polyfit: the stars are too few or too aligned for degree {self.degree}; "
                f"used degree {degree}"
            )
        return degree


def monomial_powers(degree: int) -> Array:
    """The powers of x and y, (terms, 2), up to a total degree and in order of that degree."""
    powers = [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]
    return np.array(powers, dtype=np.int64).reshape(-1, 2)


def terms(box: Box, positions: Array, degree: int) -> Array:
    """Products of Legendre polynomials up to a total degree, in order of that degree."""
    x, y = box(positions).T
    x_terms = legvander(x, degree)
    if box.is_line:
        return x_terms
    y_terms = legvander(y, degree)
    x_powers, y_powers = monomial_powers(degree).T
    products = np.empty((len(x), len(x_powers)), order="F")
    for term, x_power, y_power in zip(products.T, x_powers, y_powers, strict=True):
        np.multiply(x_terms[:, x_power], y_terms[:, y_power], out=term)
    return products


def term_degrees(box: Box, degree: int) -> Array:
    """The total degree of each of the `terms`."""
    if box.is_line:
        return np.arange(degree + 1)
    return monomial_powers(degree).sum(axis=1)


def is_determined(box: Box, positions: Array, degree: int) -> bool:
    """Whether the stars are enough, and spread well enough, for a polynomial of this degree."""
    if degree == 0:
        return True
    design = terms(box, positions, degree)
    if len(positions) < _STARS_PER_TERM * design.shape[1]:
        return False
    squares = np.linalg.eigvalsh(design.T @ design)
    return squares.min() > _SMALLEST_SINGULAR_VALUE**2 * squares.max()


def least_squares(design: Array, values: Array) -> Array:
    """The coefficients c that minimise |design c - values|."""
    coefficients, *_ = np.linalg.lstsq(design, values, rcond=None)
    return coefficients
