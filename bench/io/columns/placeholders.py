"""Rows that hold a pipeline's default in place of a measurement."""

import numpy as np

from bench.core.arrays import Array

CAUSE = "exactly the same values, which are a placeholder"
_ORDINARY_RANK = 10
_EXCESS = 10


def are_placeholders(values: Array) -> Array:
    """Whether each of some real or complex numbers is one that occurs far too often.

    Rounding, repeats and pixels make many values common. So each is held against the tenth
    commonest, and a column of fewer values has no placeholders.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(counts) < 2 * _ORDINARY_RANK:
        return np.zeros(len(values), bool)
    ordinary = np.partition(counts, -_ORDINARY_RANK)[-_ORDINARY_RANK]
    return np.isin(values, distinct[counts >= _EXCESS * ordinary])
