"""The scan lines among some samples, from their labels, their order and the telescope's turns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.core import sphere
from bench.core.arrays import Array

_FEWEST_IN_A_LINE = 6
_JUDGED_SAMPLES = 3000
_MOST_FEEDS = 64
_LAGS = (1, 3, 9)
"""A heading is taken over the fewest of these steps that outrun the pointing's jitter."""
_STRAIGHT_RATIO = 1.8
"""Of the distance over twice as many steps. It is 2 on a line, and 1 for rows in no order."""
_JUMP_STEPS = 4
_TURN_COSINE = 0.5
_AHEAD_COSINE = 0.98


class Lines(NamedTuple):
    """For each sample."""

    line: Array
    time: Array


def find_lines(lon: Array, lat: Array, labels: Array | None, time: Array | None) -> Lines | None:
    """The lines, numbered from 0; None if the samples lie on none.

    Samples with different labels are never of one line. Without a time they are taken to be in
    order, or else are put in order along each label's line. Their time then counts the samples.
    """
    is_placed = np.isfinite(lon + lat)
    if time is not None and not np.isfinite(time[is_placed]).all():
        time = None
    rows = np.flatnonzero(is_placed)
    if len(rows) < _FEWEST_IN_A_LINE:
        return None
    vectors = sphere.unit_vectors(lon[rows], lat[rows])
    own = np.zeros(len(rows), int) if labels is None else labels[rows]
    for groups, order in _orders(vectors, own, None if time is None else time[rows]):
        if lag := _straight_lag(vectors[order[:_JUDGED_SAMPLES]]):
            numbers = np.cumsum(_starts(vectors[order], groups[order], lag)) - 1
            is_long = np.median(np.bincount(numbers)[numbers]) >= _FEWEST_IN_A_LINE
            if is_long and (time is None or _passes(time[rows[order]], numbers)):
                line, ticks = np.full(len(lon), -1), np.zeros(len(lon))
                line[rows[order]], ticks[rows[order]] = numbers, np.arange(len(rows))
                return Lines(line, ticks if time is None else time)
    # A column may only be named like a time, or like a label.
    if time is not None:
        return find_lines(lon, lat, labels, None)
    return None if labels is None else find_lines(lon, lat, None, None)


def _orders(vectors: Array, labels: Array, time: Array | None) -> Iterator[tuple[Array, Array]]:
    """Labels, and an order in which each one's samples may have been taken; the likeliest first."""
    order = np.argsort(labels, kind="stable") if time is None else np.lexsort((time, labels))
    # Feeds that no column names may take turns, row by row.
    head = vectors[order[:_JUDGED_SAMPLES]]
    periods = range(1, min(_MOST_FEEDS, len(head) // _FEWEST_IN_A_LINE) + 1)
    steps = [_typical_step(head, period) for period in periods]
    if steps and (feeds := 1 + int(np.argmin(steps))) > 1 and min(steps) < steps[0] / 2:
        turns = np.empty(len(order), int)
        turns[order] = np.arange(len(order)) % feeds
        with_feeds = np.unique(labels, return_inverse=True)[1] * feeds + turns
        yield with_feeds, order[np.argsort(with_feeds[order], kind="stable")]
    yield labels, order
    if time is None and np.ptp(labels):
        _, first, numbers = np.unique(labels, return_index=True, return_inverse=True)
        by_distance = np.lexsort(
            (np.linalg.norm(vectors - vectors[first][numbers], axis=1), numbers)
        )
        ends = by_distance[np.cumsum(np.bincount(numbers)) - 1]
        yield (
            labels,
            np.lexsort((np.linalg.norm(vectors - vectors[ends][numbers], axis=1), numbers)),
        )


def _passes(time: Array, numbers: Array) -> bool:
    """Whether time passes along most lines. A clock that restarts on each makes false ones."""
    firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
    spans = np.maximum.reduceat(time, firsts) - np.minimum.reduceat(time, firsts)
    return bool(np.median(spans[numbers]) > 0)


def _typical_step(vectors: Array, lag: int) -> float:
    return float(np.median(np.linalg.norm(vectors[lag:] - vectors[:-lag], axis=1)))


def _straight_lag(vectors: Array) -> int:
    """0 if no lag makes a line of these."""
    for lag in _LAGS:
        if len(vectors) < _FEWEST_IN_A_LINE * lag:
            break
        if _typical_step(vectors, 2 * lag) > _STRAIGHT_RATIO * _typical_step(vectors, lag) > 0:
            return lag
    return 0


def _starts(vectors: Array, labels: Array, lag: int) -> Array:
    """Whether each of these samples, which are in order, is the first of a line."""
    padded = np.pad(vectors, ((lag + 1, lag), (0, 0)), mode="edge")
    count = len(vectors)
    previous, here = padded[lag : lag + count], padded[lag + 1 : lag + 1 + count]
    before, step, after = previous - padded[:count], here - previous, padded[-count:] - here

    def lengths(some: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", some, some))

    def cosines(first: Array, second: Array) -> Array:
        products = lengths(first) * lengths(second)
        return np.divide(
            np.einsum("ij,ij->i", first, second), products, np.ones(count), where=products > 0
        )

    stride = count // _JUDGED_SAMPLES + 1
    usual = np.median(lengths(after[::stride])) / lag
    # A leap straight ahead is over rows that were dropped.
    is_start = (lengths(step) > _JUMP_STEPS * usual * lag**0.5) & (
        cosines(before, step) < _AHEAD_COSINE
    )
    is_start[1:] |= labels[1:] != labels[:-1]
    is_start[0] = True
    turning = cosines(before, after)
    # Of the samples around a turn, one starts the next line.
    candidates = np.flatnonzero(is_start | (turning < _TURN_COSINE))
    turns = np.cumsum(np.diff(candidates, prepend=-count) > 2 * lag + 1)
    sharpest = np.lexsort((turning[candidates], ~is_start[candidates], turns))
    is_start[candidates[sharpest[np.diff(turns[sharpest], prepend=0) > 0]]] = True
    return is_start
