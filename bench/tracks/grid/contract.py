"""What a gridder is given: samples, targets and a kernel. Angles are in degrees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.core import limits
from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError
from bench.core.units import without_unit
from bench.io.sources import Source
from bench.science.grid.kernels import Kernel
from bench.science.grid.point_sources import PointSources

if TYPE_CHECKING:
    from bench.io.sky.sky_maps import SkyMap

COLUMNS = ("lon", "lat", "value", "weight", "line", "time")
"""What a table calls the fields of `Samples`."""


class ShapeError(InputError):
    """The shapes of positions, values and weights do not fit together."""


@dataclass(frozen=True)
class Samples:
    """Measurements on the sphere. Any array-like is accepted, and masked entries become NaN.

    Parameters
    ----------
    lon, lat : array_like, shape (n,)
        In degrees, or astropy angles in any unit.
    values : array_like, shape (n,) or (n, channels)
        float32 stays so, and anything wider or whole becomes float64. NaN drops a sample from
        that channel alone.
    weights : array_like, shape (n,) or that of `values`, optional
        Not negative. By default all samples weigh the same.
    line : array_like of int, shape (n,), optional
        Which scan line each is of. Each feed has lines of its own.
    time : array_like, shape (n,), optional
        When each was taken, in any unit. By default the samples of a line are in order.

    Raises
    ------
    ShapeError
        If the shapes do not fit together.
    """

    lon: Array
    lat: Array
    values: Array
    weights: Array | None = None
    line: Array | None = None
    time: Array | None = None

    def __post_init__(self) -> None:
        lon, lat = _positions(self.lon, self.lat)
        dtype = getattr(self.values, "dtype", np.dtype(float))
        is_single = dtype.kind == "f" and dtype.itemsize <= 4
        values = as_floats(self.values, "values", np.float32 if is_single else np.float64)
        if lon.ndim != 1 or values.ndim not in (1, 2) or len(values) != len(lon):
            raise ShapeError(f"the positions have shape {lon.shape}, but the values {values.shape}")
        weights = None if self.weights is None else _weights(self.weights, values)
        line = None if self.line is None else np.asarray(self.line).astype(np.int64, copy=False)
        time = None if self.time is None else as_floats(self.time, "times")
        if any(each is not None and each.shape != lon.shape for each in (line, time)):
            raise ShapeError(f"line and time must have the positions' shape, {lon.shape}")
        self.__dict__.update(lon=lon, lat=lat, values=values, weights=weights, line=line, time=time)


@dataclass(frozen=True)
class Targets:
    """The positions at which values are wanted. NaN marks a pixel that is off the sky.

    Parameters
    ----------
    lon, lat : array_like
        In degrees, or astropy angles in any unit. They are flattened to (m,), so that those of a
        map run along x first.
    sky_map : SkyMap, optional
        The map, if they are its pixels.
    nside : int, optional
        The resolution, if they are the pixels of a HEALPix map in RING order.
    """

    lon: Array
    lat: Array
    sky_map: SkyMap | None = None
    nside: int | None = None

    def __post_init__(self) -> None:
        lon, lat = _positions(self.lon, self.lat)
        self.__dict__.update(lon=lon.ravel(), lat=lat.ravel())

    @classmethod
    def from_header(cls, header: Source) -> Targets:
        """The centres of a map's pixels.

        Parameters
        ----------
        header : path, Header, WCS or SkyMap
            Anything that `read_sky_map` takes. Only the celestial axes count.

        Returns
        -------
        Targets
        """
        from bench.io.sky.headers import read_sky_map

        sky_map = read_sky_map(header)
        return cls(*sky_map.centres(), sky_map)

    @classmethod
    def healpix(cls, nside: int) -> Targets:
        """The centres of the pixels of a HEALPix map of the whole sky, in RING order.

        Parameters
        ----------
        nside : int
            A power of 2. The map has 12 nside^2 pixels.

        Returns
        -------
        Targets
        """
        import astropy_healpix

        if nside < 1 or nside & (nside - 1):
            raise InputError(f"nside must be a power of 2, not {nside}")
        pixels = 12 * nside**2
        limits.PIXELS.enforce(pixels, f"nside {nside}")
        lon, lat = astropy_healpix.healpix_to_lonlat(np.arange(pixels), nside)
        return cls(lon.deg, lat.deg, nside=nside)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to give one channel of a result."""
        return self.sky_map.shape if self.sky_map else self.lon.shape

    @property
    def pixel_deg(self) -> float | None:
        """The side of a pixel, or of a square of a HEALPix pixel's area; None for sight lines."""
        if self.nside:
            return float(np.degrees(np.sqrt(np.pi / 3)) / self.nside)
        return self.sky_map.pixel_deg if self.sky_map else None


@dataclass(frozen=True)
class GridProblem:
    """All that a gridder is given.

    Parameters
    ----------
    samples : Samples
        What was measured.
    targets : Targets
        Where values are wanted.
    kernel : Kernel
        The weight of a sample at each distance. A method may ignore it.
    passes : int
        How often the samples are fed to a method's `stream`, to time more than memory holds.
    """

    samples: Samples
    targets: Targets
    kernel: Kernel
    passes: int = 1


@dataclass(frozen=True)
class GridTruth:
    """The sky behind a `GridProblem`.

    Parameters
    ----------
    sky : ndarray, shape (m,) or (m, channels)
        At the targets: convolved with the beam, and without noise.
    scored : ndarray of bool, shape (m,)
        The targets that count, which are those well inside the sampled area.
    sources : PointSources, optional
        What the sky is made of, from which resolution and aliasing are measured.
    noise : ndarray, shape (n,), optional
        The noise that the samples' values include.
    line_spacing : float, optional
        The distance between the scan lines in degrees, if there are any.
    extended : ndarray, shape (n,), optional
        The part of the samples' values that is a smooth sky, which `sources` leaves out.
    """

    sky: Array
    scored: Array
    sources: PointSources | None = None
    noise: Array | None = None
    line_spacing: float | None = None
    extended: Array | None = None


def columns_of(samples: Samples) -> dict[str, Array]:
    """Those of its fields that it has, as a table's columns."""
    arrays = zip(COLUMNS, vars(samples).values(), strict=True)
    return {name: array for name, array in arrays if array is not None}


def _positions(lon: Any, lat: Any) -> tuple[Array, Array]:
    lon = as_floats(without_unit(lon, "deg", "lon"), "longitudes")
    lat = as_floats(without_unit(lat, "deg", "lat"), "latitudes")
    if lon.shape != lat.shape:
        raise ShapeError(f"the longitudes have shape {lon.shape}, but the latitudes {lat.shape}")
    for extreme in (np.fmin, np.fmax):
        farthest = extreme.reduce(lat, axis=None, initial=0)
        if abs(farthest) > 90:
            raise InputError(f"a latitude is {farthest:g} degrees, beyond 90")
    return lon, lat


def _weights(given: Any, values: Array) -> Array:
    # Weights for every channel are as many as the values, so they share their precision.
    weights = as_floats(given, "weights", values.dtype if np.ndim(given) > 1 else float)
    if weights.shape not in (values.shape[:1], values.shape):
        raise ShapeError(f"the values have shape {values.shape}, the weights {weights.shape}")
    if np.fmin.reduce(weights, axis=None, initial=0) < 0:
        raise InputError("weights must not be negative")
    return weights
