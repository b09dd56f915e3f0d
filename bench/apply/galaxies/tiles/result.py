"""A mass map in HEALPix pixels, and a flat overview of it for pictures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from bench.apply.galaxies.result import MARKED_PEAKS, DescribedMassMap, explained, preview_of
from bench.apply.galaxies.tiles.resampling import MAPS, ROW
from bench.apply.islands import islands
from bench.core.arrays import Array
from bench.core.consent import consenting
from bench.core.errors import unknown
from bench.io.frames import convert_frame
from bench.io.sky import healpix
from bench.io.sky.sky_maps import SkyMap, enclosing_map
from bench.io.write import writers

_CHUNK_ROWS = 1 << 20
_OVERVIEW_PIXELS = 300
_OUTLINE_STRIDE = 50
Parts = Callable[[], Iterator[Array]]
"""Gives the surveyed pixels, some at a time, as rows of `ROW`."""


@dataclass(frozen=True, repr=False)
class HealpixMassMap(DescribedMassMap):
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
    notes : list of str
        The warnings and the caveats.
    """

    maps: Array
    peaks: Table
    nside: int
    header: fits.Header
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        tiles = "one tile" if self.header["NTILES"] == 1 else f"{self.header['NTILES']} tiles"
        return self._summary(f"in {tiles}, with pixels of {self.header['TILEPIX']:.3g} arcmin")

    def plot(self, ax: Any = None, image: str = "KAPPA_E", **options: Any) -> Any:
        """Draw one of the maps, averaged in flat pixels that a picture can show.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Plain ones. By default those of a new figure, with the sky's coordinates.
        image : str, optional
            Its name in `maps`.
        **options
            For matplotlib's `imshow`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from bench.apply.galaxies.preview import draw_map

        if image not in MAPS:
            raise unknown("image", image, MAPS)
        images, sky_map, remark = _overview(self._surveyed, self.header, [image])
        return draw_map(ax, images[image], sky_map, f"{image}, {remark}", options)

    @consenting
    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write it as FITS, and a PNG preview beside it.

        Parameters
        ----------
        path : str or Path
            The FITS file. It gets the tables `HEALPIX` and `PEAKS`.
        overwrite : bool, optional
            Whether a file that is no earlier result of skybench's may be replaced.
        """
        maps = fits.BinTableHDU(self.maps, explained(self.header, MAPS), name="HEALPIX")
        hdus = [maps, fits.BinTableHDU(self.peaks, name="PEAKS")]
        writers.write_with_preview(Path(path), hdus, self._preview())

    def _preview(self) -> bytes:
        return overview_png(self._surveyed, self.peaks, self.header)

    def _surveyed(self) -> Iterator[Array]:
        for start in range(0, len(self.maps), _CHUNK_ROWS):
            chunk = self.maps[start : start + _CHUNK_ROWS]
            (places,) = np.nonzero(chunk["KAPPA_E"] > healpix.UNSEEN / 2)
            rows = np.zeros(len(places), ROW)
            rows["PIXEL"] = start + places
            for name in chunk.dtype.names or ():
                rows[name] = chunk[name][places]
            yield rows


def overview_png(parts: Parts, peaks: Table, header: fits.Header) -> bytes:
    """The two modes of the convergence, with the highest peaks."""
    images, sky_map, remark = _overview(parts, header, ["KAPPA_E", "KAPPA_B"])
    highest = peaks[:MARKED_PEAKS].copy()
    if len(highest):
        angles = convert_frame(highest["ra"].value, highest["dec"].value, "icrs", sky_map.frame)
        highest["x"], highest["y"] = np.add(sky_map.to_pixels(*angles), 1)
    return preview_of(images, highest, sky_map, header, remark)


def _overview(
    parts: Parts, header: fits.Header, names: Sequence[str]
) -> tuple[dict[str, Array], SkyMap, str]:
    """Some maps' means in the pixels of a flat map, that map, and in words what it shows."""
    nside = header["NSIDE"]
    sky_map, fields = _flat_map(parts, nside, "galactic" if header["COORDSYS"] == "G" else "icrs")
    sums = np.zeros((len(names), np.prod(sky_map.shape)))
    counts = np.zeros(sums.shape)
    for rows in filter(len, parts()):
        places = sky_map.pixel_indices(*healpix.centres(rows["PIXEL"], nside))
        for name, total, count in zip(names, sums, counts, strict=True):
            shown = (places >= 0) & (rows[name] > healpix.UNSEEN / 2)
            total += np.bincount(places[shown], rows[name][shown], len(total))
            count += np.bincount(places[shown], minlength=len(total))
    means = (sums / np.where(counts > 0, counts, np.nan)).reshape(-1, *sky_map.shape)
    remark = f"shown in pixels of {60 * sky_map.pixel_deg:.2g} arcmin"
    if fields > 1:
        remark += f"; the largest of {fields} fields"
    return dict(zip(names, means, strict=True)), sky_map, remark


def _flat_map(parts: Parts, nside: int, frame: str) -> tuple[SkyMap, int]:
    """One around the largest of the fields, and their number."""
    some = np.concatenate([rows["PIXEL"][::_OUTLINE_STRIDE].copy() for rows in parts()])
    lon, lat = healpix.centres(some, nside)
    own_deg = healpix.pixel_deg(nside)
    extent_deg = np.sqrt(_OUTLINE_STRIDE * len(some)) * own_deg
    # Fields that lie many times their size apart would be specks, so the largest stands for all.
    island = islands(lon, lat, min(max(extent_deg, _OUTLINE_STRIDE * own_deg), 90))
    largest = island == np.bincount(island).argmax()
    lon, lat = lon[largest], lat[largest]
    trial = enclosing_map(lon, lat, extent_deg / 10, frame)
    pixel_deg = max(1.5 * own_deg, max(trial.shape) * trial.pixel_deg / _OVERVIEW_PIXELS)
    margin_deg = _OUTLINE_STRIDE**0.5 * own_deg
    return enclosing_map(lon, lat, pixel_deg, frame, margin_deg=margin_deg), island.max() + 1
