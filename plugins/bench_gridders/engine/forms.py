"""Kernels in the forms that the inner loops evaluate, as functions of the chord between two points.

The chord is a difference of unit vectors, which stays exact for the smallest kernels, where a dot
product would round to 1. Each form folds the step from chord to true angle into its coefficients.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial

import bench
from bench import Array, Kernel
from bench_gridders.engine.blocks import LAT, LON, Blocks, load_vectors
from bench_simd import WIDTH, Lanes, cubic_pieces, exp, load, lookup, sqrt, where_less

# A Gaussian's 16th root is so flat that a short polynomial fits it, and four squarings undo it.
_SQUARINGS = 4
_ROOT = 2**_SQUARINGS
# The first serves up to 5 sigmas.
_DEGREES = (6, 8)
# The relative error that the Gaussian may have, and at how many points that is checked.
_TOLERANCE = 1e-7
_CHECKED_POINTS = 200
_PIECES = 4096
# Towards the antipode d / sin d diverges, and cannot be tabulated.
_WIDEST_ELLIPTICAL_DEG = 170


class Gaussian(NamedTuple):
    """A polynomial in chord^2, raised to the 16th power: ten operations, and no table."""

    limit: float
    """chord^2 at the support radius."""
    coefficients: tuple[float, ...]
    """The highest power's comes first."""


class Tabulated(NamedTuple):
    """Cubic pieces in the chord."""

    limit: float
    pieces_per_chord: float
    table: Array


class Elliptical(NamedTuple):
    """exp(-(p^2 + q^2) t), where p and q lie along the axes and t, tabulated, is (d / sin d)^2."""

    limit: float
    pieces_per_chord: float
    table: Array
    axes: Array
    """(blocks, 2, 3, WIDTH): at each target, the two axes over sqrt(2) times their sigma."""


class Fitted(NamedTuple):
    """A kernel times each target's own polynomial, which makes a weighted sum a local fit."""

    kernel: Gaussian | Tabulated | Elliptical
    axes: Array
    """(blocks, 2, 3, WIDTH): at each target, east and north over the support radius."""
    coefficients: Array
    """(blocks, 6, WIDTH): of 1, u, v, u^2, uv and v^2."""


Form = Gaussian | Tabulated | Elliptical | Fitted


def form_of(kernel: Kernel, blocks: Blocks) -> Gaussian | Tabulated | Elliptical:
    """The fastest form that is accurate for this kernel."""
    longest_chord = 2 * math.sin(math.radians(kernel.radius) / 2)
    limit = longest_chord**2
    pieces_per_chord = _PIECES / longest_chord
    if kernel.name == "gauss2d":
        if kernel.radius > _WIDEST_ELLIPTICAL_DEG:
            raise bench.InputError(
                f"the support radius of gauss2d must be below {_WIDEST_ELLIPTICAL_DEG} degrees"
            )
        table = _table(_arc_over_sine_squared, longest_chord)
        return Elliptical(limit, pieces_per_chord, table, _axes(kernel, blocks))
    if kernel.name == "gauss1d":
        for degree in _DEGREES:
            if gaussian := _fit_gaussian(kernel.parameters["sigma"], limit, degree):
                return gaussian
    return Tabulated(limit, pieces_per_chord, _table(kernel.profile, longest_chord))


def weigh(form: Form, dx: Lanes, dy: Lanes, dz: Lanes, block: int) -> Lanes:
    """The kernel at these offsets from a block's targets. Only compiled code can call it."""
    raise TypeError("weigh exists only in compiled code")


def _inlining_options() -> dict[str, Any]:
    """Those of `bench.inlined`'s options that an overload needs, as far as this numba has them."""
    options = bench.inlined(weigh).targetoptions
    wanted = ("_nrt", "forceinline", "error_model")
    return {name: options[name] for name in wanted if name in options}


@overload(weigh, jit_options=_inlining_options(), strict=False)
def _weigh(form: Any, dx: Any, dy: Any, dz: Any, block: Any) -> Any:
    """Choose, as a kernel is compiled, the code for its type of form."""
    by_form = {
        Gaussian: _weigh_gaussian,
        Tabulated: _weigh_tabulated,
        Elliptical: _weigh_elliptical,
        Fitted: _weigh_fitted,
    }
    return by_form[form.instance_class]


def _weigh_gaussian(form: Gaussian, dx: Lanes, dy: Lanes, dz: Lanes, block: int) -> Lanes:
    chord_squared = dx * dx + dy * dy + dz * dz
    value = form.coefficients[0] * chord_squared + form.coefficients[1]
    for coefficient in form.coefficients[2:]:
        value = value * chord_squared + coefficient
    for _ in range(_SQUARINGS):
        value *= value
    return where_less(chord_squared, form.limit, value, 0.0)


def _weigh_tabulated(form: Tabulated, dx: Lanes, dy: Lanes, dz: Lanes, block: int) -> Lanes:
    chord_squared = dx * dx + dy * dy + dz * dz
    value = lookup(form.table, sqrt(chord_squared) * form.pieces_per_chord)
    return where_less(chord_squared, form.limit, value, 0.0)


def _weigh_elliptical(form: Elliptical, dx: Lanes, dy: Lanes, dz: Lanes, block: int) -> Lanes:
    chord_squared = dx * dx + dy * dy + dz * dz
    along, across = plane_offsets(form.axes, block, dx, dy, dz)
    curvature = lookup(form.table, sqrt(chord_squared) * form.pieces_per_chord)
    value = exp(0.0 - (along * along + across * across) * curvature)
    return where_less(chord_squared, form.limit, value, 0.0)


def _weigh_fitted(form: Fitted, dx: Lanes, dy: Lanes, dz: Lanes, block: int) -> Lanes:
    u, v = plane_offsets(form.axes, block, dx, dy, dz)
    table = form.coefficients
    first = 6 * WIDTH * block
    by_u = load(table, first + WIDTH) + u * load(table, first + 3 * WIDTH)
    by_v = load(table, first + 2 * WIDTH) + v * load(table, first + 5 * WIDTH)
    polynomial = load(table, first) + u * by_u + v * (by_v + u * load(table, first + 4 * WIDTH))
    return polynomial * weigh(form.kernel, dx, dy, dz, block)


@bench.inlined
def plane_offsets(axes: Array, block: int, dx: Lanes, dy: Lanes, dz: Lanes) -> tuple[Lanes, Lanes]:
    """Offsets from a block's targets, along the two axes of each."""
    first_x, first_y, first_z = load_vectors(axes, 2 * block)
    second_x, second_y, second_z = load_vectors(axes, 2 * block + 1)
    return dx * first_x + dy * first_y + dz * first_z, dx * second_x + dy * second_y + dz * second_z


def east_and_north(blocks: Blocks) -> tuple[Array, Array]:
    """The unit vectors at each target, (blocks, 3, WIDTH)."""
    places_rad = np.radians(blocks.places)
    lon = places_rad[:, LON]
    lat = places_rad[:, LAT]
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=1)
    return east, north


def _arc_deg(chord: Array) -> Array:
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


def _arc_over_sine_squared(distance_deg: Array) -> Array:
    return np.sinc(distance_deg / 180) ** -2


def _fit_gaussian(sigma_deg: float, limit: float, degree: int) -> Gaussian | None:
    """None where the support is so wide that the polynomial would not be accurate."""

    def root(share_of_limit: Array) -> Array:
        distance_deg = _arc_deg(np.sqrt(share_of_limit * limit))
        return np.exp(-0.5 / _ROOT * (distance_deg / sigma_deg) ** 2)

    fit = Chebyshev.interpolate(root, degree, domain=[0, 1])
    shares = np.linspace(0, 1, _CHECKED_POINTS)
    exact = root(shares)
    # Raising to a power multiplies the relative error by it.
    accurate = _ROOT * np.abs(fit(shares) - exact) < _TOLERANCE * exact
    if not accurate.all():
        return None

    # The conversion drops the highest powers if they vanish.
    trimmed: Array = fit.convert(kind=Polynomial).coef
    of_share = np.pad(trimmed, (0, degree + 1 - len(trimmed)))
    of_chord_squared = of_share / limit ** np.arange(degree + 1)
    highest_first = of_chord_squared[::-1]
    return Gaussian(limit, tuple(highest_first.tolist()))


def _table(profile: Callable[[Array], Array], longest_chord: float) -> Array:
    """A function of the distance in degrees, as a table for `lookup` over the chord."""
    chord_per_piece = longest_chord / _PIECES

    def at_piece(piece: Array) -> Array:
        return profile(_arc_deg(piece * chord_per_piece))

    table = cubic_pieces(at_piece, _PIECES)
    if not np.isfinite(table).all():
        raise bench.InputError("the kernel is not finite everywhere within its radius")
    return table


def _axes(kernel: Kernel, blocks: Blocks) -> Array:
    """`Elliptical.axes`."""
    east, north = east_and_north(blocks)
    major_rad = math.radians(kernel.parameters["major"])
    minor_rad = math.radians(kernel.parameters["minor"])
    pa_rad = math.radians(kernel.parameters["pa"])
    along = (math.cos(pa_rad) * north + math.sin(pa_rad) * east) / major_rad
    across = (math.cos(pa_rad) * east - math.sin(pa_rad) * north) / minor_rad
    axes = np.stack([along, across], axis=1) / math.sqrt(2)
    return np.ascontiguousarray(axes)
