"""Fitting stamps with an elliptical Moffat or pseudo-Airy profile."""

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError, unknown
from bench.core.jit import compiled
from bench.science.psf import first_guess, least_squares
from bench.science.psf.least_squares import E1, E2, FWHM, PARAMETERS, PEAK, SKY, WINGS, X, Y

PROFILES = ("auto", "moffat", "airy")
_FIRST_WINGS = {"moffat": 1 / 3.5, "airy": 0.0}
"""The 1 / beta at which the fit of each profile starts."""
_TRIAL_STARS = 40
"""The most stars on which both profiles are tried."""
_LEAST_STAMP_PIXELS = 7
_WINDOW_RADIUS_FWHM = 2.2
_LEAST_WINDOW_RADIUS_PIXELS = 5.5

_LEAST_USABLE_SHARE = 0.5
_LEAST_SNR = 6
_SNR_FOR_WINGS = 100
_UNDERSAMPLED_FWHM_PIXELS = 1.6
_MOST_LEEWAY_PIXELS = 10
"""A wide star may lie further from the middle by its FWHM, but by no more than this."""

_COLUMNS = {
    "x": X,
    "y": Y,
    "e1": E1,
    "e2": E2,
    "fwhm": FWHM,
    "beta": WINGS,
    "peak": PEAK,
    "sky": SKY,
}


class Flag(enum.IntFlag):
    """Why a fit is in doubt. All but `BETA_AT_LIMIT` leave the star without values."""

    NOT_CONVERGED = 1
    MASKED = 2
    """Over half of the window is missing."""
    NO_STAR = 4
    """The S/N is below 6, or the star is far from where it was looked for."""
    BETA_AT_LIMIT = 8
    """Or it was held at the brightest stars' value."""
    SATURATED = 16


@dataclass(frozen=True)
class StarFits:
    """The profiles that `fit_stamps` fitted, with a row for each stamp.

    Parameters
    ----------
    profile : str
        "moffat" or "airy": the profile that all the stars were fitted with.
    columns : dict of str to ndarray
        (n,) arrays. Each fitted one has its standard error under its name plus `_err`.

        - `x`, `y`: the centre, in pixels from the stamp's middle.
        - `e1`, `e2`: the ellipticity, with |e| = (1 - q) / (1 + q) for an axis ratio q.
        - `fwhm`: in pixels.
        - `beta`: the Moffat index, from 1.1 to 50. A pseudo-Airy fit has no such column.
        - `peak`, `sky`: the profile's central height and the level under it, in the stamps' units.
        - `rms`: of the residuals, in the stamps' units.
        - `flag`: the sum of 1 (not converged), 2 (over half of the pixels missing), 4 (no star)
          and 8 (beta at a limit, or for a faint undersampled star held at the brightest ones').
          With 1, 2 or 4 the fitted values and their errors are NaN.
    """

    profile: str
    columns: dict[str, Array]


class _Solutions(NamedTuple):
    """What the kernel fills in, with a row for each stamp."""

    parameters: Array
    errors: Array
    rms: Array
    snr: Array
    usable_share: Array
    """The finite pixels of the window, over its area."""
    converged: Array


def fit_stamps(
    stamps: ArrayLike,
    profile: str = "auto",
    *,
    weights: ArrayLike | None = None,
    gain: float | None = None,
) -> StarFits:
    """Fit each stamp with an elliptical profile on a flat sky, by least squares.

    The model is sky + peak * profile, integrated over each pixel, with the profiles of
    `star_stamps`. It is fitted to the pixels within about 2.2 FWHM of the star. The errors are the
    roots of the diagonal of s^2 (J'J)^-1, for the weighted Jacobian J and the residuals' variance
    s^2. With a gain, the star's own photons are taken out of s^2 and propagated pixel by pixel.

    Parameters
    ----------
    stamps : array_like
        (n, rows, columns) images of at least 7 pixels a side, each with a star within about 4
        pixels of its middle. Pixels that are masked or not finite are left out.
    profile : {"auto", "moffat", "airy"}
        With "auto", the one that leaves the smaller residuals for more of a sample of the stars.
    weights : array_like, optional
        Of the stamps' shape, in proportion to each pixel's inverse variance. A pixel whose weight
        is not positive is left out. By default all weigh the same.
    gain : float, optional
        The electrons for each unit of the stamps. Give it only if `weights` leave out the stars'
        own photons.

    Returns
    -------
    StarFits
        The profile, and each star's parameters, errors and flag.

    Raises
    ------
    InputError
        If the profile is unknown, or the stamps do not have such a shape.
    """
    if profile not in PROFILES:
        raise unknown("profile", profile, PROFILES)
    images = as_floats(stamps, "stamps", np.float32)
    if images.ndim != 3 or not len(images) or min(images.shape[1:]) < _LEAST_STAMP_PIXELS:
        raise InputError(
            f"stamps must be (n, rows, columns), {_LEAST_STAMP_PIXELS} pixels or more a side: "
            f"{images.shape}"
        )
    if gain is not None and not 0 < gain < np.inf:
        raise InputError(f"the gain must be a positive number, not {gain}")
    scales = _scales(weights, images.shape)
    images = np.where(scales > 0, images, np.float32(np.nan))
    if profile == "auto":
        profile = _better_profile(images, scales)

    solutions = _fit(images, scales, profile, gain or 0.0)
    is_held = _hold_wings(solutions, images, scales, gain or 0.0)
    _, rows, columns = images.shape
    solutions.parameters[:, X] -= (columns - 1) / 2
    solutions.parameters[:, Y] -= (rows - 1) / 2

    flags = _failures(solutions)
    failed = flags > 0
    solutions.parameters[failed] = np.nan
    solutions.errors[failed] = np.nan
    wings_limits = [least_squares.LEAST_WINGS, least_squares.MOST_WINGS]
    at_limit = np.isin(solutions.parameters[:, WINGS], wings_limits)
    flags[at_limit | (is_held & ~failed)] |= Flag.BETA_AT_LIMIT.value
    return StarFits(profile, _named_columns(solutions, profile) | {"flag": flags})


def _scales(weights: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """The roots of the weights over each stamp's typical one; 0 for a pixel without any."""
    if weights is None:
        return np.ones(shape, np.float32)
    given = as_floats(weights, "weights")
    if given.shape != shape:
        raise InputError(f"the stamps have shape {shape}, but their weights {given.shape}")
    usable = np.ma.masked_array(given, ~(given > 0) | np.isinf(given))
    typical = np.ma.median(usable.reshape(len(given), -1), axis=1)
    return np.ma.sqrt(usable / typical[:, None, None]).filled(0).astype(np.float32)


def _better_profile(images: Array, scales: Array) -> str:
    """The profile that fits more of a sample better; Moffat on a tie."""
    filled = np.flatnonzero(np.isfinite(images).any(axis=(1, 2)))
    sample = filled[:: len(filled) // _TRIAL_STARS + 1]
    moffat_rms = _rms_if_converged(_fit(images[sample], scales[sample], "moffat"))
    airy_rms = _rms_if_converged(_fit(images[sample], scales[sample], "airy"))
    airy_wins = np.count_nonzero(airy_rms < moffat_rms)
    moffat_wins = np.count_nonzero(moffat_rms < airy_rms)
    return "airy" if airy_wins > moffat_wins else "moffat"


def _hold_wings(solutions: _Solutions, images: Array, scales: Array, gain: float) -> Array:
    """Fit faint, undersampled Moffat stars again with the bright ones' beta, and say which.

    Their few pixels cannot tell a narrow core with strong wings from a wide one without.
    """
    p, errors = solutions.parameters, solutions.errors
    clearest = np.argsort(np.where(solutions.converged, -solutions.snr, 0))[: len(p) // 10 + 1]
    wings = float(np.median(p[clearest, WINGS]))
    is_held = (solutions.snr < _SNR_FOR_WINGS) | ~solutions.converged
    is_held[clearest] = False
    if not (wings and is_held.any() and np.median(p[clearest, FWHM]) < _UNDERSAMPLED_FWHM_PIXELS):
        return np.zeros(len(p), bool)
    again = _fit(images[is_held], scales[is_held], "moffat", gain, wings)
    again.errors[:, WINGS] = np.median(errors[clearest, WINGS])
    for whole, part in zip(solutions, again, strict=True):
        whole[is_held] = part
    return is_held


def _rms_if_converged(solutions: _Solutions) -> Array:
    return np.where(solutions.converged, solutions.rms, np.inf)


def _failures(solutions: _Solutions) -> Array:
    """The flags that leave a star without values. Centres are from the stamp's middle."""
    p = solutions.parameters
    leeway = np.minimum(p[:, FWHM], _MOST_LEEWAY_PIXELS)
    astray = np.hypot(p[:, X], p[:, Y]) > 2 * first_guess.SEARCH_PIXELS + leeway
    faint = solutions.converged & (solutions.snr < _LEAST_SNR)

    flags = np.zeros(len(p), np.int16)
    flags[~solutions.converged] |= Flag.NOT_CONVERGED.value
    flags[solutions.usable_share < _LEAST_USABLE_SHARE] |= Flag.MASKED.value
    flags[faint | astray] |= Flag.NO_STAR.value
    return flags


def _named_columns(solutions: _Solutions, profile: str) -> dict[str, Array]:
    """The values, their errors and the RMS, with beta in place of the fitted 1 / beta."""
    values = {name: solutions.parameters[:, place] for name, place in _COLUMNS.items()}
    errors = {f"{name}_err": solutions.errors[:, place] for name, place in _COLUMNS.items()}
    if profile == "moffat":
        wings = solutions.parameters[:, WINGS]
        values["beta"] = 1 / wings
        errors["beta_err"] = solutions.errors[:, WINGS] / wings**2
    else:
        del values["beta"], errors["beta_err"]
    return values | errors | {"rms": solutions.rms}


def _fit(
    images: Array, scales: Array, profile: str, gain: float = 0.0, wings: float | None = None
) -> _Solutions:
    count = len(images)
    solutions = _Solutions(
        parameters=np.zeros((count, PARAMETERS)),
        errors=np.zeros((count, PARAMETERS)),
        rms=np.zeros(count),
        snr=np.zeros(count),
        usable_share=np.zeros(count),
        converged=np.zeros(count, bool),
    )
    solutions.parameters[:, SKY] = first_guess.edge_medians(images)
    solutions.parameters[:, WINGS] = wings or _FIRST_WINGS[profile]
    _fit_all(images, scales, float(gain), wings is None, solutions, least_squares.new_workspace())
    return solutions


@compiled
def _fit_all(
    images: Array,
    scales: Array,
    gain: float,
    frees_wings: bool,
    solutions: _Solutions,
    work: least_squares.Workspace,
) -> None:
    largest_radius = min(images.shape[1:]) / 2 + 1
    for n in range(len(images)):
        p = solutions.parameters[n]
        errors = solutions.errors[n]
        first_guess.guess_star(images[n], p)
        wanted_radius = max(_WINDOW_RADIUS_FWHM * p[FWHM], _LEAST_WINDOW_RADIUS_PIXELS)
        radius = min(wanted_radius, largest_radius)
        stamp = least_squares.Pixels(images[n], scales[n], gain, frees_wings)
        rms, snr, pixels, converged = least_squares.fit_star(stamp, radius, p, errors, work)
        solutions.rms[n] = rms
        solutions.snr[n] = snr
        solutions.usable_share[n] = pixels / (math.pi * radius**2)
        solutions.converged[n] = converged
