"""The numbers that `gp` fits to each column, and the covariance that they stand for.

The field is the sum of two Matern fields. Each is written as a mixture of Gaussians,

    Matern(r) = integral of s^nu e^-s exp(-r^2 / (4 l^2 s)) d(ln s) / Gamma(nu),

summed over widths that double. So any smoothness nu costs the same, and no Bessel function.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bench import Array
from bench_interpolators.gp.mixture import Mixture

_MEAN_VARIANCE = 1e14
"""The mean's prior variance, which leaves it free."""
_LOG_STEP = np.log(4)
"""In s, from one Gaussian to the next."""
_TINY = 1e-300


class Prior(NamedTuple):
    """A hyperparameter's bounds, its Gaussian prior, and the most that one step may change it."""

    lowest: float
    highest: float
    centre: float
    sigma: float
    longest_step: float


PRIORS = {
    "log_variance": Prior(-8.0, 11.0, centre=0.0, sigma=8.0, longest_step=2.0),
    "log_length": Prior(-1.5, 4.0, centre=1.0, sigma=2.0, longest_step=1.0),
    "log_smoothness": Prior(-1.4, 1.1, centre=np.log(5 / 6), sigma=0.4, longest_step=0.5),
    "log_wide_variance": Prior(-10.0, 14.0, centre=0.0, sigma=8.0, longest_step=2.0),
    "log_wide_length": Prior(0.5, 5.0, centre=1.3, sigma=0.8, longest_step=1.0),
    "stretch_plus": Prior(-1.0, 1.0, centre=0.0, sigma=0.2, longest_step=0.3),
    "stretch_cross": Prior(-1.0, 1.0, centre=0.0, sigma=0.2, longest_step=0.3),
    "error_power": Prior(0.0, 2.5, centre=1.0, sigma=3.0, longest_step=0.6),
    "log_trend_variance": Prior(-10.0, 28.0, centre=5.0, sigma=30.0, longest_step=4.0),
    "trend_decay": Prior(0.7, 8.0, centre=2.0, sigma=5.0, longest_step=1.0),
}
MIXTURE_PARAMETERS = 5
"""The first so many decide the weights of the Gaussians."""
LOCAL_PARAMETERS = 8
"""The first so many are those of the field and the noise; the rest are the trend's."""


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """The covariance of a column: trend + field + noise.

    Variances are relative to the noise of a typical star, whose own size has a closed form (see
    `vecchia.Trend`). Lengths are in star spacings, and logarithms are natural.

    Parameters
    ----------
    log_variance, log_length : float
        The strength and the length l of the finer of the two fields.
    log_smoothness : float
        Of both. A smoothness of 1/2 gives an exponential, and 5/6 von Karman turbulence.
    log_wide_variance, log_wide_length : float
        The strength and the length of the wider field.
    stretch_plus, stretch_cross : float
        The fields' anisotropy, along the axes and along the diagonals, like the two components of
        a shear. Both are 0 for an isotropic field.
    error_power : float
        A star's noise variance is its relative squared error to this power: 1 takes the errors at
        their word, and 0 ignores them.
    log_trend_variance : float
        The prior variance of the trend's linear coefficients.
    trend_decay : float
        By how much the logarithm of that variance falls with each further degree.
    """

    log_variance: float
    log_length: float
    log_smoothness: float = PRIORS["log_smoothness"].centre
    log_wide_variance: float
    log_wide_length: float = PRIORS["log_wide_length"].centre
    stretch_plus: float = 0.0
    stretch_cross: float = 0.0
    error_power: float = 1.0
    log_trend_variance: float = 5.0
    trend_decay: float = 2.0

    @classmethod
    def from_vector(cls, vector: Array) -> Self:
        """The inverse of `vector`."""
        names = (field.name for field in fields(cls))
        return cls(**dict(zip(names, vector.tolist(), strict=True)))

    @property
    def vector(self) -> Array:
        """The numbers, in the order of `PRIORS`."""
        return np.array(list(vars(self).values()))

    def field(self, widths: Array) -> Mixture:
        """The fields' covariance in the stretched plane, from Gaussians exp(-(r / width)^2)."""
        weights, _ = self.mixture(widths)
        return Mixture(float(widths[0]), weights)

    def mixture(self, widths: Array) -> tuple[Array, Array]:
        """The Gaussians' weights, and their (widths, `MIXTURE_PARAMETERS`) derivatives."""
        smoothness = np.exp(self.log_smoothness)
        log_variances = np.array([[self.log_variance], [self.log_wide_variance]])
        log_lengths = np.array([[self.log_length], [self.log_wide_length]])
        log_s = 2 * (np.log(widths / 2) - log_lengths)
        s = np.exp(log_s)
        log_density = smoothness * log_s - s - special.gammaln(smoothness)
        by_field = _LOG_STEP * np.exp(np.maximum(log_variances + log_density, -100))
        by_length = 2 * (s - smoothness) * by_field
        by_smoothness = smoothness * (log_s - special.digamma(smoothness)) * by_field
        slopes = [by_field[0], by_length[0], by_smoothness.sum(axis=0), by_field[1], by_length[1]]
        return by_field.sum(axis=0), np.column_stack(slopes)

    @property
    def stretch(self) -> Array:
        """The area-preserving (2, 2) map to the plane in which the fields are isotropic."""
        plus, cross = self.stretch_plus, self.stretch_cross
        shear = np.array([[plus, cross], [cross, -plus]])
        size = np.hypot(plus, cross) + _TINY
        # The matrix exponential of the shear.
        return np.cosh(size) * np.eye(2) + np.sinh(size) / size * shear

    def trend_variances(self, degrees: Array) -> Array:
        """The prior variances of the coefficients of terms with these total degrees."""
        variances = np.exp(self.log_trend_variance - self.trend_decay * (degrees - 1))
        return np.where(degrees == 0, _MEAN_VARIANCE, variances)
