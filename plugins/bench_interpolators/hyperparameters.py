"""The seven numbers that `gp` fits to each column, and the search for their best values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bench import Array
from bench_interpolators import radial

_STRETCH_PRIOR_SIGMA = 0.2
_MEAN_VARIANCE_FACTOR = 100
"""The mean's prior variance over all the others, which leaves the mean all but free."""
_TINY = 1e-300


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """The covariance of a column: trend + field + noise.

    Variances are relative to the noise of a typical star, whose own size has a closed form (see
    `vecchia.Trend`). Logarithms are natural.

    Parameters
    ----------
    log_length : float
        Of the von Karman field, L0 / 2 pi, in star spacings.
    stretch_plus, stretch_cross : float
        The field's anisotropy, along the axes and along the diagonals, like the two components of
        a shear. Both are 0 for an isotropic field.
    log_field_variance : float
        The strength of the field.
    log_trend_variance : float
        The prior variance of the trend's linear coefficients.
    trend_decay : float
        By how much the logarithm of that variance falls with each further degree.
    error_power : float
        A star's noise variance is its relative squared error to this power: 1 takes the errors at
        their word, and 0 ignores them.
    """

    log_length: float
    stretch_plus: float = 0.0
    stretch_cross: float = 0.0
    log_field_variance: float
    log_trend_variance: float
    trend_decay: float
    error_power: float

    @property
    def field(self) -> radial.Radial:
        """The field's covariance, as a function of distance in the stretched plane."""
        length = np.exp(self.log_length)
        variance = np.exp(self.log_field_variance)
        return radial.Radial(radial.VON_KARMAN, length, variance)

    @property
    def stretch(self) -> Array:
        """The area-preserving (2, 2) map to the plane in which the field is isotropic."""
        plus, cross = self.stretch_plus, self.stretch_cross
        shear = np.array([[plus, cross], [cross, -plus]])
        size = np.hypot(plus, cross) + _TINY
        # The matrix exponential of the shear.
        return np.cosh(size) * np.eye(2) + np.sinh(size) / size * shear

    @property
    def prior_cost(self) -> float:
        """Minus the log prior: a Gaussian that favours isotropy, and flat in all else."""
        return 0.5 * (self.stretch_plus**2 + self.stretch_cross**2) / _STRETCH_PRIOR_SIGMA**2

    def trend_variances(self, degrees: Array) -> Array:
        """The prior variances of the coefficients of terms with these total degrees."""
        variances = np.exp(self.log_trend_variance - self.trend_decay * (degrees - 1))
        mean_variance = _MEAN_VARIANCE_FACTOR * (variances.max() + self.field.amplitude + 1)
        return np.where(degrees == 0, mean_variance, variances)


Cost = Callable[[Hyperparameters], float]


class _Range(NamedTuple):
    """A hyperparameter's bounds, and a step that is about as telling as any other one's."""

    lowest: float
    highest: float
    step: float


_RANGES = {
    "log_length": _Range(lowest=-1.5, highest=4.0, step=1.0),
    "stretch_plus": _Range(lowest=-1.0, highest=1.0, step=0.3),
    "stretch_cross": _Range(lowest=-1.0, highest=1.0, step=0.3),
    "log_field_variance": _Range(lowest=-8.0, highest=11.0, step=1.0),
    "log_trend_variance": _Range(lowest=-10.0, highest=28.0, step=3.0),
    "trend_decay": _Range(lowest=0.7, highest=8.0, step=0.7),
    "error_power": _Range(lowest=0.0, highest=2.5, step=0.4),
}
_FIELD_GUESSES = (
    {"log_length": 0.0, "log_field_variance": 2.0},  # Short and strong.
    {"log_length": 1.0, "log_field_variance": -2.0},  # Lost in the noise.
    {"log_length": 2.0, "log_field_variance": 0.0},  # Long, and level with the noise.
    {"log_length": 2.5, "log_field_variance": 5.0},  # Long and strong.
)
_LOG_TREND_VARIANCE_GUESSES = (0.0, 5.0, 10.0, 15.0)
_TREND_DECAY_GUESS = 2.0

_DIFFERENCE_STEPS = 1e-4
"""The offset of the finite differences, as a fraction of a step."""
_FLAT_ENOUGH = 0.3
"""The search ends where no step would change the log likelihood by more than this."""
_LINE_SEARCH_TRIALS = 6


def best_guess(cost: Cost, *, errors_vary: bool) -> Hyperparameters:
    """The cheapest of a coarse grid of isotropic fields and trends."""
    guesses = [
        Hyperparameters(
            **field,
            log_trend_variance=log_trend_variance,
            trend_decay=_TREND_DECAY_GUESS,
            error_power=1.0 if errors_vary else 0.0,
        )
        for field in _FIELD_GUESSES
        for log_trend_variance in _LOG_TREND_VARIANCE_GUESSES
    ]
    return min(guesses, key=cost)


def descend(
    cost: Cost, start: Hyperparameters, iterations: int, *, errors_vary: bool
) -> Hyperparameters:
    """Where a few iterations of L-BFGS-B lead from `start`."""
    free = dict(_RANGES)
    if not errors_vary:
        # Equal errors are equal to any power.
        del free["error_power"]

    # The optimiser sees a point whose coordinates are the free hyperparameters, in steps.
    steps = np.array([span.step for span in free.values()])
    bounds = [(span.lowest / span.step, span.highest / span.step) for span in free.values()]
    first_point = np.array([getattr(start, name) for name in free]) / steps

    def at(point: Array) -> Hyperparameters:
        values = (point * steps).tolist()
        return replace(start, **dict(zip(free, values, strict=True)))

    def cost_and_gradient(point: Array) -> tuple[float, Array]:
        here = cost(at(point))
        offsets = _DIFFERENCE_STEPS * np.eye(len(point))
        nearby = np.array([cost(at(point + offset)) for offset in offsets])
        return here, (nearby - here) / _DIFFERENCE_STEPS

    options = {"maxiter": iterations, "gtol": _FLAT_ENOUGH, "ftol": 0, "maxls": _LINE_SEARCH_TRIALS}
    best = optimize.minimize(
        cost_and_gradient, first_point, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return at(best.x)
