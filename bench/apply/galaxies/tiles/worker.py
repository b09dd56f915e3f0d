"""The two stages of one tile, in any process: it is pixelised and examined, and later solved."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from bench.apply.galaxies import diagnostics
from bench.apply.galaxies.flat_sky import turns_to_map
from bench.apply.galaxies.pixels import pixelise
from bench.apply.galaxies.read.calibration import Response
from bench.apply.galaxies.result import assembled
from bench.apply.galaxies.settings import Settings
from bench.apply.galaxies.solve import Examined, solve
from bench.apply.galaxies.tiles.layout import Tiling
from bench.apply.galaxies.tiles.resampling import on_healpix
from bench.apply.galaxies.tiles.store import EXAMINED, SOLVED, TileStore
from bench.core import sphere
from bench.core.arrays import Array
from bench.core.units import ARCMIN_PER_DEG
from bench.io.frames import convert_frame
from bench.io.sky.sky_maps import SkyMap, plain_map
from bench.science.shear import stated_noise
from bench.science.shear.aperture import Aperture
from bench.science.shear.catalogue import FEWEST_GALAXIES, Galaxies, flipped, without_repeats
from bench.science.shear.eb import Excess, NullTest
from bench.science.shear.field import ShearField
from bench.science.shear.spectrum import Spectrum

SEAM_PIXELS = 2.5
"""Two tiles may place one peak so far apart."""
_CLEAR_EXCESS = 1.1
_GRAIN_SHARE = 0.35
"""How much of the shear's own scatter within a pixel acts as noise in the pixel's mean.

Evenly spread samples average it out better than random ones. On Gaussian skies the B modes show
0.03 to 0.3 of it, the more the rougher the sky is. This errs towards passing the null test.
"""
_SPARE_PIXELS = 2
_FEWEST_PIXELS_A_SIDE = 16
_FEWEST_FILLED_PIXELS = 9


@dataclass(frozen=True)
class TileWork:
    """Its methods take a tile's number, and leave their results in the store."""

    store: TileStore
    tiling: Tiling
    settings: Settings
    spectrum: Spectrum
    aperture: Aperture
    nside: int
    frame: str
    """Of the map. The galaxies are stored in their own."""
    source_frame: str | None
    response: Response
    other_reading: float | None
    amplitude: float = 1.0
    """Of the prior, which is known once all tiles are examined."""
    noise_factor: float = 1.0

    def examine(self, tile: int) -> None:
        """Pixelise it, and test its modes."""
        rows, plane = self._galaxies(tile)
        filled_pixels = np.unique(np.floor(plane / self.tiling.pixel_deg) @ [1, 1j])
        if len(plane) < FEWEST_GALAXIES or len(filled_pixels) < _FEWEST_FILLED_PIXELS:
            self.store.save(tile, EXAMINED, {})
            return
        galaxies = flipped(without_repeats(self.response.applied_to(rows)), self.settings.flips)
        low = np.floor(plane.min(axis=0) / self.tiling.pixel_deg) - _SPARE_PIXELS
        high = np.ceil(plane.max(axis=0) / self.tiling.pixel_deg) + _SPARE_PIXELS
        corners = np.array([low, np.maximum(high, low + _FEWEST_PIXELS_A_SIDE)], int)
        sky_map = self._sky_map(tile, corners)
        field, noise_share = pixelise(galaxies, sky_map, self.spectrum, is_tile=True)
        ratio = None
        if self.other_reading:
            if noise_share > _CLEAR_EXCESS:
                # So few samples make a poor mean of a shear that varies within the pixel.
                scatter = noise_share
                field = stated_noise.scaled(field, scatter)
                noise_share = (1 + _GRAIN_SHARE * (scatter - 1)) / scatter
            else:
                stated_noise.require_unsmoothed(field, "the shear map")
                ratio = stated_noise.measured_over_stated(field)
                noise_share = 1.0
        turns = turns_to_map(field.mask, sky_map, self.source_frame)
        measured = stated_noise.scaled(field, ratio or 1.0)
        examined = Examined.of(measured, noise_share, turns, is_catalogue=not self.other_reading)
        own_rows, own_galaxies = (self._count_in_core(each, tile) for each in (rows, galaxies))
        arrays = {
            "corners": corners,
            "shear": examined.field.shear,
            "mask": field.mask,
            "variance": examined.field.noise_variance / (ratio or 1.0),
            "residual": examined.tested.residual,
            "mean_shear": examined.mean_shear,
            "noise_share": noise_share,
            "excess": astuple(examined.excess),
            "b_sigmas": examined.tested.sigmas,
            "mean_limit": diagnostics.largest_true_mean(examined.field),
            "density": galaxies.density_per_deg2,
            "noise_ratio": ratio or np.nan,
            "counts": [own_rows, own_galaxies, len(galaxies.lon)],
        }
        self.store.save(tile, EXAMINED, arrays)

    def solve(self, tile: int) -> None:
        """Reconstruct it, and keep the HEALPix pixels and the peaks of its core."""
        kept = self.store.load(tile, EXAMINED)
        variance = kept["variance"] * self.noise_factor
        pixel_arcmin = ARCMIN_PER_DEG * self.tiling.pixel_deg
        examined = Examined(
            field=ShearField(kept["shear"], kept["mask"], variance, pixel_arcmin, self.spectrum),
            mean_shear=complex(kept["mean_shear"]),
            noise_share=float(kept["noise_share"]),
            excess=Excess(*kept["excess"]),
            tested=NullTest(kept["residual"], float(kept["b_sigmas"])),
        )
        solved = solve(examined, self.settings, amplitude=self.amplitude, aperture=self.aperture)
        flat = assembled(solved, self.aperture, self._sky_map(tile, kept["corners"]), {})
        pixels = self.tiling.pixels(tile, self.nside)
        prior = self.spectrum.scaled(self.amplitude)
        rows = on_healpix(flat, solved.maps, prior, pixels, self.nside)
        peaks = self._peaks(flat.peaks, flat.sky_map, tile)
        self.store.save(tile, SOLVED, {"rows": rows, "of_noise": solved.highest_in_noise, **peaks})

    def _galaxies(self, tile: int) -> tuple[Galaxies, Array]:
        """Those in the tile's box, and their places on its plane."""
        low, high = self.tiling.box(tile)
        parts, places = [], []
        for rows in self.store.galaxies(self.tiling.around(tile)):
            lon, lat = convert_frame(rows["lon"], rows["lat"], self.source_frame, self.frame)
            plane = sphere.stereographic(lon, lat, self.tiling.centre(tile))
            inside = np.all((plane > low) & (plane < high), axis=1)
            parts.append(rows[inside])
            places.append(plane[inside])
        rows = np.concatenate(parts)
        galaxies = Galaxies(
            rows["lon"], rows["lat"], self.source_frame, rows["shape"], rows["weight"]
        )
        return replace(galaxies, has_stated_noise=bool(self.other_reading)), np.concatenate(places)

    def _count_in_core(self, galaxies: Galaxies, tile: int) -> int:
        lon, lat = convert_frame(galaxies.lon, galaxies.lat, self.source_frame, self.frame)
        return int(np.count_nonzero(self.tiling.owners(lon, lat) == tile))

    def _sky_map(self, tile: int, corners: Array) -> SkyMap:
        """`corners` are the least and the most x and y, in pixels from the tile's centre."""
        columns, rows = corners[1] - corners[0]
        x, y = corners.mean(axis=0)
        centre = self.tiling.centre(tile)
        options: dict[str, Any] = {"projection": "STG", "frame": self.frame, "offset": (x, y)}
        return plain_map(centre, (rows, columns), self.tiling.pixel_deg, **options)

    def _peaks(self, peaks: Any, sky_map: SkyMap, tile: int) -> dict[str, Array]:
        """Those in the core or just beyond it, and which are in it."""
        x, y = np.asarray(peaks["x"]) - 1.0, np.asarray(peaks["y"]) - 1.0
        steps = SEAM_PIXELS * np.array([[0, 1, 1, -1, -1], [0, 1, -1, 1, -1]])
        is_own = np.zeros((0, len(steps[0])), bool)
        if len(peaks):
            lon, lat = sky_map.to_world(x[:, None] + steps[0], y[:, None] + steps[1])
            is_own = self.tiling.owners(lon, lat) == tile
        near = is_own.any(axis=1)
        peaks.remove_columns(["x", "y"])
        return {"peaks": peaks.as_array()[near], "is_own": is_own[near, 0]}
