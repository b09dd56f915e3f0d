"""On which scales the sky varies: as under the beam alone, or more smoothly.

The sky is taken to be a sum of white skies under Gaussians of several widths. The expected power of
each mode of a patch is then linear in their variances, which are fitted to patches of three sizes.
"""

from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.science.grid.kernels import FWHM_PER_SIGMA
from bench.science.grid.sky_and_noise import Window, patches_of

WIDTHS = 1.5 ** np.arange(8)
"""The Gaussians' FWHM, in beams."""
_PATCH_SCALES = (1, 3, 9)
_MOST_PATCHES = 150
"""Of each size."""
_REWEIGHTINGS = 12
_SMOOTHER_CHI2 = 16.0
"""By how much the sum must fit better than the beam's sky alone."""
_LEAST_NOISE_SHARE = 1e-12
_KERNELS = np.geomspace(0.1, 20, 100)


class Scales(NamedTuple):
    """The variance of the sky at each of `WIDTHS`, and that of a sample of weight 1."""

    sky: Array
    noise: float

    def best_kernel(self, weight_per_beam: float) -> float:
        """The FWHM, in beams, of the Gaussian mean that has the least error on this sky."""
        blur = (_KERNELS[:, None] / WIDTHS) ** 2
        lost = (1 - 2 / (1 + blur / 2) + 1 / (1 + blur)) @ self.sky
        area = 4 * np.pi * (_KERNELS / FWHM_PER_SIGMA) ** 2
        return float(_KERNELS[np.argmin(lost + self.noise / (weight_per_beam * area))])


def smooth_sky(windows: list[Window]) -> Scales | None:
    """The sky's scales; None unless it is clearly smoother than point sources would make it."""
    patches = []
    for scale in _PATCH_SCALES:
        most = _MOST_PATCHES // len(windows)
        patches += [patch for window in windows for patch in patches_of(window, scale, most)]
    if not patches:
        return None
    powers = np.concatenate([patch.amplitudes for patch in patches]) ** 2
    gains = [np.concatenate([patch.gains_of(width) for patch in patches]) for width in WIDTHS]
    design = np.column_stack([np.ones(len(powers)), *gains])
    _, white_chi2 = _fitted(design[:, :2], powers)
    variances, chi2 = _fitted(design, powers)
    if not white_chi2 - chi2 > _SMOOTHER_CHI2:
        return None
    return Scales(variances[1:], float(variances[0]))


def _fitted(design: Array, powers: Array) -> tuple[Array, float]:
    """The likeliest variances that are not negative, and -2 ln of their likelihood."""
    from scipy.optimize import nnls

    least = _LEAST_NOISE_SHARE * powers.mean() + np.finfo(float).tiny
    expected = np.median(powers) + least + design[:, 1] * powers.sum() / design[:, 1].sum()
    for _ in range(_REWEIGHTINGS):
        # The scatter of a mode's power is in proportion to its mean.
        weighted = design / expected[:, None]
        norms = np.linalg.norm(weighted, axis=0)
        variances = nnls(weighted / norms, powers / expected)[0] / norms
        expected = np.maximum(design @ variances, least)
    return variances, float(np.sum(np.log(expected) + powers / expected))
