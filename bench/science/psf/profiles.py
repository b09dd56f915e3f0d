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
"""The beta that stands for a pseudo-Airy profile."""
STAMP_PIXELS = 48
"""The side of GREAT10's stamps."""
_AIRY_HALF_POINT = 1.203
"""The u at which the pseudo-Airy profile, sin(u)^2 / u^3, is a half."""
_AIRY_TOTAL = 1.097
"""The integral of the pseudo-Airy profile times x, over all x."""
_AIRY_SERIES_BELOW = 1e-8
"""The s below which that profile is taken from its series, as the closed form nears 0 / 0."""

_LEAST_NODES = 2
_MOST_NODES = 12
_DRAWING_FINENESS = 12.0
"""Nodes across the narrowest width of a drawn star, in its core."""
_CORE_RADIUS_FWHM = 0.7
_FINENESS_OUTSIDE_CORE = 0.4
"""As a share of that inside."""


def _pixel_rules() -> tuple[Array, Array]:
    """Nodes and weights, in which row n holds the n-point Gauss-Legendre rule across one pixel."""
    nodes = np.zeros((_MOST_NODES + 1, _MOST_NODES))
    weights = np.zeros_like(nodes)
    for count in range(1, _MOST_NODES + 1):
        # NumPy's rule spans -1 to 1, which is two pixels.
        wide_nodes, wide_weights = np.polynomial.legendre.leggauss(count)
        nodes[count, :count] = wide_nodes / 2
        weights[count, :count] = wide_weights / 2
    return nodes, weights


NODES, WEIGHTS = _pixel_rules()


def star_stamps(
    e1: ArrayLike,
    e2: ArrayLike,
    fwhm: ArrayLike,
    beta: ArrayLike | None = None,
    *,
    offsets: ArrayLike = (0.0, 0.0),
    size: int = STAMP_PIXELS,
) -> Array:
    """Images of elliptical Moffat or pseudo-Airy stars, integrated over the pixels.

    With r the elliptical radius in units of half the FWHM, a Moffat profile is
    (1 + (2^(1 / beta) - 1) r^2)^-beta. With u = 1.203 r, a pseudo-Airy one is sin(u)^2 / u^2 below
    u = 1 and sin(u)^2 / u^3 beyond. They are the two kinds of star in Gentile et al. (2013).

    Parameters
    ----------
    e1, e2 : array_like
        The ellipticity, as (n,) values or one for all. |e| = (1 - q) / (1 + q) for an axis ratio
        q. A positive e1 stretches along x, and a positive e2 along x = y.
    fwhm : array_like
        In pixels, as (n,) values or one for all. The ellipse at half maximum has the area of a
        circle of this diameter.
    beta : array_like, optional
        The Moffat index, above 1, as (n,) values or one for all. Without it, the profiles are
        pseudo-Airy.
    offsets : array_like
        (n, 2) or (2,): each star's x and y in pixels from the middle of its stamp.
    size : int
        The pixels along a stamp's side, from 3 to 1024.

    Returns
    -------
    ndarray
        (n, size, size) float32 images, indexed [star, y, x], each of which sums to 1.

    Raises
    ------
    InputError
        If a value is not finite or out of its range, the arrays' shapes do not match, or the stamps
        exceed `BENCH_MAX_VOXELS`.
    """
    if not 3 <= size <= 1024:
        raise InputError("a stamp has 3 to 1024 pixels a side")
    middle = (size - 1) / 2
    centres = as_floats(offsets, "offsets") + middle
    if centres.ndim not in (1, 2) or centres.shape[-1] != 2:
        raise InputError(f"offsets must be (n, 2) or (2,), not {centres.shape}")
    given = (e1, e2, fwhm, AIRY if beta is None else beta)
    shapes = [as_floats(values, "a PSF's parameters") for values in given]
    stars = _side_by_side([*centres.T, *shapes])
    _check_stars(stars, moffat=beta is not None)
    limits.VOXELS.enforce(len(stars) * size**2, f"{len(stars)} stamps")

    stamps = np.empty((len(stars), size, size), np.float32)
    _draw(stars, stamps)
    stamps /= stamps.sum(axis=(1, 2), keepdims=True, dtype=float)
    return stamps


def _side_by_side(columns: list[Array]) -> Array:
    """A row for each star, from columns that have a value for each or one for all."""
    lengths = {column.size for column in columns} - {1}
    if len(lengths) > 1 or any(column.size not in (1, *column.shape[:1]) for column in columns):
        found = ", ".join(str(column.shape) for column in columns)
        raise InputError(f"x, y, e1, e2, fwhm and beta must be (n,) or single numbers, not {found}")
    return np.column_stack(np.broadcast_arrays(*map(np.ravel, columns)))


def _check_stars(stars: Array, *, moffat: bool) -> None:
    _, _, e1, e2, fwhm, beta = stars.T
    sound = np.isfinite(stars).all(axis=1) & (np.hypot(e1, e2) < 1) & (fwhm > 0)
    if moffat:
        sound &= beta > 1
    if not sound.all():
        raise InputError("a PSF needs |e| below 1, a positive FWHM and a beta above 1")


@inlined
def quadratic_form(e1: float, e2: float, fwhm: float, beta: float) -> tuple[float, float, float]:
    """(a, b, c) such that the profile is a function of s = a dx^2 + 2 b dx dy + c dy^2."""
    s_at_half_maximum = _AIRY_HALF_POINT**2 if beta == AIRY else 2 ** (1 / beta) - 1
    e_squared = e1 * e1 + e2 * e2
    scale = 4 * s_at_half_maximum / fwhm**2 / (1 - e_squared)
    a = scale * (1 + e_squared - 2 * e1)
    b = -2 * scale * e2
    c = scale * (1 + e_squared + 2 * e1)
    return a, b, c


@inlined
def profile(s: float, beta: float) -> tuple[float, float, float]:
    """The brightness, 1 at the centre, and its derivatives by s and, at fixed s, by beta."""
    if beta != AIRY:
        logarithm = math.log(1 + s)
        value = math.exp(-beta * logarithm)
        by_s = -beta * value / (1 + s)
        by_beta = -logarithm * value
        return value, by_s, by_beta
    if s < _AIRY_SERIES_BELOW:
        return 1 - s / 3, -1 / 3, 0.0
    u = math.sqrt(s)
    sine = math.sin(u)
    cosine = math.cos(u)
    # The falloff is s^-power.
    if s < 1:
        power = 1.0
        falloff = 1 / s
    else:
        power = 1.5
        falloff = 1 / (s * u)
    value = sine * sine * falloff
    by_s = (sine * cosine / u - power * sine * sine / s) * falloff
    return value, by_s, 0.0


@inlined
def nodes_needed(
    dx: float, dy: float, e1: float, e2: float, fwhm: float, beta: float, fineness: float
) -> int:
    """Points along a pixel's side: more for a narrow star, and in its core."""
    e = math.sqrt(e1 * e1 + e2 * e2)
    stretch = math.sqrt((1 + e) / (1 - e))
    core_radius = _CORE_RADIUS_FWHM * fwhm * stretch + 1
    in_core = dx * dx + dy * dy < core_radius**2
    share = 1 if in_core else _FINENESS_OUTSIDE_CORE
    wanted = math.ceil(fineness * stretch / fwhm * share)
    # The pseudo-Airy profile has a kink near its half maximum.
    least = int(fineness / 2) if in_core and beta == AIRY else _LEAST_NODES
    return max(least, min(_MOST_NODES, wanted))


@compiled
def _draw(stars: Array, stamps: Array) -> None:
    for n in range(len(stars)):
        x0, y0, e1, e2, fwhm, beta = stars[n]
        a, b, c = quadratic_form(e1, e2, fwhm, beta)
        for row in range(stamps.shape[1]):
            for column in range(stamps.shape[2]):
                x = column - x0
                y = row - y0
                count = nodes_needed(x, y, e1, e2, fwhm, beta, fineness=_DRAWING_FINENESS)
                total = 0.0
                for i in range(count):
                    for j in range(count):
                        dx = x + NODES[count, j]
                        dy = y + NODES[count, i]
                        s = a * dx * dx + 2 * b * dx * dy + c * dy * dy
                        value, _, _ = profile(s, beta)
                        total += WEIGHTS[count, i] * WEIGHTS[count, j] * value
                stamps[n, row, column] = total


def light_beyond(radius_pixels: float, fwhm: Array, beta: Array | None) -> Array:
    """The share of a round profile's light outside a radius; without `beta`, a pseudo-Airy's."""
    halves = 2 * radius_pixels / fwhm
    if beta is not None:
        return (1 + halves**2 * (2 ** (1 / beta) - 1)) ** (1 - beta)
    # Far out sin^2 x averages 1/2, so the light beyond x is 1 / 2x.
    return np.minimum(1 / (2 * _AIRY_HALF_POINT * halves * _AIRY_TOTAL), 1)
