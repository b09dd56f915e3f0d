"""Polynomials over the field, of as high a degree as some stars can fix."""

import numpy as np

from bench.core.arrays import Array

_STARS_PER_TERM = 8
_POWERS = [(i, degree - i) for degree in range(5) for i in range(degree + 1)]
_TERM_COUNTS = (1, 3, 6, 10, 15)
"""Of the degrees 0 to 4."""


def surface(positions: Array, values: Array, members: Array, others: Array | None = None) -> Array:
    """At every position, the least-squares polynomial of the `members`' values.

    `others` has further columns on which the values depend linearly, and NaN where unknown.
    """
    extent = np.ptp(positions, axis=0).max() or 1.0
    x, y = ((positions - positions[members].mean(axis=0)) / extent).T
    count = terms_for(members.sum())
    terms = np.column_stack([x**i * y**j for i, j in _POWERS[:count]])
    if others is not None and count > 1:
        terms = np.hstack([terms, np.nan_to_num(others - np.nanmean(others, axis=0))])
    coefficients, *_ = np.linalg.lstsq(terms[members], values[members], rcond=None)
    return terms @ coefficients


def terms_for(stars: int) -> int:
    """The number of terms in the polynomial of so many stars."""
    return max(n for n in _TERM_COUNTS if n == 1 or n * _STARS_PER_TERM <= stars)
