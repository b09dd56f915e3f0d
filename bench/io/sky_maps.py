"""A map's geometry on the sky, and the plain maps that skybench lays out itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import wcs as astropy_wcs
from astropy.io import fits

from bench.core import limits, sphere
from bench.core.arrays import Array

_ROUND_TRIP_PIXELS = 1e-3
_BATCH_PIXELS = 1 << 20
# Projections whose whole plane is on the sky, so that no pixel needs checking.
_UNBOUNDED = ("TAN", "STG")


@dataclass(frozen=True)
class SkyMap:
    """The two celestial axes of an image."""

    wcs: Any
    shape: tuple[int, int]
    """As an array: (NAXIS2, NAXIS1)."""

    @property
    def pixel_deg(self) -> float:
        """The longer side of a pixel at the reference point."""
        return float(astropy_wcs.utils.proj_plane_pixel_scales(self.wcs).max())

    @property
    def frame(self) -> Any:
        """astropy's coordinate frame, or None where the axes name none."""
        if self.wcs.wcs.lngtyp == "SLON":
            return "supergalactic"
        if self.wcs.wcs.lngtyp == "ELON":
            return "barycentricmeanecliptic"
        try:
            return astropy_wcs.utils.wcs_to_celestial_frame(self.wcs)
        except ValueError:
            return None

    def header(self) -> fits.Header:
        header = self.wcs.to_header(relax=True)
        # Without this, another axis could not be added.
        header.remove("WCSAXES", ignore_missing=True)
        return header

    def centres(self) -> tuple[Array, Array]:
        """The longitude and latitude of each pixel in degrees, NaN off the sky."""
        rows, columns = self.shape
        world = np.empty((2, rows * columns))
        for start in range(0, rows * columns, _BATCH_PIXELS):
            y, x = np.divmod(np.arange(start, min(start + _BATCH_PIXELS, rows * columns)), columns)
            lon, lat = self.to_world(x, y)
            if self.wcs.wcs.ctype[0][5:8] not in _UNBOUNDED and not self.wcs.has_distortion:
                # Beyond its edge a projection may repeat the sky instead of giving NaN.
                back_x, back_y = self.to_pixels(lon, lat)
                stray = np.hypot(back_x - x, back_y - y) > _ROUND_TRIP_PIXELS
                if self.wcs.wcs.ctype[0][5:8] not in ("CAR", "CEA", "MER", "CYP", "CSC"):
                    lat[stray & (np.abs(lat) < 90 - 1e-9)] = np.nan
            world[:, start : start + len(x)] = np.where(np.isnan(lon + lat), np.nan, [lon, lat])
        return world[0].reshape(self.shape), world[1].reshape(self.shape)

    def to_world(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Longitudes and latitudes of zero-based pixel coordinates."""
        world = self.wcs.all_pix2world(x, y, 0)
        return world[self.wcs.wcs.lng], world[self.wcs.wcs.lat]

    def to_pixels(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Zero-based x and y; NaN where the projection has no place for a position."""
        world = (lon, lat) if self.wcs.wcs.lng == 0 else (lat, lon)
        x, y = self.wcs.all_world2pix(*world, 0, quiet=True)
        return x, y

    def pixel_indices(self, lon: Array, lat: Array) -> Array:
        """The flat index of the pixel that holds each position, or -1."""
        x, y = (np.floor(axis + 0.5) for axis in self.to_pixels(lon, lat))
        inside = (x >= 0) & (x < self.shape[1]) & (y >= 0) & (y < self.shape[0])
        return np.where(inside, y * self.shape[1] + x, -1).astype(np.int64)


def plain_map(
    centre: tuple[float, float],
    shape: tuple[int, int],
    pixel_deg: float,
    *,
    projection: str = "TAN",
    frame: str | None = "icrs",
    offset: tuple[float, float] = (0.0, 0.0),
) -> SkyMap:
    """A map with north up and east left, its middle `offset` pixels from `centre`."""
    limits.PIXELS.enforce(
        shape[0] * shape[1], f"a map with pixels of {3600 * pixel_deg:.3g} arcsec"
    )
    wcs = astropy_wcs.WCS(naxis=2)
    axes = ("GLON", "GLAT") if frame == "galactic" else ("RA--", "DEC-")
    wcs.wcs.ctype = [f"{axis}-{projection}" for axis in axes]
    wcs.wcs.crval, wcs.wcs.cdelt = centre, (-pixel_deg, pixel_deg)
    wcs.wcs.crpix = (shape[1] + 1) / 2 - offset[0], (shape[0] + 1) / 2 - offset[1]
    # Keeps north up also for a map that is centred on the pole.
    wcs.wcs.lonpole = 180.0 if projection in ("TAN", "STG", "ZEA") else np.nan
    if frame != "galactic":
        wcs.wcs.radesys = "FK4" if frame == "fk4" else "ICRS"
    wcs.wcs.set()
    return SkyMap(wcs, (int(shape[0]), int(shape[1])))


def enclosing_map(
    lon: Array,
    lat: Array,
    pixel_deg: float,
    frame: str | None,
    margin_deg: float = 0.0,
    *,
    conformal: bool = False,
) -> SkyMap:
    """The smallest plain map that holds these positions, in a projection to suit their spread."""
    centre = sphere.mean_direction(lon, lat)
    cosine = np.nanmin(sphere.unit_vectors(lon, lat) @ sphere.unit_vectors(*centre))
    radius = np.degrees(np.arccos(np.clip(cosine, -1, 1))) + margin_deg
    projection = "TAN" if radius < 10 else "ZEA" if radius < 80 else "CAR"
    if radius >= 10 and np.nanmax(np.abs(lat)) < 35:
        projection = "CAR"
    if conformal and radius >= 10:
        projection = "STG"
    if projection == "CAR":
        circle = np.sort(lon[np.isfinite(lon)] % 360)
        gaps = np.diff(circle, append=circle[0] + 360)
        centre = float((circle[gaps.argmax()] + gaps.max() / 2 + 180) % 360), 0.0
    trial = plain_map(centre, (1, 1), pixel_deg, projection=projection, frame=frame)
    pixels = np.array(trial.to_pixels(lon, lat))
    low = np.nanmin(pixels, axis=1) - margin_deg / pixel_deg
    high = np.nanmax(pixels, axis=1) + margin_deg / pixel_deg
    if projection == "CAR":
        edge = np.array([180, 90]) / pixel_deg - 0.5
        low, high = np.maximum(low, -edge), np.minimum(high, edge)
    columns, rows = (int(extent) + 1 for extent in np.maximum(high - low, 0) + 1e-6)
    middle = tuple((low + high) / 2)
    return plain_map(
        centre, (rows, columns), pixel_deg, projection=projection, frame=frame, offset=middle
    )
