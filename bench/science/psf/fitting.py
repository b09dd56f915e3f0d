"""Fitting stamps with an elliptical Moffat or pseudo-Airy profile."""

import enum
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError, unknown
from bench.core.jit import compiled
from bench.science.psf import least_squares
from bench.science.psf.least_squares import E1, E2, FWHM, PARAMETERS, PEAK, SKY, WINGS, X, Y

PROFILES = ("auto", "moffat", "airy")
_TRIAL_STARS = 40
_SEARCH_PIXELS = 4
_WINDOW_FWHM = 2.2
_LEAST_WINDOW_PIXELS = 5.5
_USUAL_WINGS = 1 / 3.5


class Flag(enum.IntFlag):
    """Why a fit is in doubt. All but `BETA_AT_LIMIT` leave the star without values."""

    NOT_CONVERGED = 1
    MASKED = 2
    """Over half of the window is missing."""
    NO_STAR = 4
    """The peak is below five times its error, or far from where it was looked for."""
    BETA_AT_LIMIT = 8


@dataclass(frozen=True)
class StarFits:
    profile: str
    columns: dict[str, Array]
    """x and y from the stamp's middle, e1, e2, fwhm, a Moffat's beta, peak and sky, each with its
    `_err`; the residuals' `rms`; and `flag`."""


def fit_stamps(stamps: ArrayLike, profile: str = "auto") -> StarFits:
    """Fit (n, rows, columns) stamps, each with a star near its middle. NaN pixels are masked.

    With `auto`, the profile is the one that fits a sample of the stars better.
    """
    if profile not in PROFILES:
        raise unknown("profile", profile, PROFILES)
    images = as_floats(stamps, "stamps", np.float32)
    if images.ndim != 3 or not len(images) or min(images.shape[1:]) < 7:
        raise InputError(
            f"stamps must be (n, rows, columns), 7 pixels or more a side: {images.shape}"
        )
    if profile == "auto":
        some = np.ascontiguousarray(images[:: len(images) // _TRIAL_STARS + 1])
        moffat, airy = (_fit(some, wings)[2] for wings in (_USUAL_WINGS, 0.0))
        costs = [np.where(notes[:, 2] > 0, notes[:, 0], np.inf) for notes in (moffat, airy)]
        profile = "airy" if (costs[1] < costs[0]).sum() > (costs[0] < costs[1]).sum() else "moffat"
    p, errors, notes = _fit(images, _USUAL_WINGS if profile == "moffat" else 0.0)
    rms, share, converged = notes.T
    p[:, [Y, X]] -= (np.array(images.shape[1:]) - 1) / 2
    astray = np.hypot(p[:, X], p[:, Y]) > 2 * _SEARCH_PIXELS + np.minimum(p[:, FWHM], 10)
    flags = Flag.NOT_CONVERGED * (converged == 0) + Flag.MASKED * (share < 0.5)
    flags += Flag.NO_STAR * ((p[:, PEAK] <= 5 * errors[:, PEAK]) | astray)
    p[flags > 0], errors[flags > 0] = np.nan, np.nan
    flags += Flag.BETA_AT_LIMIT * np.isin(
        p[:, WINGS], [least_squares.LEAST_WINGS, least_squares.MOST_WINGS]
    )
    names = {
        "x": X,
        "y": Y,
        "e1": E1,
        "e2": E2,
        "fwhm": FWHM,
        "beta": WINGS,
        "peak": PEAK,
        "sky": SKY,
    }
    if profile == "moffat":
        p[:, WINGS], errors[:, WINGS] = 1 / p[:, WINGS], errors[:, WINGS] / p[:, WINGS] ** 2
    else:
        del names["beta"]
    columns = {name: p[:, i] for name, i in names.items()}
    columns |= {f"{name}_err": errors[:, i] for name, i in names.items()}
    return StarFits(profile, columns | {"rms": rms, "flag": flags.astype(np.int16)})


def _fit(images: Array, wings: float) -> tuple[Array, Array, Array]:
    """Parameters, errors, and each fit's RMS, share of usable pixels, and convergence."""
    p, errors = np.zeros((2, len(images), PARAMETERS))
    edges = np.sort(np.hstack([images[:, 0], images[:, -1], images[:, :, 0], images[:, :, -1]]))
    p[:, SKY] = np.nan_to_num(edges[np.arange(len(edges)), np.isfinite(edges).sum(axis=1) // 2])
    p[:, WINGS], notes = wings, np.zeros((len(images), 3))
    _fit_all(images, p, errors, notes, np.zeros((4, PARAMETERS + 1, PARAMETERS + 1)))
    return p, errors, notes


@compiled
def _fit_all(images: Array, p: Array, errors: Array, notes: Array, room: Array) -> None:
    for n in range(len(images)):
        _guess(images[n], p[n])
        radius = min(
            max(_WINDOW_FWHM * p[n, FWHM], _LEAST_WINDOW_PIXELS), min(images.shape[1:]) / 2 + 1
        )
        rms, count, converged = least_squares.fit_star(images[n], radius, p[n], errors[n], room)
        notes[n, 0], notes[n, 1], notes[n, 2] = rms, count / (math.pi * radius**2), converged


@compiled
def _guess(image: Array, p: Array) -> None:
    """The brightest spot near the middle, and the FWHM from the area above half of its peak."""
    rows, columns = image.shape
    best, y0, x0 = -np.inf, rows // 2, columns // 2
    for row in range(max(1, rows // 2 - _SEARCH_PIXELS), min(rows - 1, rows // 2 + _SEARCH_PIXELS)):
        for column in range(
            max(1, columns // 2 - _SEARCH_PIXELS), min(columns - 1, columns // 2 + _SEARCH_PIXELS)
        ):
            total, top = 0.0, 0.0
            for i in range(9):
                value = image[row + i // 3 - 1, column + i % 3 - 1] - p[SKY]
                total, top = (
                    (total + value, max(top, value)) if math.isfinite(value) else (total, top)
                )
            if total > best:
                best, y0, x0, p[PEAK] = total, row, column, top
    area = 0
    for reach in range(2, min(rows, columns) // 2 + 1):
        before, area, mx, my, total = area, 0, 0.0, 0.0, 1e-300
        for row in range(max(0, y0 - reach), min(rows, y0 + reach + 1)):
            for column in range(max(0, x0 - reach), min(columns, x0 + reach + 1)):
                excess = image[row, column] - p[SKY] - 0.25 * p[PEAK]
                if 0 < excess < np.inf:
                    area += excess > 0.25 * p[PEAK]
                    mx, my, total = (
                        mx + excess * (column - x0),
                        my + excess * (row - y0),
                        total + excess,
                    )
        if area == before:
            break
    p[X], p[Y], p[FWHM] = x0 + mx / total, y0 + my / total, max(2 * math.sqrt(area / math.pi), 1.3)
