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
        Whether the result must be fit to divide by, also where over half of the values equal the
        centre. It is then their mean distance from a given `centre`, or else their standard
        deviation; failing that their size, and for zeros 1.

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
    middle = np.median(numbers) if centre is None else centre
    distances = np.abs(numbers - middle)
    sigma = float(MAD_TO_SIGMA * np.median(distances))
    if sigma or not positive:
        return sigma
    if centre is not None and distances.any():
        return float(distances.mean())
    if np.ptp(numbers):
        return float(numbers.std())
    return float(abs(numbers[0])) or 1.0
