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
_TAIL_STARS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 10, 13, 16, 21, 34, 55, 89])
"""And so many stars from either end, as a few bright stars may span most of a range of fluxes."""
_NEIGHBOURS = 12
_ROUNDS = 3
_CLIPPED_SIGMAS = 4.0
_ALIKE_STARS = 5
_NOISE_STARS = 11
_NOISE_SPREAD = 1.5
"""The noise of so few stars is only taken for greater than usual beyond this factor."""
_PENALTIES = np.geomspace(1e-5, 1e2, 15)
"""On the bends, relative to the number of stars."""
_SLOPE_SCALE = 10.0
_TAIL_SCALES = (0.0, 0.3, 3.0)
"""The prior size of the slope and of the tails' steps, relative to that of the bends."""
_TAIL_COST = 10.0
"""Twice the log odds against the tails having steps of their own."""


@dataclass(frozen=True)
class _Ranking:
    """One covariate as a rank from 0 to 1 among the stars."""

    levels: Array
    """Its distinct values, as logarithms if all are positive."""
    ranks: Array
    is_logarithmic: bool
    stars: int

    @classmethod
    def of(cls, covariate: Array) -> Self:
        known = covariate[np.isfinite(covariate)]
        levels, counts = np.unique(known if len(known) else [0.0], return_counts=True)
        # Equal values, as of a covariate with a few classes, share the middle of their ranks.
        ranks = (np.cumsum(counts) - (counts + 1) / 2) / max(len(known) - 1, 1)
        is_positive = bool(levels[0] > 0)
        return cls(np.log(levels) if is_positive else levels, ranks, is_positive, len(known))

    def rank(self, covariate: Array) -> Array:
        ranks = np.interp(self._level(covariate), self.levels, self.ranks)
        return np.where(np.isfinite(covariate), ranks, np.nan)

    def doubtful_ranks(self, covariate: Array) -> tuple[Array, Array, Array]:
        """Two ranks, and the factor that makes an error of the effect's change between them.

        Among the stars they are one star to either side. Beyond them, the effect may go on as it
        does over the last few.
        """
        ranks, levels = self.rank(covariate), self._level(covariate)
        step = 1 / max(self.stars, 1)
        low, high = np.maximum(ranks - step, 0), np.minimum(ranks + step, 1)
        factors = np.full(len(ranks), 0.5)
        few = min(_ALIKE_STARS, len(self.levels)) - 1
        for end, inner in ((0, few), (-1, -1 - few)):
            span = self.levels[end] - self.levels[inner]
            beyond = (levels - self.levels[end]) * span > 0
            low[beyond], high[beyond] = self.ranks[inner], self.ranks[end]
            factors[beyond] = (levels[beyond] - self.levels[end]) / span
        return low, high, factors

    def terms(self, ranks: Array) -> Array:
        """The rank, a bend at each knot, and a ramp between each two knots of the tails."""
        ranks = ranks[:, None]
        bends = np.maximum(np.where(_KNOTS < 0.5, _KNOTS - ranks, ranks - _KNOTS), 0)
        outer = np.append(0, self._tail_knots[:-1])[: len(self._tail_knots)]
        ramps = [
            np.clip((self._tail_knots - inward) / (self._tail_knots - outer), 0, 1)
            for inward in (ranks, 1 - ranks)
        ]
        return np.hstack([ranks, bends, *ramps])

    def scales(self, of_tails: float) -> Array:
        """The prior size of each term."""
        tails = np.full(2 * len(self._tail_knots), of_tails)
        return np.concatenate([[_SLOPE_SCALE], np.ones(len(_KNOTS)), tails])

    @property
    def _tail_knots(self) -> Array:
        knots = _TAIL_STARS / max(self.stars - 1, 1)
        return knots[knots < _KNOTS[0]]

    def _level(self, covariate: Array) -> Array:
        if not self.is_logarithmic:
            return covariate
        # What is not positive counts as far below the least.
        return np.log(np.maximum(covariate, np.exp(self.levels[0] - np.ptp(self.levels))))


@dataclass(frozen=True)
class Effects:
    """A smooth function of each covariate's rank, for each column, which is 0 on average.

    Beyond the stars' range of a covariate it stays level. A missing covariate has no effect.
    """

    rankings: list[_Ranking]
    centres: Array
    """(terms,): the mean of each over the stars."""
    slopes: Array
    """(terms, columns)."""

    @classmethod
    def fitted(cls, positions: Array, values: Array, covariates: Array) -> Self:
        """From (n, 2) positions, (n, k) values and (n, c) covariates, any of which may be NaN."""
        rankings = [_Ranking.of(own) for own in covariates.T]
        terms = _terms(rankings, _ranks(rankings, covariates))
        centres = np.nansum(terms, axis=0) / np.maximum(np.isfinite(terms).sum(axis=0), 1)
        terms = np.nan_to_num(terms - centres)
        priors = [np.hstack([each.scales(tail) for each in rankings]) for tail in _TAIL_SCALES]
        slopes = []
        for column in values.T:
            rows = np.isfinite(column)
            stars = positions[rows], column[rows], covariates[rows]
            slopes.append(_slopes(*stars, terms[rows], priors))
        return cls(rankings, centres, np.column_stack(slopes))

    def at(self, covariates: Array) -> Array:
        """(m, k): what (m, c) covariates add to the values."""
        return self._at_ranks(_ranks(self.rankings, covariates))

    def errors_at(self, covariates: Array) -> Array:
        """(m, k): how far that may be off, as few stars or none have such covariates."""
        ranks = _ranks(self.rankings, covariates)
        variances = np.zeros((len(covariates), self.slopes.shape[1]))
        for index, ranking in enumerate(self.rankings):
            *ends, factors = ranking.doubtful_ranks(covariates[:, index])
            low, high = (self._at_ranks([*ranks[:index], end, *ranks[index + 1 :]]) for end in ends)
            variances += ((high - low) * factors[:, None]) ** 2
        return np.sqrt(variances)

    def _at_ranks(self, ranks: list[Array]) -> Array:
        return np.nan_to_num(_terms(self.rankings, ranks) - self.centres) @ self.slopes


def _ranks(rankings: list[_Ranking], covariates: Array) -> list[Array]:
    return [ranking.rank(own) for ranking, own in zip(rankings, covariates.T, strict=True)]


def _terms(rankings: list[_Ranking], ranks: list[Array]) -> Array:
    return np.hstack([ranking.terms(own) for ranking, own in zip(rankings, ranks, strict=True)])


def _slopes(
    positions: Array, values: Array, covariates: Array, terms: Array, priors: list[Array]
) -> Array:
    slopes = np.zeros(terms.shape[1])
    if len(values) < 4:
        return slopes
    _, near = scipy.spatial.KDTree(positions).query(positions, min(_NEIGHBOURS + 1, len(values)))
    others = near[:, 1:]
    table = np.column_stack([terms, values])
    trust = _trust(values - np.median(values[others], axis=1), covariates)
    for _ in range(_ROUNDS):
        rest = values - terms @ slopes
        misses = rest - np.median(rest[others], axis=1)
        kept = _are_usual(misses, covariates, trust)
        shares = (kept * trust**2)[others]
        kept &= shares.any(axis=1)
        if not kept.any():
            break
        shares = shares[kept] / shares[kept].sum(axis=1, keepdims=True)
        expected = np.einsum("nj,njt->nt", shares, table[others[kept]])
        differences = (table[kept] - expected) * trust[kept, None]
        fits = [_ridge(differences[:, :-1], differences[:, -1], scales) for scales in priors]
        costs = [cost + _TAIL_COST * bool(n) for n, (_, cost) in enumerate(fits)]
        slopes, _ = fits[int(np.argmin(costs))]
    return slopes


def _trust(misses: Array, covariates: Array) -> Array:
    """The noise of most stars over that of the stars like each, and at most 1.

    The faintest stars scatter widely, and must not be taken for an effect. Their noise is how far
    each lies off the line between the next two in the covariate.
    """
    trust = np.ones(len(misses))
    for covariate in covariates.T:
        order = np.argsort(covariate, kind="stable")
        places, ordered = covariate[order], misses[order]
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(np.diff(places)[:-1] / (places[2:] - places[:-2]), nan=0.5)
        line = ordered[:-2] + shares * (ordered[2:] - ordered[:-2])
        roughness = np.abs(ordered[1:-1] - line)
        noise = scipy.ndimage.median_filter(roughness, _NOISE_STARS, mode="mirror")
        noise = np.pad(noise, 1, mode="edge")
        usual = _NOISE_SPREAD * np.median(roughness)
        if usual > 0:
            trust[order] = np.minimum(trust[order], usual / np.maximum(noise, usual))
    return trust


def _are_usual(misses: Array, covariates: Array, trust: Array) -> Array:
    """Whether each star misses its neighbours by little, or else as stars like it do."""
    limit = _CLIPPED_SIGMAS * robust_sigma(misses)
    misses = misses - np.median(misses)
    usual = np.abs(misses) <= limit
    for covariate in covariates.T:
        order = np.argsort(covariate, kind="stable")
        alike = scipy.ndimage.median_filter(misses[order], _ALIKE_STARS, mode="mirror")
        is_effect = np.abs(alike) * trust[order] > limit
        usual[order] |= is_effect & (np.abs(misses[order] - 1.5 * alike) < np.abs(alike))
    return usual


def _ridge(design: Array, values: Array, scales: Array) -> tuple[Array, float]:
    """With the penalty of the greatest marginal likelihood, and minus twice its logarithm."""
    left, singular, right = np.linalg.svd(design * scales, full_matrices=False)
    projected = left.T @ values
    ratios = singular**2 / (len(values) * _PENALTIES[:, None])
    unexplained = values @ values - (ratios / (1 + ratios)) @ projected**2
    costs = len(values) * np.log(np.maximum(unexplained, 1e-300)) + np.log1p(ratios).sum(axis=1)
    penalty = len(values) * _PENALTIES[np.argmin(costs)]
    slopes = scales * (right.T @ (singular / (singular**2 + penalty) * projected))
    return slopes, float(costs.min())
