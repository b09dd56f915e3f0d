"""Star images: elliptical Moffat and pseudo-Airy profiles, integrated over the pixels.

A star is a row (x, y, e1, e2, fwhm, beta). Pixel centres are whole numbers, the ellipse has the
area of the circle of that FWHM, and |e| = (1 - q) / (1 + q). A beta of 0 means pseudo-Airy.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bench.core import limits
from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError
from bench.core.jit import compiled, inlined

AIRY = 0.0
STAMP_PIXELS = 48
_AIRY_HALF_POINT = 1.203
_MOST_NODES = 12
_RULES = [np.polynomial.legendre.leggauss(max(n, 1)) for n in range(_MOST_NODES + 1)]
NODES, WEIGHTS = (
    np.array([np.resize(rule[i] / 2, _MOST_NODES) for rule in _RULES]) for i in (0, 1)
)
"""Row n holds the n-point Gauss-Legendre rule across one pixel."""


def star_stamps(
    e1: ArrayLike,
    e2: ArrayLike,
    fwhm: ArrayLike,
    beta: ArrayLike | None = None,
    *,
    offsets: ArrayLike = (0.0, 0.0),
    size: int = STAMP_PIXELS,
) -> Array:
    """(n, size, size) images, [y, x], each of which sums to 1.

    They are Moffat profiles, or pseudo-Airy ones without `beta`. `offsets` are (x, y) pixels from
    the middle of the stamp.
    """
    if not 3 <= size <= 1024:
        raise InputError("a stamp has 3 to 1024 pixels a side")
    x, y = np.moveaxis(as_floats(offsets, "offsets"), -1, 0) + (size - 1) / 2
    given = [
        as_floats(a, "a PSF's parameters") for a in (e1, e2, fwhm, AIRY if beta is None else beta)
    ]
    stars = np.column_stack(np.broadcast_arrays(*np.atleast_1d(x, y, *given)))
    sound = (
        (np.hypot(stars[:, 2], stars[:, 3]) < 1)
        & (stars[:, 4] > 0)
        & np.isfinite(stars).all(axis=1)
    )
    if not (sound & ((stars[:, 5] > 1) | (beta is None))).all():
        raise InputError("a PSF needs |e| below 1, a positive FWHM and a beta above 1")
    limits.VOXELS.enforce(len(stars) * size**2, f"{len(stars)} stamps")
    stamps = np.empty((len(stars), size, size), np.float32)
    _draw(stars, stamps)
    stamps /= stamps.sum(axis=(1, 2), keepdims=True, dtype=float)
    return stamps


@inlined
def metric(e1: float, e2: float, fwhm: float, beta: float) -> tuple[float, float, float]:
    """(a, b, c) such that the profile is a function of s = a dx^2 + 2 b dx dy + c dy^2."""
    at_half_maximum = _AIRY_HALF_POINT**2 if beta == AIRY else 2 ** (1 / beta) - 1
    square = e1 * e1 + e2 * e2
    scale = 4 * at_half_maximum / fwhm**2 / (1 - square)
    return scale * (1 + square - 2 * e1), -2 * scale * e2, scale * (1 + square + 2 * e1)


@inlined
def profile(s: float, beta: float) -> tuple[float, float, float]:
    """The brightness, 1 at the centre, and its derivatives by s and, at fixed s, by beta."""
    if beta != AIRY:
        logarithm = math.log(1 + s)
        value = math.exp(-beta * logarithm)
        return value, -beta * value / (1 + s), -logarithm * value
    if s < 1e-8:
        return 1 - s / 3, -1 / 3, 0.0
    x = math.sqrt(s)
    sine, cosine = math.sin(x), math.cos(x)
    power, falloff = (1.0, 1 / s) if s < 1 else (1.5, 1 / (s * x))
    return sine * sine * falloff, (sine * cosine / x - power * sine * sine / s) * falloff, 0.0


@inlined
def nodes_needed(
    dx: float, dy: float, e1: float, e2: float, fwhm: float, beta: float, fineness: float
) -> int:
    """Points along a pixel's side: more for a narrow star, and in its core."""
    e = math.sqrt(e1 * e1 + e2 * e2)
    stretch = math.sqrt((1 + e) / (1 - e))
    core = dx * dx + dy * dy < (0.7 * fwhm * stretch + 1) ** 2
    # The pseudo-Airy profile has a kink near its half maximum.
    least = int(fineness / 2) if core and beta == AIRY else 2
    return max(least, min(_MOST_NODES, math.ceil(fineness * stretch / fwhm * (1 if core else 0.4))))


@compiled
def _draw(stars: Array, stamps: Array) -> None:
    for n in range(len(stars)):
        x0, y0, e1, e2, fwhm, beta = stars[n]
        a, b, c = metric(e1, e2, fwhm, beta)
        for row in range(stamps.shape[1]):
            for column in range(stamps.shape[2]):
                count, total = nodes_needed(column - x0, row - y0, e1, e2, fwhm, beta, 12.0), 0.0
                for i in range(count):
                    for j in range(count):
                        dx, dy = column - x0 + NODES[count, j], row - y0 + NODES[count, i]
                        value = profile(a * dx * dx + 2 * b * dx * dy + c * dy * dy, beta)[0]
                        total += WEIGHTS[count, i] * WEIGHTS[count, j] * value
                stamps[n, row, column] = total
