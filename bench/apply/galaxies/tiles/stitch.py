"""The tiles' cores as one HEALPix table, and their peaks as one list."""

import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy.spatial import KDTree

from bench.apply.galaxies.result import add_plane_positions, explained, notes_on
from bench.apply.galaxies.tiles.resampling import MAPS, ROW
from bench.apply.galaxies.tiles.result import HealpixMassMap, overview_png
from bench.apply.galaxies.tiles.store import SOLVED
from bench.apply.galaxies.tiles.worker import SEAM_PIXELS, TileWork
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.sky import healpix
from bench.io.write import atomic, outputs, writers

_FULL_ROW = np.dtype([(name, ">f4") for name in MAPS])
_LARGEST_FULL_NSIDE = 2048
"""Beyond it only the surveyed pixels are listed, as the whole sky would take 8 GB or more."""
_CHUNK_ROWS = 1 << 20


def write_tiles(work: TileWork, tiles: list[int], header: fits.Header, out: Path) -> HealpixMassMap:
    """Write the file and its preview. The result's rows are read from the file as they are used."""
    nside = work.nside
    is_full = nside <= _LARGEST_FULL_NSIDE
    surveyed = sum(len(_rows_of(work, tile)) for tile in tiles)
    if not surveyed:
        raise InputError(f"the data cover no pixel of nside {nside}; raise `nside`")
    count = 12 * nside**2 if is_full else surveyed
    header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=nside, BAD_DATA=healpix.UNSEEN)
    header.update(COORDSYS="G" if work.frame == "galactic" else "C")
    header.update(INDXSCHM="IMPLICIT" if is_full else "EXPLICIT")
    header.update(OBJECT="FULLSKY" if is_full else "PARTIAL")
    dtype = _FULL_ROW if is_full else ROW.newbyteorder(">")
    if count * dtype.itemsize > shutil.disk_usage(work.store.folder).free:
        raise InputError(f"{out} needs {count * dtype.itemsize / 1e9:.2g} GB, which its disk lacks")
    parts = _in_order(work, tiles)
    peaks = _joined_peaks(work, tiles)
    add_plane_positions(peaks, work.settings.plane_deg)
    table = fits.BinTableHDU(peaks, name="PEAKS")
    with outputs.replacing(out) as scratch:
        plain = work.store.folder / "map.fits"
        rows = _filled(parts, count) if is_full else parts
        start = healpix.write_table(plain, dtype, count, rows, explained(header, MAPS), [table])
        maps = np.memmap(plain, dtype, "c", start, count)
        atomic.move(plain, scratch)
    # From the tiles, as reading the whole sky's rows would swell the process.
    picture = overview_png(lambda: (_rows_of(work, tile) for tile in tiles), peaks, header)
    outputs.write_bytes(writers.preview_path(out), picture)
    return HealpixMassMap(maps, peaks, nside, header, notes_on(header, peaks))


def _rows_of(work: TileWork, tile: int) -> Array:
    return work.store.load(tile, SOLVED, "rows")["rows"]


def _in_order(work: TileWork, tiles: list[int]) -> Iterator[Array]:
    """A band of tiles at a time, as its pixels follow each other in RING order."""
    for _, band in itertools.groupby(tiles, work.tiling.band_of):
        rows = np.concatenate([_rows_of(work, tile) for tile in band])
        for name in MAPS:
            rows[name][np.isnan(rows[name])] = healpix.UNSEEN
        order = np.argsort(rows["PIXEL"], kind="stable")
        for start in range(0, len(rows), _CHUNK_ROWS):
            yield rows[order[start : start + _CHUNK_ROWS]]


def _filled(parts: Iterator[Array], count: int) -> Iterator[Array]:
    """Rows for all pixels."""
    done = 0
    for rows in itertools.chain(parts, [np.zeros(0, ROW)]):
        end = int(rows["PIXEL"][-1]) + 1 if len(rows) else count
        for start in range(done, end, _CHUNK_ROWS):
            size = min(_CHUNK_ROWS, end - start)
            full = np.full((size, len(MAPS)), healpix.UNSEEN, ">f4").view(_FULL_ROW).ravel()
            full["MASK"] = 0
            some = rows[slice(*np.searchsorted(rows["PIXEL"], [start, start + size]))]
            full[some["PIXEL"] - start] = some[list(MAPS)]
            yield full
        done = end


def _joined_peaks(work: TileWork, tiles: list[int]) -> Table:
    """Where two tiles have one peak, it counts once, on whichever side of the seam each has it."""
    found = [work.store.load(tile, SOLVED, "peaks", "is_own") for tile in tiles]
    peaks = np.concatenate([each["peaks"] for each in found])
    is_own = np.concatenate([each["is_own"] for each in found])
    finders = np.repeat(tiles, [len(each["peaks"]) for each in found])
    reach = np.radians(SEAM_PIXELS * work.tiling.pixel_deg)
    pairs = KDTree(sphere.unit_vectors(peaks["ra"], peaks["dec"])).query_pairs(
        reach, output_type="ndarray"
    )
    pairs = pairs[finders[pairs[:, 0]] != finders[pairs[:, 1]]]
    # In its own tile's core first, and then by S/N.
    ranks = np.argsort(np.lexsort((peaks["snr"], is_own)))
    kept = is_own.copy()
    kept[pairs.ravel()] = True
    kept[np.where(ranks[pairs[:, 0]] < ranks[pairs[:, 1]], *pairs.T)] = False
    chosen = peaks[kept]
    return Table(
        chosen[np.argsort(-chosen["snr"], kind="stable")], units={"ra": "deg", "dec": "deg"}
    )
