"""How honest a method's own errors are."""

from statistics import NormalDist

import numpy as np
import scipy

from bench.core.arrays import Array

SIGMAS_OF_95_PERCENT = NormalDist().inv_cdf(0.975)


def gaussian_crps(residual: Array, std: Array) -> Array:
    """The integral of (F(x) - [x >= measured])^2 for a Gaussian F; with no width, |residual|.

    It is least on average for the honest width, so neither bold nor timid errors pay.
    """
    with np.errstate(all="ignore"):
        z = residual / std
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        crps = residual * scipy.special.erf(z / np.sqrt(2)) + std * (
            2 * density - 1 / np.sqrt(np.pi)
        )
    return np.where(std > 0, crps, np.abs(residual))
