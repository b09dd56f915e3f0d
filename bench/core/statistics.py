"""Measures of spread that outliers hardly move."""

import numpy as np
from numpy.typing import ArrayLike

from bench.core.arrays import as_floats
from bench.core.errors import InputError

MAD_TO_SIGMA = 1.4826
"""A Gaussian's standard deviation over its median absolute deviation."""


def robust_sigma(values: ArrayLike, centre: float | None = None, *, positive: bool = True) -> float:
    """The standard deviation that the median absolute deviation implies.

    It is 1.4826 median(|values - centre|), which for Gaussian values is their sigma.

    Parameters
    ----------
    values : array_like
        Finite numbers, of any shape.
    centre : float, optional
        What the deviations are measured from; by default the values' median.
    positive : bool
        Whether the result must be fit to divide by. Where over half of the values equal the
        centre, it is then their standard deviation; if all are equal, their size; and for
        zeros, 1.

    Returns
    -------
    float
        In the units of the values.

    Raises
    ------
    InputError
        If there are no values, or one is not finite.

    Examples
    --------
    >>> robust_sigma([1, 2, 3, 4, 1000])
    1.4826
    """
    numbers = as_floats(values, "values").ravel()
    if not numbers.size or not np.isfinite(numbers).all():
        raise InputError("a robust sigma needs at least one value, and all must be finite")
    if centre is None:
        centre = float(np.median(numbers))
    deviations = numbers - centre
    sigma = float(MAD_TO_SIGMA * np.median(np.abs(deviations)))
    if sigma or not positive:
        return sigma
    if np.ptp(numbers):
        return float(numbers.std())
    return float(abs(numbers[0])) or 1.0
