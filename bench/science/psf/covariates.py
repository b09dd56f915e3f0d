"""The part of the stars' values that follows their own properties, such as brightness or colour.

It is estimated from how each star differs from its neighbours, in its values and in its covariates
alike (Speckman 1988). The field drops out of that, so any interpolator can take the rest.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.statistics import robust_sigma

_KNOTS = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
"""The effect is a bent line in a star's rank, which may bend at these."""
_NEIGHBOURS = 12
_ROUNDS = 3
_CLIPPED_SIGMAS = 4.0
_PENALTIES = np.geomspace(1e-5, 1e2, 15)
"""On the bends, relative to the number of stars."""
_SLOPE_PENALTY = 1e-2
"""Relative to that on the bends."""
_MOST_QUANTILES = 200


@dataclass(frozen=True)
class Effects:
    """A smooth function of each covariate's rank, for each column, which is 0 on average.

    Beyond the stars' range of a covariate it stays level. A missing covariate has no effect.
    """

    quantiles: Array
    """(points, covariates)."""
    centres: Array
    """(terms,): the mean of each over the stars."""
    slopes: Array
    """(terms, columns)."""

    @classmethod
    def fitted(cls, positions: Array, values: Array, covariates: Array) -> Self:
        """From (n, 2) positions, (n, k) values and (n, c) covariates, any of which may be NaN."""
        shares = np.linspace(0, 1, _MOST_QUANTILES)
        known = [own[np.isfinite(own)] for own in covariates.T]
        quantiles = np.column_stack(
            [np.quantile(own if len(own) else [0], shares) for own in known]
        )
        terms = _terms(covariates, quantiles)
        centres = np.nansum(terms, axis=0) / np.maximum(np.isfinite(terms).sum(axis=0), 1)
        terms = np.nan_to_num(terms - centres)
        slopes = []
        for column in values.T:
            rows = np.isfinite(column)
            slopes.append(_slopes(positions[rows], column[rows], terms[rows]))
        return cls(quantiles, centres, np.column_stack(slopes))

    def at(self, covariates: Array) -> Array:
        """(m, k): what (m, c) covariates add to the values."""
        return np.nan_to_num(_terms(covariates, self.quantiles) - self.centres) @ self.slopes


def _terms(covariates: Array, quantiles: Array) -> Array:
    """For each covariate its rank, and a bend at each knot."""
    shares = np.linspace(0, 1, len(quantiles))
    terms = []
    for own, steps in zip(covariates.T, quantiles.T, strict=True):
        # Equal values, as of a covariate with a few classes, share the middle of their ranks.
        levels, level_of = np.unique(steps, return_inverse=True)
        ranks = np.interp(own, levels, np.bincount(level_of, shares) / np.bincount(level_of))
        ranks = np.where(np.isfinite(own), ranks, np.nan)[:, None]
        terms += [ranks, np.maximum(np.where(_KNOTS < 0.5, _KNOTS - ranks, ranks - _KNOTS), 0)]
    return np.hstack(terms)


def _slopes(positions: Array, values: Array, terms: Array) -> Array:
    slopes = np.zeros(terms.shape[1])
    if len(values) < 4:
        return slopes
    _, near = scipy.spatial.KDTree(positions).query(positions, min(_NEIGHBOURS + 1, len(values)))
    others = near[:, 1:]
    for _ in range(_ROUNDS):
        rest = values - terms @ slopes
        misses = rest - np.median(rest[others], axis=1)
        kept = np.abs(misses - np.median(misses)) <= _CLIPPED_SIGMAS * robust_sigma(misses)
        shares = kept[others] / np.maximum(kept[others].sum(axis=1, keepdims=True), 1)
        kept &= shares.any(axis=1)
        table = np.column_stack([terms, values])
        differences = (table - np.einsum("nj,njt->nt", shares, table[others]))[kept]
        if not kept.any():
            break
        slopes = _ridge(differences[:, :-1], differences[:, -1])
    return slopes


def _ridge(design: Array, values: Array) -> Array:
    """With the penalty of the greatest marginal likelihood."""
    is_slope = np.arange(design.shape[1]) % (len(_KNOTS) + 1) == 0
    scales = np.where(is_slope, _SLOPE_PENALTY, 1.0) ** -0.5
    left, singular, right = np.linalg.svd(design * scales, full_matrices=False)
    projected = left.T @ values
    ratios = singular**2 / (len(values) * _PENALTIES[:, None])
    unexplained = values @ values - (ratios / (1 + ratios)) @ projected**2
    costs = len(values) * np.log(np.maximum(unexplained, 1e-300)) + np.log1p(ratios).sum(axis=1)
    penalty = len(values) * _PENALTIES[np.argmin(costs)]
    return scales * (right.T @ (singular / (singular**2 + penalty) * projected))
