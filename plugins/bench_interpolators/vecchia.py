"""The likelihood of a trend, a von Karman field and noise, in time linear in the stars.

The values are y = T c + f + n: the trend's terms T times coefficients c, the field f, and noise n.

1. Vecchia's approximation predicts each star from a few of its nearest predecessors in a random
   order. The misses, over their standard deviations, are independent and of unit variance. That
   whitens f + n, and the same weights are applied to T (`Likelihood._whiten`).
2. What is left is linear regression with a Gaussian prior on c. So c is integrated out, and the
   overall variance set to its best value, in closed form (`Likelihood._marginalise`).
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from bench import Array
from bench_interpolators.hyperparameters import Hyperparameters, best_guess, descend
from bench_interpolators.local import solve_local
from bench_interpolators.neighbours import Neighbours

_MOST_PREDECESSORS = 40
_FIRST_BLOCK_STARS = 128
_MOST_SEARCH_STARS = 2400
"""The search for the hyperparameters sums the likelihood over no more stars than this."""
_REMEMBERED_WHITENINGS = 8
"""Enough for a point of the search and all its finite differences."""
_IGNORED_VARIANCE = 1e30
"""A star with this much noise gets no weight."""
_JITTER = 1e-13
"""Relative to the diagonal; keeps the trend's precision positive definite under rounding."""
_LEAST_UNEXPLAINED_SHARE = 1e-11
"""Of the sum of squares. Less is rounding error, as where the trend fits exactly."""
_TINY = 1e-200


@dataclass(frozen=True)
class StarNoise:
    """What is known of each star's noise in one column.

    Parameters
    ----------
    squared_errors : (n,) array
        The stated errors over their median, squared.
    inflation : (n,) array
        A factor on each variance, above 1 for a star that its neighbours predict badly.
    outliers : (n,) bool array
        The stars that are left out.
    """

    squared_errors: Array
    inflation: Array
    outliers: Array

    def nominal_variances(self, hyper: Hyperparameters) -> Array:
        """The variances that the errors alone imply."""
        return self.squared_errors**hyper.error_power

    def variances(self, hyper: Hyperparameters) -> Array:
        """The variances with which the stars are weighted."""
        inflated = self.nominal_variances(hyper) * self.inflation
        return np.where(self.outliers, _IGNORED_VARIANCE, inflated)


@dataclass(frozen=True)
class Trend:
    """The posterior of the trend, for given hyperparameters.

    Parameters
    ----------
    coefficients : (terms,) array
        Their posterior mean.
    covariance : (terms, terms) array
        Of the coefficients, relative to `noise_variance`.
    noise_variance : float
        Of a typical star, in the values' units squared. It scales every relative variance.
    cost : float
        Minus the log likelihood, up to a constant.
    """

    coefficients: Array
    covariance: Array
    noise_variance: float
    cost: float


@dataclass(frozen=True)
class _Whitened:
    """All that the regression needs of the whitened terms T and values y."""

    terms_by_terms: Array
    terms_by_values: Array
    sum_of_squares: float
    log_determinant: float
    stars: int


class Likelihood:
    """The likelihood of one column's values, as a function of the hyperparameters.

    Parameters
    ----------
    positions : (n, 2) array
        In star spacings, and in random order.
    earlier : (n, p) int array
        The result of `predecessors(positions)`.
    design : (n, terms) array
        The trend's terms at the stars.
    degrees : (terms,) int array
        The total degree of each term.
    values : (n,) array
        The measurements.
    noise : StarNoise
        Their relative noise.
    """

    def __init__(
        self,
        *,
        positions: Array,
        earlier: Array,
        design: Array,
        degrees: Array,
        values: Array,
        noise: StarNoise,
    ) -> None:
        self._positions = _with_stand_in(positions)
        self._table = _with_stand_in(np.column_stack([design, values]))
        self._earlier = earlier
        self._degrees = degrees
        self._noise = noise
        self._kept = np.flatnonzero(~noise.outliers)

    def trend(self, hyper: Hyperparameters) -> Trend:
        """The posterior of the trend from all stars but the outliers."""
        whitened = self._whiten(hyper, self._kept, _MOST_PREDECESSORS)
        return self._marginalise(hyper, whitened)

    def maximise(
        self, start: Hyperparameters | None, iterations: int, predecessor_count: int
    ) -> Hyperparameters:
        """A few steps uphill from `start`, or without one from the best of some guesses."""
        rows = _search_sample(self._kept)

        @functools.lru_cache(maxsize=_REMEMBERED_WHITENINGS)
        def whiten(hyper: Hyperparameters) -> _Whitened:
            return self._whiten(hyper, rows, predecessor_count)

        def cost(hyper: Hyperparameters) -> float:
            # Whitening is the slow part, and trials that differ only in the trend can share it.
            field_and_noise = replace(hyper, log_trend_variance=0.0, trend_decay=0.0)
            trend = self._marginalise(hyper, whiten(field_and_noise))
            return trend.cost + hyper.prior_cost

        errors_vary = bool(np.ptp(self._noise.squared_errors))
        if start is None:
            start = best_guess(cost, errors_vary=errors_vary)
        return descend(cost, start, iterations, errors_vary=errors_vary)

    def _whiten(self, hyper: Hyperparameters, rows: Array, predecessor_count: int) -> _Whitened:
        """Predict the terms and values of the stars `rows` from their predecessors'."""
        stretched = self._positions @ hyper.stretch
        noise_variances = np.append(self._noise.variances(hyper), _IGNORED_VARIANCE)
        expected, field_variances = solve_local(
            stretched,
            self._table,
            noise_variances,
            targets=stretched[rows],
            neighbours=self._earlier[rows, :predecessor_count],
            function=hyper.field,
        )
        miss_variances = np.maximum(field_variances, 0) + noise_variances[rows]
        misses = np.subtract(expected, self._table[rows], out=expected)
        misses *= (miss_variances**-0.5)[:, None]

        # The table's last column is the values.
        products = misses.T @ misses
        return _Whitened(
            terms_by_terms=products[:-1, :-1],
            terms_by_values=products[:-1, -1],
            sum_of_squares=products[-1, -1],
            log_determinant=float(np.log(miss_variances).sum()),
            stars=len(rows),
        )

    def _marginalise(self, hyper: Hyperparameters, white: _Whitened) -> Trend:
        """Integrate out the coefficients, and take the most likely noise variance."""
        # With each coefficient in units of its prior sigma, S, the precision is 1 + S T'T S = L L'.
        prior_sigmas = np.sqrt(hyper.trend_variances(self._degrees))
        precision = white.terms_by_terms * np.outer(prior_sigmas, prior_sigmas)
        diagonal = precision.diagonal()
        np.fill_diagonal(precision, diagonal + (1 + _JITTER * diagonal))
        root, _ = lapack.dpotrf(precision, lower=True)
        inverse_root, _ = lapack.dtrtri(root, lower=True)

        # With R = L^-1 S, the coefficients have the covariance R'R and the mean R'R T'y.
        covariance_root = inverse_root * prior_sigmas
        explained = covariance_root @ white.terms_by_values
        unexplained = white.sum_of_squares - explained @ explained
        least_unexplained = _LEAST_UNEXPLAINED_SHARE * white.sum_of_squares + _TINY
        noise_variance = max(unexplained, least_unexplained) / white.stars

        misfit_cost = 0.5 * (white.stars * np.log(noise_variance) + white.log_determinant)
        # Occam's factor: the price of the freedom that the prior gives the trend.
        freedom_cost = np.log(root.diagonal()).sum()
        return Trend(
            coefficients=covariance_root.T @ explained,
            covariance=covariance_root.T @ covariance_root,
            noise_variance=noise_variance,
            cost=misfit_cost + freedom_cost,
        )


def predecessors(positions: Array) -> Array:
    """The indices of each star's nearest earlier stars, nearest first.

    Where a star has too few, the index one past the last star stands in.
    """
    total = len(positions)
    stand_in = total
    width = min(_MOST_PREDECESSORS, total - 1)
    found = np.full((total, width), stand_in)
    start = 0
    while start < total:
        # A block adds half as many stars as came before, so most of a star's neighbours among them
        # all are earlier, and twice the number wanted is enough. The first block tries every pair.
        stop = min(total, max(_FIRST_BLOCK_STARS, start * 3 // 2))
        candidates = stop if start == 0 else 2 * _MOST_PREDECESSORS
        block = np.arange(start, stop)
        search = Neighbours(positions[:stop])
        for rows, _, near in search.batches(positions[start:stop], candidates):
            stars = block[rows]
            is_earlier = near < stars[:, None]
            earlier = np.where(is_earlier, near, stand_in)
            earlier_first = np.argsort(~is_earlier, axis=1, kind="stable")
            found[stars] = np.take_along_axis(earlier, earlier_first[:, :width], axis=1)
        start = stop
    return found


def _with_stand_in(table: Array) -> Array:
    """The table with a last row of zeros, for the star that stands in for missing predecessors."""
    zeros = np.zeros(table.shape[1])
    return np.ascontiguousarray(np.vstack([table, zeros]))


def _search_sample(rows: Array) -> Array:
    """The first stars, which fix the large scales, and some others, which fix the small."""
    if len(rows) <= _MOST_SEARCH_STARS:
        return rows
    half = _MOST_SEARCH_STARS // 2
    others = np.linspace(half, len(rows) - 1, half).astype(int)
    return np.concatenate([rows[:half], rows[others]])
