"""`gp`: a polynomial trend, an anisotropic Gaussian process on two scales, and heavy-tailed noise.

This file holds the order of the steps. The steps themselves are in:

- `hyperparameters` and `mixture`: the model's numbers, and the covariance that they stand for;
- `vecchia` and `conditionals`: their likelihood and its derivatives, and the trend;
- `fisher_search`: the search for them;
- `layout`: the geometry that all columns share;
- `column`: one column's fit, cross-check and prediction;
- `cells` and `weighting`: each target's neighbours, and their weights;
- `roughness`: how the field's variance changes from place to place;
- `robust`: the weights, outliers and biases that follow from the cross-checks.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from bench import Array
from bench_interpolators.base import CentredStars, Interpolator, Model, require
from bench_interpolators.credit import OURS
from bench_interpolators.gp.column import Column, ColumnFit
from bench_interpolators.gp.fisher_search import Effort
from bench_interpolators.gp.layout import USUAL_PREDECESSORS, Layout
from bench_interpolators.gp.robust import faintness_from_errors, reweigh
from bench_interpolators.local.system import require_neighbours
from bench_interpolators.outliers import require_clip

_HIGHEST_DEGREE = 14
_FEWEST_STARS_TO_JUDGE = 25
"""Among fewer stars an outlier cannot be told from the field."""
# Rough and cheap first, while the stars' weights are still unsettled.
_FIRST_FIT = Effort(steps=4, predecessors=6)
_FEWEST_STEPS = 2
_MOST_STEPS = 8
_STARS_PER_STEP = 2500
"""A step costs no more for many stars, whose wider range of scales takes more steps to fit."""
_SMOOTH_FIT = Effort(_MOST_STEPS, predecessors=24)
_SMOOTH_LOG_VARIANCE = 1.5
"""Over the noise's, of a wide field that also outweighs the fine one."""


@dataclass
class GaussianProcess(Interpolator):
    """Trend plus turbulence on two scales plus noise; tunes itself, and resists outliers.

    For each column it fits the turbulence's lengths, strengths, stretch and roughness, the trend's
    smoothness and the noise. `errors` need only be right in proportion. A star that its neighbours
    predict badly gets less weight in all columns, and a gross outlier none.

    Parameters
    ----------
    neighbours : int
        The number of stars from which each position is predicted, from 1 to 1000. They are the
        nearest to the middle of a small cell, whose positions share them.
    degree : int
        The total degree of the trend, from 0 to 14. With n stars it is at most sqrt(n / 2).
    robust : bool
        Whether to reweigh the stars, leave out those that are off by more than 5 sigma, and take
        out any bias that follows a star's faintness. It has no effect on fewer than 25 stars.
    std : {"star", "field"}
        What `predict_std` gives: the scatter of a typical new star about the prediction, or the
        uncertainty of the field alone.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.

    Notes
    -----
    Each column is modelled as trend + field + noise.

    - The trend is a sum of Legendre polynomials, whose coefficients have a Gaussian prior with a
      variance that falls exponentially with the degree.
    - The field is the sum of two, each with a Matern covariance in proportion to x^nu K_nu(x).
      Here x = r / l for its own length l, and the distance r is measured in a stretched plane. The
      smoothness nu is fitted, with a prior around the 5/6 of von Karman turbulence.
    - The noise variance is in proportion to a fitted power of the errors. With `robust` the noise
      follows Student's t, with one scale for each star.
    - Where the stars show the field to be rougher in some places, its stated variance follows.

    The likelihood is maximised by Fisher scoring, in Vecchia's approximation, in time linear in the
    number of stars.
    """

    about = OURS | {"paper": "Vecchia (1988), J. R. Stat. Soc. B 50, 297"}

    neighbours: int = 64
    degree: int = 8
    robust: bool = True
    std: Literal["star", "field"] = "star"
    clip: float = 0.0

    search_space: ClassVar = {"degree": [2, 5, 8, 11], "neighbours": [64, 128]}

    def __post_init__(self) -> None:
        require_neighbours(self.neighbours)
        require(0 <= self.degree <= _HIGHEST_DEGREE, f"degree must be from 0 to {_HIGHEST_DEGREE}")
        require(self.std in ("star", "field"), "std must be star or field")
        require_clip(self.clip)

    def predict_std(self, positions: ArrayLike) -> Array:
        """The standard deviation of a new star, or of the field, about the prediction.

        Parameters
        ----------
        positions : (m, 2) array_like
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) or (m,) array
            In the values' units. The parameter `std` says whether it includes a star's noise.

        Raises
        ------
        InputError
            Before `fit`, or if the positions are not finite or of another shape.
        """
        return self._evaluate(positions).std.copy()

    def _model(self, stars: CentredStars) -> Model:
        count = len(stars.positions)
        robust = self.robust and count >= _FEWEST_STARS_TO_JUDGE
        errors = np.ones_like(stars.values) if stars.errors is None else stars.errors

        # Vecchia's approximation needs a random order. A fixed seed makes the fit repeatable.
        order = np.random.default_rng(0).permutation(count)
        layout = Layout(stars.positions[order], self.degree)
        values, errors = stars.values[order], errors[order]

        varying = np.flatnonzero(np.ptp(values, axis=0))
        columns = [Column.of(layout, values[:, index], errors[:, index]) for index in varying]
        fits = _fit_columns(columns, faintness_from_errors(errors), robust=robust)
        predictors = [_Predictor(fit, robust=robust) for fit in fits]

        def predict(positions: Array) -> tuple[Array, Array]:
            # A constant column keeps the value that any star has, and no variance.
            means = np.tile(stars.values[0], (len(positions), 1))
            variances = np.zeros_like(means)
            for index, predictor in zip(varying, predictors, strict=True):
                means[:, index], variances[:, index] = predictor.predict(positions, self.neighbours)
                if self.std == "star":
                    variances[:, index] += predictor.star_variance()
            return means, variances

        return predict


def _fit_columns(
    columns: list[Column], faintness: Array | None, *, robust: bool
) -> list[ColumnFit]:
    """Fit each column roughly and then well, and if `robust` reweigh the stars in between."""
    if not columns:
        return []
    if robust:
        columns = [column.without_gross_outliers() for column in columns]
    fits = [column.fit(_FIRST_FIT) for column in columns]
    steps = int(np.clip(len(columns[0].values) / _STARS_PER_STEP, _FEWEST_STEPS, _MOST_STEPS))
    refits = [Effort(steps, USUAL_PREDECESSORS)]
    if any(map(_is_smooth, fits)):
        # The rough fit is then far off, and would take good stars at the edges for outliers.
        fits = _refitted(columns, fits, _SMOOTH_FIT)
        refits = [_SMOOTH_FIT, _SMOOTH_FIT]
    for effort in refits:
        fits = _refitted(reweigh(fits, faintness) if robust else columns, fits, effort)
    return fits


def _is_smooth(fit: ColumnFit) -> bool:
    """Whether a star's few nearest neighbours fail to tell all that the others would."""
    return fit.hyper.log_wide_variance > max(_SMOOTH_LOG_VARIANCE, fit.hyper.log_variance)


def _refitted(columns: list[Column], fits: list[ColumnFit], effort: Effort) -> list[ColumnFit]:
    return [column.fit(effort, fit.hyper) for column, fit in zip(columns, fits, strict=True)]


class _Predictor:
    """A column's final fit, as a prediction for an average star in the measurements' units."""

    def __init__(self, fit: ColumnFit, *, robust: bool) -> None:
        self._fit = fit
        if robust:
            # Weights that favour bright, well-behaved stars shift the mean where the scatter is
            # skewed, so both the mean and the noise are measured from the misses.
            check = fit.cross_check
            self._offset = check.offset
            self._noise_variance = check.noise_variance
        else:
            self._offset = 0.0
            self._noise_variance = fit.modelled_noise_variance()

    def predict(self, positions: Array, neighbours: int) -> tuple[Array, Array]:
        """The field's values and variances."""
        column, trend = self._fit.column, self._fit.trend
        scaled_means, relative_variances = self._fit.predict(positions, neighbours)
        means = column.level + column.unit * (scaled_means + self._offset)
        variances = column.unit**2 * trend.noise_variance * relative_variances
        return means, variances

    def star_variance(self) -> float:
        """The noise variance of an ordinary star."""
        return self._fit.column.unit**2 * self._noise_variance
