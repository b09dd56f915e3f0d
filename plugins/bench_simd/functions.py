"""Elementary functions of `Lanes`."""

import math
from collections.abc import Callable

import numpy as np

from bench import Array, inlined
from bench_simd.lanes import WIDTH, Lanes, binary_exponent, floor, power_of_two, take, where_less

# ln 2 in two parts. The first ends in so many zero bits that its multiples are exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
# Arguments are held above these, so that the powers of two stay normal numbers.
_LOWEST_EXP_ARGUMENT = -700.0
_LOWEST_LOG_ARGUMENT = 1e-300

# Taylor series, highest power first. All but the first are in the argument's square.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))

# `lookup` stays this far inside the end of a table's last piece.
_END_MARGIN = 1e-9
_CUBIC_TERMS = 4


@inlined
def sincos_degrees(angle: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and cosine of an angle, by their Taylor series.

    Parameters
    ----------
    angle : Lanes
        From -90 to 90 degrees. It is not reduced to that range.

    Returns
    -------
    sine, cosine : Lanes
        Those of each lane.
    """
    x = angle * (math.pi / 180)
    sine_over_x = x * 0.0
    cosine = x * 0.0
    for coefficient in _SINE_SERIES:
        sine_over_x = sine_over_x * (x * x) + coefficient
    for coefficient in _COSINE_SERIES:
        cosine = cosine * (x * x) + coefficient
    return sine_over_x * x, cosine


@inlined
def exp(x: Lanes) -> Lanes:
    """The exponential, as 2^n e^r with x = n ln 2 + r and a Taylor series in r.

    Parameters
    ----------
    x : Lanes
        Below 700. Anything below -700 counts as -700.

    Returns
    -------
    Lanes
        e**x, to a few units in the last place.
    """
    x = where_less(x, _LOWEST_EXP_ARGUMENT, _LOWEST_EXP_ARGUMENT, x)
    exponent = floor(x * (1 / math.log(2)) + 0.5)
    remainder = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    series = remainder * 0.0
    for coefficient in _EXP_SERIES:
        series = series * remainder + coefficient
    return series * power_of_two(exponent)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm, as n ln 2 + 2 artanh((m - 1) / (m + 1)) with x = 2^n m.

    Parameters
    ----------
    x : Lanes
        Up to 1e300. Anything below 1e-300 counts as 1e-300.

    Returns
    -------
    Lanes
        ln x. At 0 it is finite, about -690.
    """
    x = where_less(x, _LOWEST_LOG_ARGUMENT, _LOWEST_LOG_ARGUMENT, x)
    # The mantissa is kept within a factor of sqrt(2) of 1, where the series converges fastest.
    exponent = binary_exponent(x * math.sqrt(2))
    mantissa = x * power_of_two(0.0 - exponent)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return series * ratio + exponent * math.log(2)


@inlined
def lookup(table: Array, x: Lanes) -> Lanes:
    """Evaluate a piecewise polynomial, whose pieces are the unit intervals from 0 on.

    Parameters
    ----------
    table : Array
        (pieces, terms), contiguous float64, as from `cubic_pieces`. Row i has the coefficients in
        (x - i), highest power first.
    x : Lanes
        It must not be negative, which is not checked.

    Returns
    -------
    Lanes
        The polynomial, held at its end value beyond the table.
    """
    pieces, terms = table.shape
    end = pieces - _END_MARGIN
    x = where_less(x, end, x, end)
    piece = floor(x)
    value = take(table, piece * terms)
    for term in range(1, terms):
        value = value * (x - piece) + take(table, piece * terms + term)
    return value


def aligned_zeros(rows: int, *, lazy: bool = True) -> Array:
    """Allocate room for `Lanes`, each on one cache line. Call it from Python.

    Parameters
    ----------
    rows : int
        The number of `Lanes`.
    lazy : bool
        Whether pages take memory only once they are written. For sums that will be added to
        everywhere, False is faster: a lazy page that is read and then written faults twice, and
        NumPy 1 asks for no huge pages for it.

    Returns
    -------
    Array
        (rows * WIDTH,) float64 zeros, which start at a multiple of 64 bytes.
    """
    size = (rows + 1) * WIDTH
    padded = np.zeros(size) if lazy else np.full(size, 0.0)
    address_in_floats = padded.ctypes.data // padded.itemsize
    skip = -address_in_floats % WIDTH
    return padded[skip : skip + rows * WIDTH]


def cubic_pieces(function: Callable[[Array], Array], pieces: int) -> Array:
    """Make a table for `lookup`: on each unit interval, the cubic through four Chebyshev points.

    Call it from Python.

    Parameters
    ----------
    function : callable
        It is given one flat array of points between 0 and `pieces`, and returns their values.
    pieces : int
        The number of intervals.

    Returns
    -------
    Array
        (pieces, 4): in row i the coefficients in (x - i), highest power first.
    """
    angles = np.pi * (np.arange(_CUBIC_TERMS) + 0.5) / _CUBIC_TERMS
    nodes = (1 + np.cos(angles)) / 2
    points = np.arange(pieces)[:, None] + nodes
    values = function(points.ravel()).reshape(pieces, _CUBIC_TERMS)
    coefficients = np.linalg.solve(np.vander(nodes), values.T)
    return np.ascontiguousarray(coefficients.T)
