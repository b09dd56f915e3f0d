"""What `bench massmap --nside` makes: the tiles' cores as one HEALPix table, and their peaks."""

import itertools
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy.spatial import KDTree

from bench.apply.galaxies.preview import MARKED_PEAKS, preview_png
from bench.apply.galaxies.result import add_plane_positions, alarm_of, explained, title_of
from bench.apply.galaxies.tiles.resampling import MAPS, ROW
from bench.apply.galaxies.tiles.store import SOLVED
from bench.apply.galaxies.tiles.worker import SEAM_PIXELS, TileWork
from bench.apply.islands import islands
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.frames import convert_frame
from bench.io.sky import healpix
from bench.io.sky.sky_maps import enclosing_map
from bench.io.write import atomic, outputs, writers

_FULL_ROW = np.dtype([(name, ">f4") for name in MAPS])
_LARGEST_FULL_NSIDE = 2048
"""Beyond it only the surveyed pixels are listed, as the whole sky would take 8 GB or more."""
_CHUNK_ROWS = 1 << 20
_PREVIEW_PIXELS = 300
_OUTLINE_STRIDE = 50


@dataclass(frozen=True)
class HealpixMassMap:
    """The maps and the peaks that `mass_map` makes in tiles.

    Parameters
    ----------
    maps : structured ndarray
        A row for each HEALPix pixel in RING order, with the fields that `MassMap.images` has, and
        UNSEEN (-1.6375e30) outside the survey. `G1` and `G2` are in the local west and north. Above
        an nside of 2048 it has rows for the surveyed pixels alone, and their numbers in `PIXEL`.
    peaks : astropy.table.Table
        As `MassMap.peaks`, without `x` and `y`.
    nside : int
        The resolution.
    header : astropy.io.fits.Header
        The HEALPix keywords, and cards that record how the maps were made.
    """

    maps: Array
    peaks: Table
    nside: int
    header: fits.Header


def write_tiles(work: TileWork, tiles: list[int], header: fits.Header, out: Path) -> HealpixMassMap:
    """Write the file and its preview. The result's rows are read from the file as they are used."""
    nside = work.nside
    is_full = nside <= _LARGEST_FULL_NSIDE
    surveyed = sum(len(_rows_of(work, tile)) for tile in tiles)
    if not surveyed:
        raise InputError(f"the data cover no pixel of nside {nside}; raise --nside")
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
    outputs.write_bytes(writers.preview_path(out), _preview(work, tiles, peaks, header))
    return HealpixMassMap(maps, peaks, nside, header)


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


def _preview(work: TileWork, tiles: list[int], peaks: Table, header: fits.Header) -> bytes:
    """The convergence, averaged in pixels that a picture can show."""
    some = np.concatenate(
        [_rows_of(work, tile)["PIXEL"][::_OUTLINE_STRIDE].copy() for tile in tiles]
    )
    outline = healpix.centres(some, work.nside)
    own_deg = healpix.pixel_deg(work.nside)
    extent_deg = np.sqrt(_OUTLINE_STRIDE * len(some)) * own_deg
    # Fields that lie many times their size apart would be specks, so the largest stands for all.
    island = islands(*outline, min(max(extent_deg, _OUTLINE_STRIDE * own_deg), 90))
    largest = island == np.bincount(island).argmax()
    outline = outline[0][largest], outline[1][largest]
    trial = enclosing_map(*outline, extent_deg / 10, work.frame)
    pixel_deg = max(1.5 * own_deg, max(trial.shape) * trial.pixel_deg / _PREVIEW_PIXELS)
    sky_map = enclosing_map(
        *outline, pixel_deg, work.frame, margin_deg=_OUTLINE_STRIDE**0.5 * own_deg
    )
    sums = np.zeros((3, np.prod(sky_map.shape)))
    for tile in tiles:
        if len(rows := _rows_of(work, tile)):
            places = sky_map.pixel_indices(*healpix.centres(rows["PIXEL"], work.nside))
            rows, places = rows[places >= 0], places[places >= 0]
            for total, values in zip(sums, (None, rows["KAPPA_E"], rows["KAPPA_B"]), strict=True):
                total += np.bincount(places, values, len(total))
    counts = np.where(sums[0] > 0, sums[0], np.nan)
    e_mode, b_mode = (sums[1:] / counts).reshape(2, *sky_map.shape)
    highest = peaks[:MARKED_PEAKS].copy()
    if len(highest):
        angles = convert_frame(highest["ra"].value, highest["dec"].value, "icrs", work.frame)
        highest["x"], highest["y"] = np.add(sky_map.to_pixels(*angles), 1)
    title = f"{title_of(header)}, shown in pixels of {60 * pixel_deg:.2g} arcmin"
    if not largest.all():
        title += f"; the largest of {island.max() + 1} fields"
    images = {"KAPPA_E": e_mode, "KAPPA_B": b_mode}
    return preview_png(images, highest, sky_map, title, alarm_of(header))
