"""Statistics of measured minus predicted values, for any columns, and of their stated errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.tracks.answers import Answer
from bench.tracks.stated_errors import SIGMAS_OF_95_PERCENT, gaussian_crps


class Statistic(NamedTuple):
    """One statistic's mean in each column, and the units in which the columns are combined."""

    means: Array
    units: Array | float


def statistics(measured: Array, answer: Answer, scatter: Array) -> dict[str, Statistic]:
    """From (m, k) measured values, NaN where missing, and each column's typical scatter."""
    residual = measured - answer["values"]
    terms: dict[str, tuple[Array, Array | float]] = {
        "MSE": (residual**2, scatter**2),
        "MAE": (np.abs(residual), scatter),
        "ME": (residual, scatter),
    }
    if "std" in answer:
        std = answer["std"]
        covered = np.abs(residual) <= SIGMAS_OF_95_PERCENT * std
        terms["MSDR"] = (residual / std) ** 2, 1.0
        terms["crps"] = gaussian_crps(residual, std), scatter
        terms["coverage95"] = np.where(np.isnan(residual), np.nan, covered), 1.0
    return {name: Statistic(_column_means(term), unit) for name, (term, unit) in terms.items()}


def over_columns(found: dict[str, Statistic]) -> dict[str, float]:
    """Each statistic's mean over the columns that have it."""
    return {name: float(_column_means(means / units)) for name, (means, units) in found.items()}


def by_column(found: dict[str, Statistic], columns: Sequence[str]) -> dict[str, float]:
    """Each statistic of each column, as `MSE_e1`, in that column's own units."""
    return {
        f"{name}_{column}": mean
        for name, statistic in found.items()
        for column, mean in zip(columns, statistic.means, strict=True)
    }


def _column_means(terms: Array) -> Array:
    return np.nansum(terms, axis=0) / (~np.isnan(terms)).sum(axis=0)
