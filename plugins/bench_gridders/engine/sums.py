"""The running sums of a map and of a cube, and how their work is shared among threads.

The threads are Python's: the kernels release the GIL, and unlike OpenMP they survive a fork. The
pieces of work and the order of their sums are fixed, so results do not depend on the thread count.
"""

import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

import bench
from bench import Array, Samples
from bench_gridders.engine.bands import Bands
from bench_gridders.engine.blocks import NORTH, SOUTH, Blocks
from bench_gridders.engine.forms import Elliptical, Form
from bench_gridders.engine.gather import PRODUCT_SUM, WEIGHT_SUM, Scratch, gather_map
from bench_gridders.engine.gather_cube import Visits, gather_cube
from bench_gridders.engine.rings import Rings
from bench_gridders.engine.sorting import ALL_ONES, Sorter
from bench_gridders.engine.tiles import TILE_SAMPLES, Cube, Spectra, Tile, padded_zeros
from bench_simd import WIDTH

PRECISIONS = (np.float32, np.float64)

# Enough to be dense on a small map, and few enough to be sorted in cache.
_MAP_CHUNK_SAMPLES = 1 << 17
_CUBE_CHUNK_SAMPLES = 1 << 20
# On a larger map the samples first wait in bands of latitude.
_LARGE_MAP_TARGETS = 40_000
_DENSE_SAMPLES_PER_DISC = 25
_TURNED_TARGETS = 256
_PIECES_PER_THREAD = 2
_PENDING_PER_THREAD = 2


class Totals(NamedTuple):
    """At each target, the sum of value times weight times kernel, and of weight times kernel."""

    products: Array
    weights: Array


class _Columns(NamedTuple):
    """A map's samples, as the kernels take them."""

    lon: Array
    lat: Array
    values: Array
    weights: Array

    def part(self, rows: slice) -> "_Columns":
        return _Columns(self.lon[rows], self.lat[rows], self.values[rows], self.weights[rows])


class _ChunkSums(NamedTuple):
    """One chunk's sums, for the blocks from the first that it reaches to the last."""

    first_block: int
    sums: Array
    missing: int


class MapSums:
    """Each thread grids whole chunks into sums of its own, which are added up in order.

    Parameters
    ----------
    blocks : Blocks
        The index of the targets.
    form : Form
        The kernel.
    size : int
        The number of targets, with those off the sky.
    dtype : numpy.dtype
        That of the totals. The sums themselves are float64.
    """

    def __init__(self, blocks: Blocks, form: Form, size: int, dtype: np.dtype) -> None:
        self._blocks = blocks
        self._form = form
        self._size = size
        self._dtype = dtype
        self._sums = _zero_sums(len(blocks.boxes))
        self._idle_sorters: queue.SimpleQueue[Sorter] = queue.SimpleQueue()
        self._bands = None
        if blocks.targets.size > _LARGE_MAP_TARGETS:
            south = blocks.group_boxes[:, SOUTH].min() - blocks.radius
            north = blocks.group_boxes[:, NORTH].max() + blocks.radius
            self._bands = Bands(south, north, size)

    def add(self, samples: Samples, threads: int) -> int:
        """Add samples, and return the number that lack a value or a weight."""
        weights = ALL_ONES if samples.weights is None else samples.weights
        columns = _Columns(samples.lon, samples.lat, samples.values, weights)
        if self._bands is None:
            return self._add_directly(columns, threads)
        return self._add_to_bands(self._bands, columns, threads)

    def totals(self, threads: int) -> Totals:
        """The sums over all samples so far, each (targets,)."""
        self._drain_bands(threads)
        _require_in_range(self._sums[:, WEIGHT_SUM], self._dtype)
        products = self._in_target_order(self._sums[:, PRODUCT_SUM])
        weights = self._in_target_order(self._sums[:, WEIGHT_SUM])
        return Totals(products, weights)

    def _in_target_order(self, by_block: Array) -> Array:
        # The spare lanes' index, -1, points at one extra element.
        by_target = np.zeros(self._size + 1, self._dtype)
        by_target[self._blocks.targets] = by_block
        return by_target[:-1]

    def _add_directly(self, columns: _Columns, threads: int) -> int:
        chunks = [columns.part(rows) for rows in slices(len(columns.lon), _MAP_CHUNK_SAMPLES)]
        useful_threads = threads if len(chunks) > 1 else 1
        return self._absorb(in_order(self._grid_chunk, chunks, useful_threads))

    def _add_to_bands(self, bands: Bands, columns: _Columns, threads: int) -> int:
        missing = 0
        while len(columns.lon):
            taken, dropped = bands.deal(*columns)
            missing += dropped
            columns = columns.part(slice(taken, None))
            if len(columns.lon):
                self._drain_bands(threads)
        return missing

    def _drain_bands(self, threads: int) -> None:
        if self._bands is not None:
            chunks = self._bands.drain(_MAP_CHUNK_SAMPLES)
            # Missing values were counted when they were dealt.
            self._absorb(in_order(self._grid_pages, chunks, threads))

    def _absorb(self, chunks: Iterable[_ChunkSums]) -> int:
        """Add up the chunks' sums, and count their missing samples."""
        missing = 0
        for chunk in chunks:
            stop_block = chunk.first_block + len(chunk.sums)
            self._sums[chunk.first_block : stop_block] += chunk.sums
            missing += chunk.missing
        return missing

    def _grid_pages(self, pages: list[Array]) -> _ChunkSums:
        lon, lat, values, weights = np.concatenate(pages).T
        return self._grid_chunk(_Columns(lon, lat, values, weights))

    def _grid_chunk(self, columns: _Columns) -> _ChunkSums:
        try:
            sorter = self._idle_sorters.get_nowait()
        except queue.Empty:
            sorter = Sorter(self._blocks)
        rings, missing = sorter.sort(*columns)
        first_block, sums = self._gather(rings)
        # The rings live in the sorter's memory, so it is free only now.
        self._idle_sorters.put(sorter)
        return _ChunkSums(first_block, sums, missing)

    def _gather(self, rings: Rings | None) -> tuple[int, Array]:
        """The first block that the samples reach, and the sums from there to the last."""
        if rings is None:
            return 0, _zero_sums(0)
        groups = groups_near(self._blocks, rings)
        if not len(groups):
            return 0, _zero_sums(0)
        first_block = self._blocks.group_starts[groups[0]]
        stop_block = self._blocks.group_starts[groups[-1] + 1]
        sums = _zero_sums(stop_block - first_block)
        # An elliptical form has each target's axes in its own lane, so it must go block by block.
        circular = not isinstance(self._form, Elliptical)
        gather_map(
            form=self._form,
            blocks=self._blocks,
            groups=groups,
            scratch=Scratch.make(),
            rings=rings,
            dense=circular and rings.samples_per_disc > _DENSE_SAMPLES_PER_DISC,
            sums=sums,
        )
        return first_block, sums


class CubeSums:
    """Sorting is a trifle beside the channels, so the threads share out the targets instead.

    Parameters
    ----------
    blocks : Blocks
        The index of the targets.
    form : Form
        The kernel.
    shape : tuple of int
        The numbers of targets, with those off the sky, and of channels.
    dtype : numpy.dtype
        The precision in which the channels are summed.
    """

    def __init__(self, blocks: Blocks, form: Form, shape: tuple[int, int], dtype: np.dtype) -> None:
        bench.enforce_cube_limit(shape)
        targets, self._channels = shape
        self._blocks = blocks
        self._form = form
        # A square tile reaches the fewest targets.
        self._sorter = Sorter(blocks, samples_per_square=TILE_SAMPLES)
        self._cube = Cube(
            products=padded_zeros(targets + 1, self._channels, dtype, lazy=False),
            shared_weights=np.zeros(targets + 1),
            own_weights=padded_zeros(targets + 1, self._channels, dtype),
        )
        self._has_own_weights = False

    def add(self, samples: Samples, threads: int) -> int:
        """Add spectra, and return the number that lack a value or a weight."""
        chunks = slices(len(samples.lon), _CUBE_CHUNK_SAMPLES)
        return sum(self._add_chunk(samples, rows, threads) for rows in chunks)

    def totals(self, threads: int) -> Totals:
        """The products, (targets, channels), and weights that broadcast against them."""
        cube = self._cube
        _require_in_range(cube.shared_weights, cube.products.dtype)
        used = np.s_[:-1, : self._channels]
        weights = cube.shared_weights[:-1, None].astype(cube.products.dtype)
        if self._has_own_weights:
            weights = cube.own_weights[used] + weights
        return Totals(cube.products[used], weights)

    def _add_chunk(self, samples: Samples, rows: slice, threads: int) -> int:
        values = samples.values[rows]
        given = ALL_ONES if samples.weights is None else samples.weights[rows]
        per_channel = given.ndim > 1
        sample_weights = ALL_ONES if per_channel else given
        channel_weights = given if per_channel else values[:0]

        lon = samples.lon[rows]
        lat = samples.lat[rows]
        rings, missing = self._sorter.sort(lon, lat, values=ALL_ONES, weights=sample_weights)
        if rings is None:
            return 0
        order = np.empty_like(rings.ranks)
        order[rings.ranks] = np.arange(len(order))
        gappy = np.zeros(len(values), bool)
        self._gather(rings, Spectra(values, channel_weights, order, gappy), threads)

        self._has_own_weights |= bool(gappy.any())
        if per_channel:
            # Such rows all count as gappy, whether or not anything is missing.
            gappy &= ~np.isfinite(values.sum(axis=1) + channel_weights.sum(axis=1))
        elif len(sample_weights):
            # The sorter has counted these.
            gappy &= np.isfinite(sample_weights)
        return missing + int(gappy.sum())

    def _gather(self, rings: Rings, spectra: Spectra, threads: int) -> None:
        def gather_piece(groups: Array) -> None:
            gather_cube(
                form=self._form,
                blocks=self._blocks,
                groups=groups,
                visits=Visits.make(len(self._blocks.boxes), len(spectra.order)),
                tile=Tile.make(self._cube.products.dtype),
                rings=rings,
                spectra=spectra,
                cube=self._cube,
            )

        piece_count = _PIECES_PER_THREAD * threads if threads > 1 else 1
        pieces = np.array_split(groups_near(self._blocks, rings), piece_count)
        # The work is done as its results are read.
        list(in_order(gather_piece, pieces, threads))


def by_channel(products: Array, weights: Array) -> Array:
    """Their ratio in Fortran's order. It is turned a few targets at a time, which stay in cache."""
    if products.ndim == 1:
        return products / weights
    weights = np.broadcast_to(weights, products.shape)
    planes = np.empty(products.shape[::-1], products.dtype)
    for rows in slices(len(products), _TURNED_TARGETS):
        np.divide(products[rows].T, weights[rows].T, out=planes[:, rows], order="C")
    return planes.T


def _require_in_range(weights: Array, dtype: np.dtype) -> None:
    """Refuse sums of weights that this precision would turn into 0 or inf, and so into NaN."""
    largest = float(max(weights.max(), -weights.min()))
    limits = np.finfo(dtype)
    if largest and not float(limits.tiny / limits.eps) < largest < float(limits.max):
        raise bench.InputError(
            f"the weights add up to {largest:.1e}, which is out of the range of {dtype}; "
            "multiply them all by one number that brings them nearer to 1"
        )


def _zero_sums(blocks: int) -> Array:
    """A map's sums for this many blocks."""
    return np.zeros((blocks, 2, WIDTH))


def checked_precision(dtype: DTypeLike) -> np.dtype:
    """The type, if it is one in which sums can be made."""
    precision = np.dtype(dtype)
    if precision not in PRECISIONS:
        raise bench.InputError(f"dtype must be float32 or float64, not {precision}")
    return precision


def slices(count: int, size: int) -> list[slice]:
    """`count` rows in pieces of at most `size`."""
    return [slice(start, start + size) for start in range(0, count, size)]


def groups_near(blocks: Blocks, rings: Rings) -> Array:
    """The groups of blocks that are within reach of a chunk's latitudes."""
    cells = rings.cells
    south = cells.south - blocks.radius
    north = cells.south + cells.rings * cells.height + blocks.radius
    boxes = blocks.group_boxes
    return np.flatnonzero((boxes[:, NORTH] >= south) & (boxes[:, SOUTH] <= north))


def in_order(work: Callable[[Any], Any], items: Iterable[Any], threads: int) -> Iterator[Any]:
    """`map` on threads, never far ahead of its reader."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > _PENDING_PER_THREAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
