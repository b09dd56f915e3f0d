"""Where the samples lie, as counts in small cells, and the map that encloses them."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bench.apply import islands
from bench.core import limits
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io.frames import convert_frame
from bench.io.sky.sky_maps import SkyMap, enclosing_map
from bench.science.grid.kernels import Kernel

_CELLS_PER_FWHM = 2
_CELL_RANGE_DEG = (1e-6, 0.5)
_PENDING_CELLS = 1 << 21
_GAP_RADII = 30
"""A gap of so many kernel radii, and of a degree or more, parts two patches."""
_STRAY_SHARE = 0.01
_FEWEST_IN_FIELD = 10
_MOST_STRAYS = 10
_LEAST_FILLED_SHARE = 0.01
_LEAST_CUBE_SHARE = 0.02
_SKY_DEG2 = 129_600 / math.pi
_MOST_EMPTY_PIXELS = 4e6
_MOST_EMPTY_VOXELS = 3e7


class Footprint:
    """The cells are fixed on the sky, so the map does not depend on the order of rows or files."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._cell_deg = float(np.clip(kernel.fwhm / _CELLS_PER_FWHM, *_CELL_RANGE_DEG))
        self._rings = 2 * math.ceil(90 / self._cell_deg) + 1
        self._by_frame: dict[str | None, list[tuple[Array, Array]]] = defaultdict(list)

    def add(self, lon: Array, lat: Array, frame: str | None) -> None:
        """Count some positions."""
        placed = np.isfinite(lon + lat)
        if not placed.all():
            lon, lat = lon[placed], lat[placed]
        keys = np.rint(lon / self._cell_deg).astype(np.int64) * self._rings
        keys += np.rint(lat / self._cell_deg).astype(np.int64) + self._rings // 2
        batches = self._by_frame[frame]
        batches.append(np.unique(keys, return_counts=True))
        if sum(len(cells) for cells, _ in batches[1:]) > max(_PENDING_CELLS, len(batches[0][0])):
            batches[:] = [_merged(batches)]
            limits.PIXELS.enforce(len(batches[0][0]), "a map for this kernel")

    def enclosing_map(
        self,
        pixel_deg: float,
        frame: str | None,
        channels: int,
        describe_patches: Callable[[Array, Array, Array], str],
    ) -> SkyMap:
        """A few stray rows are left outside. A vast and nearly empty map is refused."""
        lon, lat, counts = self._cells(frame)
        if not len(lon):
            raise InputError("there is no usable position")
        island = islands.islands(lon, lat, min(max(1.0, _GAP_RADII * self._kernel.radius), 90))
        sizes = np.bincount(island, counts)
        few = min(max(1, _STRAY_SHARE * sizes.sum()), _MOST_STRAYS)
        strays = (sizes <= few) & (sizes.max() >= _FEWEST_IN_FIELD * few)
        if strays.any() and sizes[strays].sum() <= max(few, _STRAY_SHARE * sizes.sum()):
            warn(
                f"dropped {sizes[strays].sum():.0f} rows that lie far from all others; see `header`"
            )
            kept = ~strays[island]
            lon, lat, island = lon[kept], lat[kept], island[kept]

        def refusal(cause: str) -> InputError:
            patches = describe_patches(lon, lat, island)
            return InputError(
                f"{cause}: the samples lie in {patches}; or use `header`, `at` or `nside`"
            )

        is_scattered = len(np.unique(island)) > 1
        try:
            sky_map = enclosing_map(lon, lat, pixel_deg, frame, margin_deg=self._kernel.radius)
        except InputError as error:
            raise (refusal("the map would be vast") if is_scattered else error) from None
        pixels = math.prod(sky_map.shape)
        reached = len(lon) * np.pi * (self._kernel.radius / pixel_deg) ** 2
        is_vast = pixels > _MOST_EMPTY_PIXELS or pixels * channels > _MOST_EMPTY_VOXELS
        if is_scattered and is_vast and reached < _LEAST_FILLED_SHARE * pixels:
            raise refusal(f"a map of {pixels:.2g} pixels would be nearly empty")
        return sky_map

    def require_filled(self, sky_map: SkyMap, frame: str | None, channels: int) -> None:
        """Refuse a large cube of which the samples reach hardly any."""
        pixels = math.prod(sky_map.shape)
        if pixels * channels > limits.EMPTY_VOXELS.value:
            lon, lat, _ = self._cells(frame)
            lon, lat = convert_frame(lon, lat, frame, sky_map.frame)
            inside = sky_map.pixel_indices(lon, lat) >= 0
            if not inside.any():
                raise InputError("no sample lies on the map of `header`")
            cure = "grid each part alone with `where` or `by`, or give a `header` that fits them"
            self._require_share(lon[inside], lat[inside], sky_map.pixel_deg, pixels, channels, cure)

    def require_filled_sky(self, nside: int, channels: int) -> None:
        """The same for a HEALPix cube."""
        pixels = 12 * nside**2
        if pixels * channels > limits.EMPTY_VOXELS.value:
            lon, lat, _ = self._cells(next(iter(self._by_frame)))
            pixel_deg = math.sqrt(_SKY_DEG2 / pixels)
            cure = "leave out `nside`, for a map around them"
            self._require_share(lon, lat, pixel_deg, pixels, channels, cure)

    def _require_share(
        self, lon: Array, lat: Array, pixel_deg: float, pixels: int, channels: int, cure: str
    ) -> None:
        side_deg = max(2 * self._kernel.radius, pixel_deg, self._cell_deg)
        rows = np.floor(lat / side_deg)
        columns = np.floor(lon % 360 * np.cos(np.radians((rows + 0.5) * side_deg)) / side_deg)
        share = len(np.unique(rows + 1j * columns)) * (side_deg / pixel_deg) ** 2 / pixels
        if share < _LEAST_CUBE_SHARE:
            raise InputError(
                f"a cube of {pixels} pixels and {channels} channels would be nearly empty, as the "
                f"samples reach about {share:.2%} of it: {cure}. To have it all the same, raise "
                f"the environment variable {limits.EMPTY_VOXELS.variable}."
            )

    def _cells(self, frame: str | None) -> tuple[Array, Array, Array]:
        parts = [np.empty((3, 0))]
        for own_frame in sorted(self._by_frame, key=str):
            keys, counts = _merged(self._by_frame[own_frame])
            column, ring = np.divmod(keys, self._rings)
            lat = np.clip((ring - self._rings // 2) * self._cell_deg, -90, 90)
            parts.append(
                np.array([*convert_frame(column * self._cell_deg, lat, own_frame, frame), counts])
            )
        lon, lat, counts = np.hstack(parts)
        return lon, lat, counts


def _merged(batches: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    keys, counts = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    cells, cell_of = np.unique(keys, return_inverse=True)
    return cells, np.bincount(cell_of, counts, len(cells))
