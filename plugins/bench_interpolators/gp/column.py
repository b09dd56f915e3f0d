"""One column of `gp`: its data, its fit, the check of each star, and the prediction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bench import Array, robust_sigma
from bench_interpolators.gp.cells import shared_neighbours
from bench_interpolators.gp.fisher_search import Effort, maximise
from bench_interpolators.gp.hyperparameters import Hyperparameters
from bench_interpolators.gp.layout import Layout
from bench_interpolators.gp.roughness import Roughness
from bench_interpolators.gp.vecchia import Likelihood, StarNoise, Trend
from bench_interpolators.gp.weighting import Known, weighted
from bench_interpolators.local.neighbours import Neighbours

OUTLIER_SIGMAS = 5.0
_FIRST_CUT_SIGMAS = 2 * OUTLIER_SIGMAS
_FIRST_CUT_NEIGHBOURS = 8
_SQUARED_ERROR_LIMITS = (1e-4, 1e8)
"""Relative to the median, so that a wrong error cannot make one star count for all."""


@dataclass(frozen=True)
class Column:
    """One measured quantity at the stars, and the current opinion of each star.

    Parameters
    ----------
    layout : Layout
        Where the stars are.
    level, unit : float
        The median and the robust scatter of the measurements.
    values : (n,) array
        The measurements less `level`, over `unit`.
    noise : StarNoise
        How much each star is trusted.
    bias : (n,) array
        The part of `values` that is due to a star's faintness rather than its position.
    """

    layout: Layout
    level: float
    unit: float
    values: Array
    noise: StarNoise
    bias: Array

    @classmethod
    def of(cls, layout: Layout, measurements: Array, errors: Array) -> Self:
        """A column in which every star is trusted as far as its error says."""
        count = len(measurements)
        level = np.median(measurements)
        unit = robust_sigma(measurements - level, centre=0)
        relative_errors = errors / np.median(errors)
        noise = StarNoise(
            squared_errors=np.clip(relative_errors**2, *_SQUARED_ERROR_LIMITS),
            inflation=np.ones(count),
            outliers=np.zeros(count, bool),
        )
        values = (measurements - level) / unit
        return cls(layout, level, unit, values, noise, bias=np.zeros(count))

    def without_gross_outliers(self) -> Self:
        """A first, generous cut against the neighbours' median, so that the first fit is sane."""
        near = self.layout.others[:, :_FIRST_CUT_NEIGHBOURS]
        residuals = self.values - np.median(self.values[near], axis=1)
        outliers = np.abs(residuals) > _FIRST_CUT_SIGMAS * robust_sigma(residuals, centre=0)
        return replace(self, noise=replace(self.noise, outliers=outliers))

    def fit(self, effort: Effort, start: Hyperparameters | None = None) -> "ColumnFit":
        """Improve on the hyperparameters `start`, and fit the trend with them; or guess both."""
        layout = self.layout
        unbiased = self.values - self.bias
        likelihood = Likelihood(
            positions=layout.positions,
            earlier=layout.earlier(effort.predecessors),
            widths=layout.widths,
            design=layout.design,
            degrees=layout.degrees,
            values=unbiased,
            noise=self.noise,
        )
        hyper, trend = maximise(likelihood, start, effort)
        if start and not likelihood.searches_all_stars:
            of_all = likelihood.whiten(hyper, effort.predecessors, all_stars=True)
            trend = likelihood.marginalise(hyper, of_all)
        residuals = unbiased - layout.design @ trend.coefficients
        return ColumnFit(self, hyper, trend, residuals)


@dataclass(frozen=True)
class CrossCheck:
    """How well each star is predicted from the others, in the column's unit.

    Parameters
    ----------
    misses : (n,) array
        The star's value, with its bias left in, less the prediction.
    ordinary : (n,) bool array
        Whether the miss is within `OUTLIER_SIGMAS` of the median.
    chi2 : (n,) array
        The squared miss, without the bias and about the median, over its expected variance.
    offset : float
        The mean miss of the ordinary stars.
    noise_variance : float
        The variance of their misses, less what the uncertainty of the field explains.
    """

    misses: Array
    ordinary: Array
    chi2: Array
    offset: float
    noise_variance: float


@dataclass(frozen=True)
class ColumnFit:
    """A column with its hyperparameters, its trend, and the residuals: field plus noise."""

    column: Column
    hyper: Hyperparameters
    trend: Trend
    residuals: Array

    @cached_property
    def cross_check(self) -> CrossCheck:
        """Predict each star from its neighbours, leaving the star itself out."""
        column, hyper = self.column, self.hyper
        stretched = column.layout.positions @ hyper.stretch
        stars = Known(stretched, column.noise.variances(hyper), self.residuals[:, None])
        field = hyper.field(column.layout.widths)
        expected, field_variances = weighted(stars, field, stretched, column.layout.others)
        unbiased_misses = self.residuals - expected.ravel()
        deviations = unbiased_misses - np.median(unbiased_misses)
        ordinary = np.abs(deviations) <= OUTLIER_SIGMAS * robust_sigma(deviations, centre=0)

        miss_variances = field_variances + column.noise.nominal_variances(hyper)
        chi2 = deviations**2 / self.trend.noise_variance / miss_variances

        misses = unbiased_misses + column.bias
        field_variance = field_variances[ordinary].mean() * self.trend.noise_variance
        noise_variance = max(misses[ordinary].var() - field_variance, 0)
        return CrossCheck(misses, ordinary, chi2, misses[ordinary].mean(), noise_variance)

    def modelled_noise_variance(self) -> float:
        """The mean noise variance of the stars that were kept, in the column's unit squared."""
        noise = self.column.noise
        relative_variances = noise.variances(self.hyper)[~noise.outliers]
        return relative_variances.mean() * self.trend.noise_variance

    def predict(self, positions: Array, neighbours: int) -> tuple[Array, Array]:
        """Trend plus field, in the column's unit, and its variance relative to the noise's."""
        layout, noise = self.column.layout, self.column.noise
        kept = ~noise.outliers
        search = Neighbours(layout.positions[kept] @ self.hyper.stretch)
        targets = (positions / layout.spacing) @ self.hyper.stretch
        # The weights that interpolate the residuals are applied to the trend's terms too.
        table = np.column_stack([layout.design, self.residuals])
        stars = Known(search.positions, noise.variances(self.hyper)[kept], table[kept])
        covariance = self.hyper.field(layout.widths)

        roughness = Roughness(self.cross_check.chi2, layout.others)
        numbers = np.flatnonzero(kept)

        means = np.empty(len(positions))
        variances = np.empty(len(positions))
        for rows, counts, near in shared_neighbours(search, targets, neighbours):
            interpolated, field_variances = weighted(stars, covariance, targets[rows], near, counts)
            interpolated_terms, field = interpolated[:, :-1], interpolated[:, -1]
            terms = layout.terms(positions[rows])
            means[rows] = terms @ self.trend.coefficients + field

            # An error in the trend counts only as far as the neighbours do not make up for it.
            terms -= interpolated_terms
            trend_variances = np.einsum("ij,ij->i", terms @ self.trend.covariance, terms)
            factors = np.repeat(roughness.factors(numbers[near]), counts)
            variances[rows] = factors * (field_variances + trend_variances)
        return means, variances
