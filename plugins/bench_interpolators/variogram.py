"""Experimental variograms, and the models of Table 7 of Gentile et al. (2013) fitted to them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bench import Array
from bench_interpolators.local import radial

MODELS = ("nugget", "spherical", "exponential", "gaussian", "power")
_SHAPES = {
    "nugget": radial.LINEAR,
    "spherical": radial.SPHERICAL,
    "exponential": radial.EXPONENTIAL,
    "gaussian": radial.GAUSSIAN,
    "power": radial.POWER,
}

_LAGS = 14
_REACH_QUANTILE = 0.9
"""The pairs beyond this quantile of the separations share one last lag."""
_PAIRS_FOR_QUANTILE = 2000
_FEWEST_PAIRS = 100

_RANGES = np.geomspace(0.1, 20, 32)
"""In units of the last lag."""
_EXPONENTS = np.linspace(0.1, 1.9, 19)
_GAUSSIAN_NUGGET = 0.3
"""At least this share of the first lag's semivariance: without it the model overshoots wildly."""
_LEAST_SEMIVARIANCE = 1e-6
"""Relative to the largest; caps the weight of a lag."""
_FLAT_SHAPE = 1e-12
"""A shape whose variance is below this share of its mean squared is just another nugget."""
_TIE_DECIMALS = 14
"""Misfits that agree to this many decimals are tied, and the earlier trial wins."""
_TINY_SQUARE = 1e-30

_AXIS_RATIOS = (1.4, 2.0, 3.0, 5.0)
_ANGLES_RADIANS = np.arange(12) * np.pi / 12
_LEAST_GAIN_PER_PAIR = 0.005
"""Pairs share stars, so a stretch that gains less is chance."""
_TINY_SEMIVARIANCE = 1e-300


@dataclass(frozen=True)
class Variogram:
    """gamma(h) = nugget + sill * shape(h / range) for h > 0."""

    model: str
    nugget: float
    sill: float
    range: float
    exponent: float = 1.0

    def radial(self) -> radial.Radial:
        """Minus the variogram without its nugget, up to a constant, which kriging ignores."""
        sill = 0.0 if self.model == "nugget" else self.sill
        return radial.Radial(_SHAPES[self.model], self.range, sill, self.exponent)


@dataclass(frozen=True)
class Lags:
    """Pairs of stars, binned by separation.

    Parameters
    ----------
    bins : (pairs,) int array
        The bin of each pair.
    counts, distances : (lags,) array
        The number of pairs and their mean separation, in each bin that is not empty.
    """

    bins: Array
    counts: Array
    distances: Array

    @classmethod
    def of(cls, separations: Array) -> Self:
        """The lags of pairs at these distances."""
        stride = len(separations) // _PAIRS_FOR_QUANTILE + 1
        reach = np.quantile(separations[::stride], _REACH_QUANTILE)
        # Even in the square root, which gives the short lags that matter most their own bins.
        bins = np.minimum(np.sqrt(separations / reach) * _LAGS, _LAGS).astype(np.intp)

        # A first lag of a few pairs that happen to agree would dominate the fit.
        fewest = min(_FEWEST_PAIRS, len(bins) // 4)
        first_bin = np.searchsorted(np.bincount(bins).cumsum(), fewest)
        bins = np.maximum(bins, first_bin)

        counts = np.bincount(bins)
        totals = np.bincount(bins, separations)
        filled = counts > 0
        return cls(bins, counts[filled], totals[filled] / counts[filled])

    @classmethod
    def stretched(cls, offsets: Array, stretch: Array) -> Self:
        """The lags of pairs with these (pairs, 2) offsets, in a stretched plane."""
        dx, dy = (offsets @ stretch).T
        return cls.of(np.hypot(dx, dy))

    def semivariances(self, root_differences: Array) -> Array:
        """Cressie and Hawkins's estimate from sqrt|difference|, which outliers hardly move."""
        filled = np.bincount(self.bins) > 0
        totals = np.bincount(self.bins, root_differences)
        means = totals[filled] / self.counts
        # Their correction, which makes the fourth power unbiased for Gaussian differences.
        bias = 0.457 + 0.494 / self.counts
        return 0.5 * means**4 / bias


def fit_variogram(lags: Lags, semivariances: Array, models: tuple[str, ...]) -> Variogram:
    """The model with the smallest relative squared error, weighted by the number of pairs.

    For a given range or exponent a model is linear in nugget and sill, so all trials are solved
    at once in closed form.
    """
    reach = lags.distances[-1]
    top = semivariances.max()
    if not top > 0:
        return Variogram("nugget", nugget=0.0, sill=0.0, range=reach)
    h = lags.distances / reach
    gamma = semivariances / top
    weights = np.sqrt(lags.counts) / np.maximum(gamma, _LEAST_SEMIVARIANCE) ** 2
    weights /= weights.sum()

    trials = [(model, parameter) for model in models for parameter in _parameters(model)]
    shapes = np.vstack([_shapes(model, h) for model in models])
    nuggets, sills = _fit_nuggets_and_sills(shapes, gamma, weights)
    curves = nuggets[:, None] + sills[:, None] * shapes
    misfits = (curves - gamma) ** 2 @ weights
    best = int(np.argmin(np.round(misfits, _TIE_DECIMALS)))

    model, parameter = trials[best]
    least_nugget = _GAUSSIAN_NUGGET * gamma[0] if model == "gaussian" else 0.0
    nugget = top * max(nuggets[best], least_nugget)
    sill = top * sills[best]
    if model == "power":
        return Variogram(model, nugget, sill, range=reach, exponent=parameter)
    return Variogram(model, nugget, sill, range=reach * parameter)


def fit_anisotropy(offsets: Array, root_differences: Array) -> Array:
    """The area-preserving (2, 2) stretch under which the variogram is most nearly isotropic.

    Each trial is judged by how well separation alone then explains the pairs' differences.
    """

    def cost(stretch: Array) -> float:
        lags = Lags.stretched(offsets, stretch)
        semivariances = lags.semivariances(root_differences) + _TINY_SEMIVARIANCE
        return float(lags.counts @ np.log(semivariances))

    unstretched = np.eye(2)
    trials = [_stretch(ratio, angle) for ratio in _AXIS_RATIOS for angle in _ANGLES_RADIANS]
    costs = [cost(stretch) for stretch in trials]
    best = int(np.argmin(costs))
    gain_per_pair = (cost(unstretched) - costs[best]) / len(offsets)
    return trials[best] if gain_per_pair > _LEAST_GAIN_PER_PAIR else unstretched


def _parameters(model: str) -> Array:
    """The exponents or the ranges that are tried."""
    if model == "nugget":
        return np.ones(1)
    return _EXPONENTS if model == "power" else _RANGES


def _shapes(model: str, h: Array) -> Array:
    """The model's rising part at the lags, with a row for each of its `_parameters`."""
    if model == "nugget":
        return np.zeros((1, len(h)))
    if model == "power":
        return h ** _EXPONENTS[:, None]
    scaled = h / _RANGES[:, None]
    if model == "spherical":
        return np.where(scaled < 1, 1.5 * scaled - 0.5 * scaled**3, 1.0)
    if model == "exponential":
        return -np.expm1(-scaled)
    return -np.expm1(-(scaled**2))


def _fit_nuggets_and_sills(shapes: Array, gamma: Array, weights: Array) -> tuple[Array, Array]:
    """For each shape, the least squares of gamma = nugget + sill * shape, with neither below 0."""
    weighted_gamma = weights * gamma
    mean_gamma = gamma @ weights
    mean_shapes = shapes @ weights
    centred = shapes - mean_shapes[:, None]
    shape_variances = centred**2 @ weights
    sills = np.maximum(centred @ weighted_gamma / (shape_variances + _TINY_SQUARE), 0)
    sills[shape_variances < _FLAT_SHAPE * mean_shapes**2] = 0
    nuggets = mean_gamma - sills * mean_shapes

    # Where the nugget comes out negative, the best allowed line goes through zero.
    through_zero = nuggets < 0
    sills_alone = shapes @ weighted_gamma / (shapes**2 @ weights + _TINY_SQUARE)
    nuggets[through_zero] = 0
    sills[through_zero] = sills_alone[through_zero]
    return nuggets, sills


def _stretch(axis_ratio: float, angle_radians: float) -> Array:
    """The map that shrinks distances in the direction of the angle, and widens those across it."""
    cosine = np.cos(angle_radians)
    sine = np.sin(angle_radians)
    turn = np.array([[cosine, -sine], [sine, cosine]])
    return turn * [axis_ratio**-0.5, axis_ratio**0.5]
