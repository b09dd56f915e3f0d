"""What a gridder is given: samples, targets and a kernel. Angles are in degrees."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core import limits
from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError
from bench.science.grid.kernels import Kernel
from bench.science.grid.point_sources import PointSources

if TYPE_CHECKING:
    from bench.io.sky_maps import SkyMap


class ShapeError(InputError):
    """The shapes of positions, values and weights do not fit together."""


@dataclass(frozen=True)
class Samples:
    """Measurements on the sphere. Any array-like is accepted, and masked entries become NaN."""

    lon: Array
    """(n,)."""
    lat: Array
    values: Array
    """(n,) or (n, channels), float32 or float64. NaN drops a sample from that channel."""
    weights: Array | None = None
    """(n,), or of the values' shape."""

    def __post_init__(self) -> None:
        lon, lat = _positions(self.lon, self.lat)
        dtype = getattr(self.values, "dtype", np.dtype(float))
        precision = np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64
        values = as_floats(self.values, "values", precision)
        if lon.ndim != 1 or values.ndim not in (1, 2) or len(values) != len(lon):
            raise ShapeError(f"the positions have shape {lon.shape}, but the values {values.shape}")
        weights = self.weights
        if weights is not None:
            weights = as_floats(weights, "weights", precision if np.ndim(weights) > 1 else float)
            if weights.shape not in (lon.shape, values.shape):
                raise ShapeError(
                    f"the values have shape {values.shape}, the weights {weights.shape}"
                )
            if np.fmin.reduce(weights, axis=None, initial=0) < 0:
                raise InputError("weights must not be negative")
        self.__dict__.update(lon=lon, lat=lat, values=values, weights=weights)


@dataclass(frozen=True)
class Targets:
    """The positions at which values are wanted. NaN marks a pixel that is off the sky."""

    lon: Array
    """(m,). Those of a map run along x first."""
    lat: Array
    sky_map: SkyMap | None = None
    """If they are the pixels of a map."""
    nside: int | None = None
    """If they are the pixels of a HEALPix map, in RING order."""

    def __post_init__(self) -> None:
        lon, lat = _positions(self.lon, self.lat)
        self.__dict__.update(lon=lon.ravel(), lat=lat.ravel())

    @classmethod
    def from_header(cls, header: str | Path | Mapping[str, Any] | SkyMap) -> Targets:
        """The pixels of a FITS header, or of the file that holds it."""
        from bench.io.headers import read_sky_map
        from bench.io.sky_maps import SkyMap

        sky_map = header if isinstance(header, SkyMap) else read_sky_map(header)
        return cls(*sky_map.centres(), sky_map)

    @classmethod
    def healpix(cls, nside: int) -> Targets:
        import astropy_healpix

        if nside < 1 or nside & (nside - 1):
            raise InputError(f"nside must be a power of 2, not {nside}")
        limits.PIXELS.enforce(12 * nside**2, f"nside {nside}")
        lon, lat = astropy_healpix.healpix_to_lonlat(np.arange(12 * nside**2), nside)
        return cls(lon.deg, lat.deg, nside=nside)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to give one channel of a result."""
        return self.sky_map.shape if self.sky_map else self.lon.shape

    @property
    def pixel_deg(self) -> float | None:
        """None for sight lines."""
        if self.nside:
            return float(np.degrees(np.sqrt(np.pi / 3)) / self.nside)
        return self.sky_map.pixel_deg if self.sky_map else None


@dataclass(frozen=True)
class GridProblem:
    samples: Samples
    targets: Targets
    kernel: Kernel
    passes: int = 1
    """How often the samples are fed to a method's `stream`, to time more than memory holds."""


@dataclass(frozen=True)
class GridTruth:
    sky: Array
    """At the targets, in an answer's shape: convolved with the beam, and without noise."""
    scored: Array
    """(m,) bool: the targets that lie well inside the sampled area."""
    sources: PointSources | None = None
    """What the sky is made of, from which resolution and aliasing are measured."""
    noise: Array | None = None
    """The noise that the samples' values include."""
    line_spacing: float | None = None
    """Between the scan lines, if there are any."""


def _positions(lon: Any, lat: Any) -> tuple[Array, Array]:
    lon, lat = (a.to_value("deg") if hasattr(a, "to_value") else a for a in (lon, lat))
    lon, lat = as_floats(lon, "longitudes"), as_floats(lat, "latitudes")
    if lon.shape != lat.shape:
        raise ShapeError(f"the longitudes have shape {lon.shape}, but the latitudes {lat.shape}")
    for extreme in (np.fmin, np.fmax):
        if abs(beyond := extreme.reduce(lat, axis=None, initial=0)) > 90:
            raise InputError(f"a latitude is {beyond:g} degrees, beyond 90")
    return lon, lat
