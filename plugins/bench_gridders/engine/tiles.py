"""The inner loops for spectra: a few neighbouring samples, added to every target that they reach.

A tile's spectra are copied a panel of channels at a time, which stays in the first level of the
cache. Its targets are taken in teams of three, whose sums for one span of channels stay in
registers while the rows that reach them go by. Meanwhile the next tile is fetched from memory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from bench import Array, compiled, inlined
from bench_simd import WIDTH, aligned_zeros
from bench_simd.spans import LINE_BYTES, SPAN_BYTES, add_spans, prefetch

TILE_SAMPLES = 32
TEAM = 3
"""Three spans fill twelve of the sixteen registers of AVX2. `_add_span` spells them out."""
MOST_TARGETS = 32 * TEAM
"""So many are listed, before their sums are made."""
_PANEL_BYTES = 512
_FETCHED_TOGETHER = 4
"""Memory delivers several rows at once faster than one after the other."""


class Spectra(NamedTuple):
    """A chunk's values, which stay in the caller's order."""

    values: Array
    """(rows, channels)."""
    weights: Array
    """For each value; or without rows, if a sample's one weight is in the index."""
    order: Array
    """The row of each sorted sample."""
    gappy: Array
    """Whether a row has gaps, or a weight for each channel. It is set when the row is read."""


class Cube(NamedTuple):
    """The running sums. Each has a last row to spare, which fills up a team."""

    products: Array
    """(targets + 1, padded channels)."""
    shared_weights: Array
    """(targets + 1,): from the rows without gaps."""
    own_weights: Array
    """Like `products`: from the others. Its pages take memory only once they are written."""


class Tile(NamedTuple):
    """One thread's working memory."""

    panel: Array
    """(TILE_SAMPLES, channels of a panel): value times weight, or weight; 0 in the gaps."""
    gappy: Array
    """(TILE_SAMPLES,): which rows have gaps, or a weight for each channel."""
    targets: Array
    """Those that the tile reaches, with room for a last block and to fill up a last team."""
    kernels: Array
    """(targets, TILE_SAMPLES): the weight of each sample at each of them."""
    factors: Array
    """The same in the cube's precision."""
    counts: Array
    """(teams,): how many rows reach a team."""
    chosen: Array
    """(teams, TILE_SAMPLES): which those are."""
    ahead: Array
    """(TILE_SAMPLES,): where each row of the next tile starts in the values."""

    @classmethod
    def make(cls, dtype: DTypeLike) -> "Tile":
        """Allocate it, which a kernel cannot, for a cube of this precision."""
        most = MOST_TARGETS + WIDTH + TEAM
        teams = most // TEAM
        panel = aligned_zeros(TILE_SAMPLES * _PANEL_BYTES // LINE_BYTES)
        return cls(
            panel=panel.view(dtype).reshape(TILE_SAMPLES, -1),
            gappy=np.zeros(TILE_SAMPLES, bool),
            targets=np.zeros(most, np.int64),
            kernels=np.zeros((most, TILE_SAMPLES)),
            factors=np.zeros((most, TILE_SAMPLES), dtype),
            counts=np.zeros(teams, np.int64),
            chosen=np.zeros((teams, TILE_SAMPLES), np.int64),
            ahead=np.zeros(TILE_SAMPLES, np.int64),
        )


def padded_zeros(rows: int, channels: int, dtype: DTypeLike, *, lazy: bool = True) -> Array:
    """Rows of an odd number of whole cache lines, so that they do not compete for a set.

    A span may be loaded from any line of them, also the last.
    """
    lines = -(-channels * np.dtype(dtype).itemsize // LINE_BYTES) | 1
    room = aligned_zeros(rows * lines + SPAN_BYTES // LINE_BYTES, lazy=lazy)
    return room[: rows * lines * WIDTH].view(dtype).reshape(rows, -1)


@compiled
def add_tile(tile: Tile, first: int, count: int, listed: int, spectra: Spectra, cube: Cube) -> None:
    """Add the spectra of `count` sorted samples to the tile's first `listed` targets."""
    teams = (listed + TEAM - 1) // TEAM
    for spare in range(listed, teams * TEAM):
        tile.targets[spare] = len(cube.shared_weights) - 1
        for j in range(count):
            tile.kernels[spare, j] = 0
    for place in range(teams * TEAM):
        for j in range(TILE_SAMPLES):
            tile.factors[place, j] = tile.kernels[place, j]
    for j in range(TILE_SAMPLES):
        following = min(first + count + j, len(spectra.order) - 1)
        tile.ahead[j] = spectra.order[following] * spectra.values.shape[1]
        tile.gappy[j] = False

    # One pass adds the products, and finds the gaps. A second adds the weights of their rows.
    rows = spectra.order[first : first + count]
    for of_weights in range(2):
        _list_rows(tile, count, teams, of_weights)
        sums = cube.own_weights if of_weights else cube.products
        _add_rows(tile, teams, spectra, rows, of_weights, sums)
        has_gaps = False
        for j in range(count):
            spectra.gappy[rows[j]] = tile.gappy[j]
            has_gaps |= tile.gappy[j]
        if not has_gaps:
            break
    for place in range(listed):
        weight = 0.0
        for j in range(count):
            weight += 0.0 if tile.gappy[j] else tile.kernels[place, j]
        cube.shared_weights[tile.targets[place]] += weight


@inlined
def _list_rows(tile: Tile, count: int, teams: int, of_weights: int) -> None:
    """For each team, the rows that reach it; for the weights, only the gappy ones."""
    for team in range(teams):
        kernels = tile.kernels[team * TEAM :]
        listed = np.uint64(0)
        for j in range(count):
            reaches = False
            for member in range(TEAM):
                reaches |= kernels[member, j] != 0
            # A row out of reach is overwritten by the next, which spares a branch.
            tile.chosen[team, listed] = j
            listed += np.uint64(reaches & (tile.gappy[j] | (of_weights == 0)))
        tile.counts[team] = listed


@inlined
def _add_rows(
    tile: Tile, teams: int, spectra: Spectra, rows: Array, of_weights: int, sums: Array
) -> None:
    channels = spectra.values.shape[1]
    span = SPAN_BYTES // sums.itemsize
    # The next tile is fetched at a pace that finishes it as this one is added.
    lines_per_span = TILE_SAMPLES * span * spectra.values.itemsize // LINE_BYTES
    pace = -(-lines_per_span // (teams * _FETCHED_TOGETHER))
    row = column = 0
    for first in range(0, channels, tile.panel.shape[1]):
        width = min(tile.panel.shape[1], channels - first)
        _read_panel(tile, spectra, rows, first, width, of_weights)
        for team in range(teams):
            if tile.counts[team]:
                for offset in range(0, width, span):
                    row, column = _fetch_ahead(tile, spectra, row, column, pace)
                    _add_span(tile, team, first, offset, width - offset, sums)


@inlined
def _read_panel(
    tile: Tile, spectra: Spectra, rows: Array, first: int, width: int, of_weights: int
) -> None:
    """Copy the products or the weights of some channels, and note the rows with gaps."""
    has_weights = len(spectra.weights) > 0
    for j in range(len(rows)):
        if of_weights and not tile.gappy[j]:
            continue
        values = spectra.values[rows[j], first:]
        copy = tile.panel[j]
        # x - x is 0 only if x is finite. With that test and no early exit, the loop is vectorised.
        has_gap = has_weights
        for channel in range(width):
            copy[channel] = values[channel]
            has_gap |= copy[channel] - copy[channel] != 0
        if has_gap or of_weights:
            tile.gappy[j] = True
            # Without weights the values stand in, as an array of the same type, and are not read.
            weights = spectra.weights[rows[j], first:] if has_weights else values
            for channel in range(width):
                weight = weights[channel] if has_weights else np.float32(1)
                product = weight * copy[channel]
                wanted = weight if of_weights else product
                copy[channel] = wanted if product - product == 0 else 0


@inlined
def _fetch_ahead(
    tile: Tile, spectra: Spectra, row: int, column: int, steps: int
) -> tuple[int, int]:
    """Start to fetch some lines of the next tile from this place on; return the place after."""
    values = spectra.values
    for _ in range(steps):
        if row == TILE_SAMPLES:
            break
        for j in range(_FETCHED_TOGETHER):
            place = tile.ahead[np.uint64(row + j)] + column
            prefetch(values, place)
            if len(spectra.weights):
                prefetch(spectra.weights, place)
        column += LINE_BYTES // values.itemsize
        if column >= values.shape[1]:
            row += _FETCHED_TOGETHER
            column = 0
    return row, column


@inlined
def _add_span(tile: Tile, team: int, first: int, offset: int, width: int, sums: Array) -> None:
    """Add the rows that reach a team to its sums, from `offset` in the panel at `first`."""
    stride = sums.shape[1]
    targets = tile.targets[team * TEAM :]
    channel = first + offset
    places = (
        targets[0] * stride + channel,
        targets[1] * stride + channel,
        targets[2] * stride + channel,
    )
    panel = tile.panel.shape[1]
    if channel + panel < stride:
        for line in range(SPAN_BYTES // LINE_BYTES):
            for place in places:
                prefetch(sums, place + panel + line * (LINE_BYTES // sums.itemsize))
    chosen = tile.chosen[team, : tile.counts[team]]
    add_spans(sums, places, width, tile.panel[:, offset:], chosen, tile.factors[team * TEAM :])
