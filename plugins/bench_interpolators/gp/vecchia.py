"""The likelihood of a trend, a field and noise, in time linear in the stars.

The values are y = T c + f + n: the trend's terms T times coefficients c, the field f, and noise n.

1. Vecchia's approximation predicts each star from a few of its nearest predecessors in a random
   order. The misses, over their standard deviations, are independent and of unit variance. That
   whitens f + n, and the same weights are applied to T (`Likelihood.whiten`).
2. What is left is linear regression with a Gaussian prior on c. So c is integrated out, and the
   overall variance set to its best value, in closed form (`Likelihood.marginalise`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bench import Array
from bench_interpolators.gp.conditionals import Conditionals, Stars, conditionals, weighted_slopes
from bench_interpolators.gp.hyperparameters import Hyperparameters
from bench_interpolators.gp.weighting import Known, weighted
from bench_interpolators.local.neighbours import Neighbours
from bench_simd import WIDTH

_FIRST_BLOCK_STARS = 48
_MOST_SEARCH_STARS = 2400
"""The search for the hyperparameters sums the likelihood over no more stars than this."""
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
class Whitened:
    """All that the regression needs of the whitened terms T and values y."""

    terms_by_terms: Array
    terms_by_values: Array
    sum_of_squares: float
    log_determinant: float
    stars: int


class Score(NamedTuple):
    """The gradient of the cost by some hyperparameters, and its expected second derivatives."""

    gradient: Array
    information: Array


@dataclass(frozen=True)
class Trial:
    """One whitening of the search, with what its score is made from."""

    whitened: Whitened
    found: Conditionals
    near: Array
    misses: Array
    """Of the table's columns, in their standard deviations."""


class Likelihood:
    """The likelihood of one column's values, as a function of the hyperparameters.

    Parameters
    ----------
    positions : (n, 2) array
        In star spacings, and in random order.
    earlier : (n, p) int array
        The result of `predecessors(positions)`.
    widths : array
        Those of the Gaussians of which the field is made, each half the last.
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
        widths: Array,
        design: Array,
        degrees: Array,
        values: Array,
        noise: StarNoise,
    ) -> None:
        self._positions = _with_stand_in(positions)
        self._terms = len(degrees)
        padding = np.zeros((len(values), -(self._terms + 1) % WIDTH))
        self._table = _with_stand_in(np.column_stack([design, values, padding]))
        self._earlier = earlier
        self._widths = widths
        self._degrees = degrees
        self._noise = noise
        self._kept = np.flatnonzero(~noise.outliers)
        self._searched = _search_sample(self._kept)

    @property
    def searches_all_stars(self) -> bool:
        """Whether a trial takes in all stars but the outliers."""
        return len(self._searched) == len(self._kept)

    def whiten(
        self, hyper: Hyperparameters, predecessor_count: int, *, all_stars: bool
    ) -> Whitened:
        """Predict the terms and values of the search's stars, or all, from their predecessors'."""
        rows = self._kept if all_stars else self._searched
        stretched = self._positions @ hyper.stretch
        noise_variances = np.append(self._noise.variances(hyper), _IGNORED_VARIANCE)
        expected, field_variances = weighted(
            Known(stretched, noise_variances, self._table),
            hyper.field(self._widths),
            stretched[rows],
            self._earlier[rows, :predecessor_count],
        )
        variances = field_variances + noise_variances[rows]
        return self._summed(self._misses(rows, expected, variances), variances)

    def trial(self, hyper: Hyperparameters, predecessor_count: int) -> Trial:
        """As `whiten` for the search's stars, at about thrice the cost, but with derivatives."""
        rows = self._searched
        near = np.column_stack([self._earlier[rows, :predecessor_count], rows])
        stand_in = len(self._positions) - 1
        near = np.vstack([near, np.full((-len(rows) % WIDTH, near.shape[1]), stand_in)])
        noise = self._noise.variances(hyper)
        noise_slopes = np.where(self._noise.outliers, 0, noise * np.log(self._noise.squared_errors))
        stars = Stars(
            positions=self._positions @ hyper.stretch,
            noise=np.append(noise, _IGNORED_VARIANCE),
            noise_slopes=np.append(noise_slopes, 0),
            table=self._table,
        )
        _, slopes = hyper.mixture(self._widths)
        found = conditionals(stars, near, hyper.field(self._widths), slopes)
        misses = self._misses(near[:, -1], found.expected, found.variances)
        return Trial(self._summed(misses, found.variances[: len(rows)]), found, near, misses)

    def local_score(self, trial: Trial, trend: Trend) -> Score:
        """By the parameters of the field and the noise, averaged over the trend's posterior."""
        terms = self._terms
        # The second moments of the combination of the table's columns that is the residual.
        residual = np.zeros(self._table.shape[1])
        residual[:terms] = -trend.coefficients
        residual[terms] = 1
        moments = np.outer(residual, residual) / trend.noise_variance
        moments[:terms, :terms] += trend.covariance

        found = trial.found
        pulls = trial.misses @ moments
        chi2 = np.einsum("ij,ij->i", pulls, trial.misses)
        slopes = found.variance_slopes.transpose(1, 0, 2).reshape(-1, len(chi2)) / found.variances
        pulls /= np.sqrt(found.variances)[:, None]
        gradient = slopes @ (1 - chi2) / 2 + weighted_slopes(found, self._table, trial.near, pulls)

        lower = found.information.sum(axis=-1)
        information = lower + np.tril(lower, -1).T + slopes @ slopes.T / 2
        # The overall variance follows every change, and takes up this much of it.
        shared = slopes.sum(axis=1)
        return Score(gradient, information - np.outer(shared, shared) / (2 * trial.whitened.stars))

    def trend_score(self, hyper: Hyperparameters, trend: Trend) -> Score:
        """By the two parameters of the trend's prior."""
        sigmas = np.sqrt(hyper.trend_variances(self._degrees))
        # How far the data, rather than the prior, fix the coefficients.
        fixed = np.eye(self._terms) - trend.covariance / np.outer(sigmas, sigmas)
        chi2 = (trend.coefficients / sigmas) ** 2 / trend.noise_variance
        is_free = self._degrees > 0
        slopes = np.array([is_free, (1 - self._degrees) * is_free], float)
        return Score(slopes @ (fixed.diagonal() - chi2) / 2, slopes @ fixed**2 @ slopes.T / 2)

    def _misses(self, rows: Array, expected: Array, variances: Array) -> Array:
        misses = np.subtract(expected, self._table[rows], out=expected)
        misses *= (variances**-0.5)[:, None]
        return misses

    def _summed(self, misses: Array, variances: Array) -> Whitened:
        terms = self._terms
        products = misses.T @ misses
        return Whitened(
            terms_by_terms=products[:terms, :terms],
            terms_by_values=products[:terms, terms],
            sum_of_squares=products[terms, terms],
            log_determinant=float(np.log(variances).sum()),
            stars=len(variances),
        )

    def marginalise(self, hyper: Hyperparameters, white: Whitened) -> Trend:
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


def predecessors(positions: Array, count: int) -> Array:
    """The indices of each star's nearest earlier stars, nearest first.

    Where a star has too few, the index one past the last star stands in.
    """
    total = len(positions)
    stand_in = total
    width = min(count, total - 1)
    found = np.full((total, width), stand_in)
    start = 0
    while start < total:
        # A block adds half as many stars as came before, so most of a star's neighbours among them
        # all are earlier, and twice the number wanted is enough. The first block tries every pair.
        stop = min(total, max(_FIRST_BLOCK_STARS, start * 3 // 2))
        candidates = stop if start == 0 else 2 * count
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
