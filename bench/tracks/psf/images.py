"""The track's problem and truth where the stars are images, and the PSF is wanted as images."""

from dataclasses import dataclass

from bench.core.arrays import Array
from bench.science.psf.cutouts import Cutouts


@dataclass(frozen=True)
class StarImages:
    """Images of stars, and the positions at which the PSF is wanted.

    A method with `draw_psfs(field)` returns (m, size, size) images, as the pixels would record a
    star at each of `asked_offsets`. Any other interpolator carries a pixel model's coefficients.

    Parameters
    ----------
    positions : ndarray, shape (n, 2)
        The stars' x and y, in pixels.
    stars : Cutouts
        Their images, weights and centres.
    asked : ndarray, shape (m, 2)
        Where the PSF is wanted.
    asked_offsets : ndarray, shape (m, 2)
        The x and y of each wanted image's centre, in pixels from its middle.
    covariates, asked_covariates : ndarray, optional
        As for `StarField`.
    """

    positions: Array
    stars: Cutouts
    asked: Array
    asked_offsets: Array
    covariates: Array | None = None
    asked_covariates: Array | None = None


@dataclass(frozen=True)
class HeldOutImages:
    """The stars at the asked positions: real ones, or simulated ones without noise.

    Parameters
    ----------
    stars : Cutouts
        Their images, of the size of the problem's.
    scatter : ndarray, shape (3,)
        The spread of e1, e2 and T, the units in which their errors are combined.
    """

    stars: Cutouts
    scatter: Array
