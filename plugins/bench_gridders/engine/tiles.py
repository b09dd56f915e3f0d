"""The inner loops for spectra: a few neighbouring samples, added to every target that they reach.

A tile's spectra are copied once, and stay in cache. Its targets are taken in teams of six, whose
sums for one cache line of channels stay in registers while the rows that reach them go by. So each
number that is loaded serves six sums.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from bench import Array, compiled, inlined
from bench_simd import WIDTH, aligned_zeros
from bench_simd.lines import LINE_BYTES, add_scaled, load_line, prefetch, store_line

TILE_SAMPLES = 32
TEAM = 6
"""Six lines fill twelve of the sixteen registers of AVX2."""
MOST_TARGETS = 16 * TEAM
"""So many are listed, before their sums are made."""
_PANEL_LINES = 8
"""So many lines of each of a tile's rows fit the first level of the cache."""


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

    products: Array
    """(TILE_SAMPLES, padded channels): value times weight, and 0 in the gaps."""
    weights: Array
    """The same for the weights, of the gappy rows alone."""
    gappy: Array
    """(TILE_SAMPLES,): which those are."""
    targets: Array
    """(MOST_TARGETS + WIDTH,): those that the tile reaches."""
    kernels: Array
    """(MOST_TARGETS + WIDTH, TILE_SAMPLES): the weight of each sample at each of them."""
    counts: Array
    """(teams,): how many rows reach a team."""
    starts: Array
    """(teams, TILE_SAMPLES): where each of them starts in `products`."""
    factors: Array
    """(teams, TILE_SAMPLES, TEAM): their weights, in the cube's precision."""
    ahead: Array
    """The next number of the spectra to be fetched early, its row's end, its sample, the last."""

    @classmethod
    def make(cls, channels: int, dtype: DTypeLike) -> "Tile":
        """Allocate it, which a kernel cannot, for a cube of this precision."""
        most = MOST_TARGETS + WIDTH + TEAM
        teams = most // TEAM
        return cls(
            products=padded_zeros(TILE_SAMPLES, channels, dtype),
            weights=padded_zeros(TILE_SAMPLES, channels, dtype),
            gappy=np.zeros(TILE_SAMPLES, bool),
            targets=np.zeros(most, np.int64),
            kernels=np.zeros((most, TILE_SAMPLES)),
            counts=np.zeros(teams, np.int64),
            starts=np.zeros((teams, TILE_SAMPLES), np.int64),
            factors=np.zeros((teams, TILE_SAMPLES, TEAM), dtype),
            ahead=np.zeros(4, np.int64),
        )


_NEXT, _ROW_END, _SAMPLE, _STOP = range(4)


def padded_zeros(rows: int, channels: int, dtype: DTypeLike, *, lazy: bool = True) -> Array:
    """Rows of an odd number of whole cache lines, so that they do not compete for a set."""
    lines = -(-channels * np.dtype(dtype).itemsize // LINE_BYTES) | 1
    return aligned_zeros(rows * lines, lazy=lazy).view(dtype).reshape(rows, -1)


@compiled
def read_tile(spectra: Spectra, first: int, count: int, tile: Tile) -> None:
    """Copy the spectra of `count` sorted samples."""
    has_weights = len(spectra.weights) > 0
    for j in range(count):
        row = spectra.order[first + j]
        values = spectra.values[row]
        products = tile.products[j]
        # It has no early exit, so that the loop is vectorised.
        has_gap = has_weights
        for channel in range(len(values)):
            products[channel] = values[channel]
            has_gap |= products[channel] - products[channel] != 0
        tile.gappy[j] = spectra.gappy[row] = has_gap
        if has_gap:
            weights = tile.weights[j]
            for channel in range(len(values)):
                weight = spectra.weights[row, channel] if has_weights else np.float32(1)
                product = weight * products[channel]
                finite = product - product == 0
                products[channel] = product if finite else 0
                weights[channel] = weight if finite else 0
    tile.ahead[_NEXT] = tile.ahead[_ROW_END] = 0
    tile.ahead[_SAMPLE] = first + count
    tile.ahead[_STOP] = min(first + count + TILE_SAMPLES, len(spectra.order))


@compiled
def add_tile(tile: Tile, count: int, listed: int, spectra: Spectra, cube: Cube) -> None:
    """Add the tile's `count` rows to its first `listed` targets."""
    teams = (listed + TEAM - 1) // TEAM
    for spare in range(listed, teams * TEAM):
        tile.targets[spare] = len(cube.shared_weights) - 1
        for j in range(count):
            tile.kernels[spare, j] = 0
    has_gaps = False
    for j in range(count):
        has_gaps |= tile.gappy[j]
    for place in range(listed):
        weight = 0.0
        for j in range(count):
            weight += 0.0 if tile.gappy[j] else tile.kernels[place, j]
        cube.shared_weights[tile.targets[place]] += weight
    for of_gappy in range(1 + has_gaps):
        _list_rows(tile, count, teams, of_gappy)
        rows = tile.weights if of_gappy else tile.products
        sums = cube.own_weights if of_gappy else cube.products
        _add_rows(tile, teams, rows, sums, spectra)


@inlined
def _list_rows(tile: Tile, count: int, teams: int, only_gappy: int) -> None:
    """For each team, the rows that reach it and their weights."""
    stride = tile.products.shape[1]
    for team in range(teams):
        listed = 0
        for j in range(count):
            reaches = False
            for member in range(TEAM):
                kernel = tile.kernels[team * TEAM + member, j]
                tile.factors[team, listed, member] = kernel
                reaches |= kernel != 0
            tile.starts[team, listed] = j * stride
            # A row out of reach is overwritten by the next, which spares a branch.
            listed += reaches & (tile.gappy[j] | (only_gappy == 0))
        tile.counts[team] = listed


@inlined
def _add_rows(tile: Tile, teams: int, rows: Array, sums: Array, spectra: Spectra) -> None:
    channels = spectra.values.shape[1]
    line = LINE_BYTES // sums.itemsize
    panel = _PANEL_LINES * line
    # The next tile is fetched while this one is added, at a pace that finishes both at once.
    lines_ahead = (TILE_SAMPLES + teams - 1) // teams
    for first in range(0, channels, panel):
        for team in range(teams):
            if tile.counts[team]:
                for channel in range(first, min(first + panel, channels), line):
                    _fetch_ahead(tile.ahead, lines_ahead, spectra)
                    _add_line(tile, team, channel, rows, sums)


@inlined
def _fetch_ahead(ahead: Array, lines: int, spectra: Spectra) -> None:
    values = spectra.values
    if ahead[_NEXT] >= ahead[_ROW_END]:
        if ahead[_SAMPLE] >= ahead[_STOP]:
            return
        ahead[_NEXT] = spectra.order[ahead[_SAMPLE]] * values.shape[1]
        ahead[_ROW_END] = ahead[_NEXT] + values.shape[1]
        ahead[_SAMPLE] += 1
    line = LINE_BYTES // values.itemsize
    start = ahead[_NEXT]
    stop = min(start + lines * line, ahead[_ROW_END])
    for at in range(start, stop, line):
        prefetch(values, at)
    ahead[_NEXT] = stop


@inlined
def _add_line(tile: Tile, team: int, channel: int, rows: Array, sums: Array) -> None:
    """Add the rows that reach a team to its sums, in one line of channels."""
    stride = sums.shape[1]
    targets = tile.targets[team * TEAM :]
    at0 = targets[0] * stride + channel
    at1 = targets[1] * stride + channel
    at2 = targets[2] * stride + channel
    at3 = targets[3] * stride + channel
    at4 = targets[4] * stride + channel
    at5 = targets[5] * stride + channel
    sum0, sum1, sum2 = load_line(sums, at0), load_line(sums, at1), load_line(sums, at2)
    sum3, sum4, sum5 = load_line(sums, at3), load_line(sums, at4), load_line(sums, at5)
    factors = tile.factors[team]
    starts = tile.starts[team]
    for j in range(tile.counts[team]):
        line = load_line(rows, starts[j] + channel)
        sum0 = add_scaled(factors, TEAM * j, line, sum0)
        sum1 = add_scaled(factors, TEAM * j + 1, line, sum1)
        sum2 = add_scaled(factors, TEAM * j + 2, line, sum2)
        sum3 = add_scaled(factors, TEAM * j + 3, line, sum3)
        sum4 = add_scaled(factors, TEAM * j + 4, line, sum4)
        sum5 = add_scaled(factors, TEAM * j + 5, line, sum5)
    store_line(sums, at0, sum0)
    store_line(sums, at1, sum1)
    store_line(sums, at2, sum2)
    store_line(sums, at3, sum3)
    store_line(sums, at4, sum4)
    store_line(sums, at5, sum5)
