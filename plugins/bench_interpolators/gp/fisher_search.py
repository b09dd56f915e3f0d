"""The search for the hyperparameters of `gp`, by Fisher scoring."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench import Array
from bench_interpolators.gp.hyperparameters import LOCAL_PARAMETERS, PRIORS, Hyperparameters
from bench_interpolators.gp.vecchia import Likelihood, Score, Trend, Trial, Whitened

_LOWEST, _HIGHEST, _CENTRES, _SIGMAS, _LONGEST_STEPS = np.array(list(PRIORS.values())).T
_LOCAL = slice(LOCAL_PARAMETERS)
_OF_TREND = slice(LOCAL_PARAMETERS, None)
_GUESSES = (
    # Short and strong.
    Hyperparameters(log_length=0.0, log_variance=2.0, log_wide_variance=0.0),
    # Lost in the noise.
    Hyperparameters(log_length=0.7, log_variance=-3.0, log_wide_variance=-3.0),
    # Long, and level with the noise.
    Hyperparameters(log_length=1.0, log_variance=-1.0, log_wide_variance=0.0),
    # Long and strong.
    Hyperparameters(log_length=1.0, log_variance=2.0, log_wide_variance=4.0),
)
_LOG_TREND_VARIANCE_GUESSES = (0.0, 5.0, 10.0, 15.0)
_TREND_STEPS = 2
_LEAST_GAIN = 0.1
"""The search ends where a step promises to add less than this to the log likelihood."""
_SHORTENING = 0.3
"""A step that made things worse is tried again, this much shorter."""
_MOST_DAMPINGS = 30


class Effort(NamedTuple):
    """How hard a search works: the most steps, and each star's predecessors."""

    steps: int
    predecessors: int


class Point(NamedTuple):
    """Hyperparameters, and the trend that goes with them."""

    hyper: Hyperparameters
    trend: Trend

    @property
    def cost(self) -> float:
        """Minus the log posterior, up to a constant."""
        return self.trend.cost + np.sum(((self.hyper.vector - _CENTRES) / _SIGMAS) ** 2) / 2


def maximise(likelihood: Likelihood, start: Hyperparameters | None, effort: Effort) -> Point:
    """Some steps uphill from `start`, or without one from the best of a few guesses."""
    hyper = start or _best_guess(likelihood, effort.predecessors)
    trial, best = _tried(likelihood, hyper, effort)
    reach = 1.0
    for step in range(1, effort.steps + 1):
        score = likelihood.local_score(trial, best.trend)
        hyper, gain = _stepped(best.hyper, _LOCAL, score, reach)
        if gain < _LEAST_GAIN:
            break
        if step == effort.steps:
            return min(best, _point_at(likelihood, hyper, effort), key=lambda point: point.cost)
        new_trial, point = _tried(likelihood, hyper, effort)
        if point.cost < best.cost:
            trial, best = new_trial, point
            reach = min(1.0, 2 * reach)
        else:
            length = np.abs((hyper.vector - best.hyper.vector) / _LONGEST_STEPS).max()
            reach = _SHORTENING * length
    return best


def _best_guess(likelihood: Likelihood, predecessors: int) -> Hyperparameters:
    points = []
    for guess in _GUESSES:
        whitened = likelihood.whiten(guess, predecessors, all_stars=False)
        for log_variance in _LOG_TREND_VARIANCE_GUESSES:
            hyper = replace(guess, log_trend_variance=log_variance)
            points.append(Point(hyper, likelihood.marginalise(hyper, whitened)))
    return min(points, key=lambda point: point.cost).hyper


def _tried(likelihood: Likelihood, hyper: Hyperparameters, effort: Effort) -> tuple[Trial, Point]:
    trial = likelihood.trial(hyper, effort.predecessors)
    return trial, _with_best_trend(likelihood, hyper, trial.whitened)


def _point_at(likelihood: Likelihood, hyper: Hyperparameters, effort: Effort) -> Point:
    """Where no step follows, and so no derivatives are needed."""
    whitened = likelihood.whiten(hyper, effort.predecessors, all_stars=False)
    return _with_best_trend(likelihood, hyper, whitened)


def _with_best_trend(likelihood: Likelihood, hyper: Hyperparameters, whitened: Whitened) -> Point:
    """The trend's prior can change without a new whitening, which is the slow part."""
    best = Point(hyper, likelihood.marginalise(hyper, whitened))
    reach = 1.0
    for _ in range(_TREND_STEPS):
        hyper, gain = _stepped(best.hyper, _OF_TREND, likelihood.trend_score(*best), reach)
        if gain < _LEAST_GAIN:
            break
        point = Point(hyper, likelihood.marginalise(hyper, whitened))
        if point.cost < best.cost:
            best = point
        else:
            reach *= _SHORTENING
    return best


def _stepped(
    hyper: Hyperparameters, part: slice, score: Score, reach: float
) -> tuple[Hyperparameters, float]:
    """Newton's step in some of the parameters, damped to be in reach; and what it promises."""
    vector = hyper.vector
    here = vector[part]
    unit = _LONGEST_STEPS[part]
    gradient = (score.gradient + (here - _CENTRES[part]) / _SIGMAS[part] ** 2) * unit
    curvature = (score.information + np.diag(_SIGMAS[part] ** -2)) * np.outer(unit, unit)
    # One that is pressed against its bound stays there.
    free = ~np.where(gradient > 0, here <= _LOWEST[part], here >= _HIGHEST[part])
    step = np.zeros_like(here)
    step[free] = _damped(gradient[free], curvature[free][:, free], reach)
    gain = -step @ (gradient + curvature @ step / 2)
    vector[part] = np.clip(here + step * unit, _LOWEST[part], _HIGHEST[part])
    return Hyperparameters.from_vector(vector), gain


def _damped(gradient: Array, curvature: Array, reach: float) -> Array:
    """Levenberg's step, with the least damping that keeps each component within `reach`."""
    if not (len(gradient) and np.isfinite(curvature).all() and np.isfinite(gradient).all()):
        return np.zeros_like(gradient)
    values, axes = np.linalg.eigh(curvature)
    # With this damping any step is in reach.
    most = np.linalg.norm(gradient) / reach + np.finfo(float).eps
    dampings = most * 0.6 ** np.arange(_MOST_DAMPINGS)[::-1, None]
    steps = -(gradient @ axes / (np.maximum(values, 0) + dampings)) @ axes.T
    return steps[np.argmax(np.abs(steps).max(axis=1) <= reach)]
