"""From the reduced shear g = shear / (1 - kappa), which is what galaxies measure, to the shear.

The iteration is that of Seitz & Schneider (1995). It needs the convergence's zero, which lensing
does not fix. It is chosen so that the field's rim lies as it would on an NFW halo's slope.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.science.shear.field import ShearField, without_mean_shear

_MOST_ROUNDS = 30
_SETTLED = 1e-3
"""The largest change of the convergence that ends the iteration."""
_MOST_KAPPA = 0.8
"""Beyond it lie the critical curves, inside which shapes do not measure g."""
_RIM_SHARE = 0.1
"""Of the observed pixels: the outermost."""
_RIM_OVER_EXCESS = 0.35
"""The rim's convergence over the field's mean excess above it, some scale radii from a halo."""


def true_shear(measured: ShearField, kappa_of: Callable[[ShearField], Array]) -> ShearField:
    """The field of shear, and of its noise, that goes with the method's own convergence."""
    kappa = np.zeros(measured.mask.shape)
    field = measured
    for _ in range(_MOST_ROUNDS):
        found = kappa_of(without_mean_shear(field)[0])
        found = np.minimum(found - zero_level(found, measured.mask), _MOST_KAPPA)
        change = np.abs(found - kappa)[measured.mask].max()
        kappa = found
        variance = measured.noise_variance * (1 - kappa) ** 2
        field = replace(measured, shear=measured.shear * (1 - kappa), noise_variance=variance)
        if change < _SETTLED:
            break
    else:
        doubt("misfit", f"`reduced` does not settle: kappa still changes by {change:.2g} a round")
    if kappa[measured.mask].max() >= _MOST_KAPPA:
        strong = f"the convergence reaches {_MOST_KAPPA}, where lensing is strong"
        doubt("misfit", f"{strong} and `reduced` fails; leave out the core with `where`")
    return field


def zero_level(kappa: Array, mask: Array) -> float:
    """What is to be taken off a convergence that is known but for a constant."""
    middle_y, middle_x = ndimage.center_of_mass(mask)
    y, x = np.nonzero(mask)
    distances = np.hypot(x - middle_x, y - middle_y)
    rim = kappa[mask][distances >= np.quantile(distances, 1 - _RIM_SHARE)].mean()
    return float(rim - _RIM_OVER_EXCESS * (kappa[mask].mean() - rim))
