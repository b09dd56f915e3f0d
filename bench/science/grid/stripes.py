"""A quick test of whether scan lines drift, which needs no map."""

import enum

import numpy as np

from bench.core.arrays import Array

_CROSSING_DEG = 15.0
_FEWEST_CROSSINGS = 4
"""On a line."""
_FEWEST_LINES = 8
_LEAST_CROSSING_SHARE = 0.05
_PIECE_SAMPLES = 200
"""A longer line, such as a daisy's, is judged in pieces."""
_CLEAR_SIGMAS = 5.0
_LEAST_RATIO = 1.6
"""Of the variance of the lines' means to what chance gives."""
_STRIPED_RATIO = 1.5
"""Of the lines' roughness across them to the samples' along them."""


class Stripes(enum.Enum):
    """What some lines show."""

    NONE = enum.auto()
    CROSSING = enum.auto()
    """They disagree where they cross."""
    PARALLEL = enum.auto()
    """They hardly cross, and each has a level of its own."""


def stripes_of(places: Array, line: Array, values: Array) -> Stripes:
    """Of samples that are in order along their lines, at complex places in a plane."""
    first = np.flatnonzero((np.diff(line) == 0) & (np.diff(places) != 0))
    if len(first) < _FEWEST_LINES * _FEWEST_CROSSINGS:
        return Stripes.NONE
    moves = places[first + 1] - places[first]
    counts, edges = np.histogram(np.angle(moves**2), 36, (-np.pi, np.pi))
    turns = np.angle(moves**2 * np.exp(-1j * edges[counts.argmax()]), deg=True)
    is_across = np.abs(turns) > 2 * _CROSSING_DEG + 10
    step = float(np.median(np.abs(moves)))
    is_start = np.diff(line, prepend=line[0] - 1) != 0
    along = np.arange(len(line)) - np.flatnonzero(is_start)[np.cumsum(is_start) - 1]
    pieces = np.cumsum(along % _PIECE_SAMPLES == 0)
    lines, differences = _crossings(
        places, pieces, values, first[~is_across], first[is_across], step
    )
    if (
        is_across.mean() >= _LEAST_CROSSING_SHARE
        and len(np.unique(lines)) >= _FEWEST_LINES
        and len(differences) >= _FEWEST_CROSSINGS * _FEWEST_LINES
    ):
        return Stripes.CROSSING if _disagree(lines, differences) else Stripes.NONE
    heading = np.sqrt(np.sum(moves[~is_across] ** 2))
    across = np.imag(places * heading.conjugate() / abs(heading))
    return Stripes.PARALLEL if _differ(across / step, line, values) else Stripes.NONE


def _crossings(
    places: Array, line: Array, values: Array, some: Array, others: Array, step: float
) -> tuple[Array, Array]:
    """Where steps of two kinds cross: the two lines, and the one's value less the other's."""

    def cells(first: Array) -> Array:
        middles = (places[first] + places[first + 1]) / (2 * step)
        return np.floor(middles.real) + 1j * np.floor(middles.imag)

    _, ones, twos = np.intersect1d(cells(some), cells(others), return_indices=True)
    ones, twos = some[ones], others[twos]
    one_move, two_move = places[ones + 1] - places[ones], places[twos + 1] - places[twos]
    apart = places[twos] - places[ones]
    with np.errstate(all="ignore"):
        area = np.imag(one_move.conj() * two_move)
        shares = np.imag(apart.conj() * [two_move, one_move]) / area
    starts = np.array([ones, twos])
    there = values[starts] + shares * (values[starts + 1] - values[starts])
    is_near = np.all(np.abs(shares - 0.5) < 1, axis=0)
    return line[starts[:, is_near]], (there[0] - there[1])[is_near]


def _disagree(lines: Array, differences: Array) -> bool:
    """Whether the differences follow the lines. Their ranks are used, which no source can sway."""
    order = np.argsort(np.abs(differences), kind="stable")
    scores = np.empty(len(order))
    scores[order] = np.sign(differences[order]) * (np.arange(len(order)) + 1)
    counts = np.bincount(lines.ravel())
    sums = np.bincount(lines.ravel(), np.tile(scores, 2))
    is_crossed = counts >= _FEWEST_CROSSINGS
    if not (is_crossed.any() and scores.any()):
        return False
    ratio = np.mean(sums[is_crossed] ** 2 / counts[is_crossed]) / np.mean(scores**2)
    return bool(ratio > max(_LEAST_RATIO, 1 + _CLEAR_SIGMAS * np.sqrt(2 / is_crossed.sum())))


def _differ(across: Array, line: Array, values: Array) -> bool:
    """Whether neighbouring lines differ more than samples of one line that are as far apart."""
    _, numbers, counts = np.unique(line, return_inverse=True, return_counts=True)
    if len(counts) < _FEWEST_LINES:
        return False
    places, means = (np.bincount(numbers, each) / counts for each in (across, values))
    lag = max(round(float(np.median(np.diff(np.sort(places))))), 1)
    is_one_line = line[2 * lag :] == line[: -2 * lag]
    along = (values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])[is_one_line]
    between = np.diff(means[np.argsort(places)], 2)
    return bool(
        len(along) and np.median(np.abs(between)) > _STRIPED_RATIO * np.median(np.abs(along))
    )
