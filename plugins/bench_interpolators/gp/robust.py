"""What `gp` learns from checking each star against its neighbours: its weight, and its bias."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import special

from bench import Array
from bench_interpolators.gp.column import OUTLIER_SIGMAS, Column, ColumnFit, CrossCheck

_OUTLIER_CHI2 = OUTLIER_SIGMAS**2
_MEDIAN_TO_MEAN_CHI2 = 1.4826**2
"""For the square of a Gaussian variable."""
_LEAST_MEAN_CHI2 = 0.5
"""So that stars are not called outliers merely because most others are fitted exactly."""
_STUDENT_FREEDOMS = (5.0, 8.0, 15.0, 40.0, 1e3)
"""From heavy tails to all but Gaussian ones."""
_STUDENT_SCALES = np.geomspace(0.6, 1.3, 12)

_BIAS_KNOTS = np.linspace(0, 1, 6)[1:]
"""The bias is piecewise linear in a star's rank, with a piece for each fifth of the stars."""
_SHARING_NEIGHBOURS = 4
_MOST_SHARED_CORRELATION = 0.15


def faintness_from_errors(errors: Array) -> Array | None:
    """Each star's median log relative error over the columns; None if all errors are equal."""
    log_errors = np.log(errors / np.median(errors, axis=0))
    if not log_errors.any():
        return None
    return np.median(log_errors, axis=1)


def reweigh(fits: list[ColumnFit], faintness: Array | None) -> list[Column]:
    """The fits' columns, with new weights, outliers and biases for the next fit."""
    checks = [fit.cross_check for fit in fits]
    chi2 = np.array([check.chi2 for check in checks])
    mean_chi2 = _MEDIAN_TO_MEAN_CHI2 * np.median(chi2, axis=1, keepdims=True)
    chi2 /= np.maximum(mean_chi2, _LEAST_MEAN_CHI2)
    outliers = chi2 > _OUTLIER_CHI2
    inflation = _student_inflation(chi2, outliers)
    total_chi2 = chi2.sum(axis=0)

    columns = []
    for fit, check, own_chi2, own_outliers in zip(fits, checks, chi2, outliers, strict=True):
        measures = []
        if faintness is not None:
            measures.append(faintness)
        if len(fits) > 1:
            # A star that scatters in the other columns is likely to be faint.
            measures.append(total_chi2 - own_chi2)
        bias = _faintness_bias(fit.column, check, measures)
        noise = replace(fit.column.noise, inflation=inflation, outliers=own_outliers)
        columns.append(replace(fit.column, noise=noise, bias=bias))
    return columns


def _student_inflation(chi2: Array, outliers: Array) -> Array:
    """Each star's factor on its noise variance under Student's t, from (columns, stars) arrays."""
    # One factor serves all columns, as a faint star is noisy in every one.
    columns = len(chi2)
    star_chi2 = np.minimum(chi2, _OUTLIER_CHI2).sum(axis=0)
    ordinary_chi2 = star_chi2[~outliers.any(axis=0)]

    trials = itertools.product(_STUDENT_FREEDOMS, _STUDENT_SCALES)
    freedom, scale = max(trials, key=lambda trial: _student_fit(ordinary_chi2, columns, *trial))
    return (freedom + star_chi2 / scale) / (freedom + columns)


def _student_fit(chi2: Array, dimensions: int, freedom: float, scale: float) -> float:
    """The mean log density of a multivariate Student's t, up to a constant."""
    power = (freedom + dimensions) / 2
    log_norm = special.gammaln(power) - special.gammaln(freedom / 2)
    log_volume = dimensions / 2 * np.log(freedom * scale)
    log_tail = np.log1p(chi2 / (scale * freedom)).mean()
    return log_norm - log_volume - power * log_tail


def _faintness_bias(column: Column, check: CrossCheck, measures: list[Array]) -> Array:
    """The part of the misses that follows measures of how faint a star is, not where it is."""
    # Bright stars are measured smaller or larger than faint ones. Left in, that acts as noise.
    near = column.layout.others[:, :_SHARING_NEIGHBOURS]
    rankings = [_ranks(measure) for measure in measures]
    # A measure that neighbours share, such as an error in proportion to the value, is a part of
    # the field and must stay in it.
    rankings = [ranks for ranks in rankings if _is_unshared(ranks, near)]
    if not rankings:
        return column.bias

    ordinary = check.ordinary
    misses = check.misses[ordinary]
    ramps = np.hstack([np.maximum(_BIAS_KNOTS - ranks[:, None], 0) for ranks in rankings])
    ramps -= ramps[ordinary].mean(axis=0)
    slopes, *_ = np.linalg.lstsq(ramps[ordinary], misses, rcond=None)
    bias = ramps @ slopes

    # The Bayesian information criterion: k slopes must explain k ln(n) / n of the variance.
    chance_share = len(slopes) * np.log(len(misses)) / len(misses)
    if bias[ordinary].var() > chance_share * misses.var():
        return bias
    return np.zeros_like(bias)


def _ranks(measure: Array) -> Array:
    """Each star's place in order of the measure, from about 0 to 1, with a mean of one half."""
    shares = np.searchsorted(np.sort(measure), measure, side="right") / len(measure)
    return shares - shares.mean() + 0.5


def _is_unshared(ranks: Array, near: Array) -> bool:
    """Whether a star's rank is all but uncorrelated with those of its neighbours."""
    centred = ranks - 0.5
    covariance = np.mean(centred[near] * centred[:, None])
    return covariance < _MOST_SHARED_CORRELATION * ranks.var()
