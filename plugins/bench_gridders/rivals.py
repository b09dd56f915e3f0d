"""The usual alternatives to convolution, which ignore the kernel: `griddata` and binning."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

import bench
from bench import Array, Kernel, Samples, Targets
from bench_gridders.credit import OURS
from bench_gridders.noise import LinearInValues

# How far from their middle samples are still triangulated, on the sky and in the plane.
_WIDEST_DEG = 80.0
_WIDEST_PROJECTED_DEG = np.degrees(2 * np.tan(np.radians(_WIDEST_DEG / 2)))
# About this many samples suffice to find their middle.
_SAMPLES_FOR_ORIGIN = 10_000


@dataclass
class _Griddata(LinearInValues):
    """SciPy's `griddata`, by the `method` that a subclass names."""

    method: ClassVar[str]

    search_space: ClassVar[dict] = {}

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """Interpolate the samples at the targets.

        Parameters
        ----------
        samples : Samples
            The measurements. A NaN, or a weight of 0, drops its sample from that channel. Weights
            have no other effect.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            Not used.

        Returns
        -------
        Array
            (targets,) or (targets, channels); NaN off the sky, and outside a triangulation.

        Raises
        ------
        Skip
            If a triangulation is needed, and the samples are too few, lie on one line, or reach
            over 80 degrees from their middle.
        """
        values, weights = _values_and_weights(samples)
        on_sky = np.flatnonzero(np.isfinite(targets.lon + targets.lat))
        points, wanted = self._coordinates(samples, targets.lon[on_sky], targets.lat[on_sky])
        usable = np.where(weights > 0, values, np.nan)

        _, channels = values.shape
        result = np.full((len(targets.lon), channels), np.nan, values.dtype)
        for rows, columns in bench.column_groups(usable):
            if len(rows):
                known = values[np.ix_(rows, columns)]
                result[np.ix_(on_sky, columns)] = self._interpolate(points[rows], known, wanted)
        return result.reshape(len(result), *samples.values.shape[1:])

    def _interpolate(self, points: Array, values: Array, wanted: Array) -> Array:
        from scipy.interpolate import griddata
        from scipy.spatial import QhullError

        try:
            return griddata(points, values, wanted, self.method)
        except QhullError:
            raise bench.Skip("the samples are too few, or on one line, to triangulate") from None

    def _coordinates(self, samples: Samples, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Samples and targets in a plane, as a triangulation needs."""
        step = len(samples.lon) // _SAMPLES_FOR_ORIGIN + 1
        origin = bench.mean_direction(samples.lon[::step], samples.lat[::step])
        points = bench.stereographic(samples.lon, samples.lat, origin)
        if np.nanmax(np.abs(points), initial=0) > _WIDEST_PROJECTED_DEG:
            raise bench.Skip("a plane triangulation cannot cover so much of the sky")
        wanted = bench.stereographic(lon, lat, origin)
        return points, wanted


@dataclass
class Nearest(_Griddata):
    """The value of the nearest sample (SciPy's griddata).

    Distances are taken on the sphere, so the samples may cover the whole sky.
    """

    about = OURS | {"paper": "Virtanen et al. (2020), Nature Methods 17, 261"}

    method = "nearest"

    def _coordinates(self, samples: Samples, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Samples and targets as unit vectors."""
        points = bench.unit_vectors(samples.lon, samples.lat)
        wanted = bench.unit_vectors(lon, lat)
        return points, wanted


@dataclass
class Linear(_Griddata):
    """Linear interpolation on a triangulation (SciPy's griddata).

    The triangles lie in a stereographic plane around the samples' middle.
    """

    about = OURS | {"paper": "Virtanen et al. (2020), Nature Methods 17, 261"}

    method = "linear"


@dataclass
class Cubic(_Griddata):
    """Cubic interpolation on a triangulation (SciPy's griddata).

    The triangles lie in a stereographic plane around the samples' middle.
    """

    about = OURS | {"paper": "Virtanen et al. (2020), Nature Methods 17, 261"}

    method = "cubic"


@dataclass
class Bin(LinearInValues):
    """The weighted mean of the samples in each pixel.

    A pixel's value is sum(v w) / sum(w) over the values v and weights w of the samples inside it.
    """

    about = OURS

    search_space: ClassVar[dict] = {}

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """Average the samples in the targets' pixels.

        Parameters
        ----------
        samples : Samples
            The measurements. A NaN drops its sample from that channel.
        targets : Targets
            The pixels of a FITS header or of a HEALPix map.
        kernel : Kernel
            Not used.

        Returns
        -------
        Array
            (targets,) or (targets, channels); NaN in pixels that are empty or off the sky.

        Raises
        ------
        Skip
            If the targets are sight lines, which have no pixels.
        """
        values, weights = _values_and_weights(samples)
        # A sample without a position has no weight, so any pixel will do for it.
        pixels = _pixels(np.nan_to_num(samples.lon), np.nan_to_num(samples.lat), targets)
        members = _membership(pixels, len(targets.lon), values.dtype)
        with np.errstate(invalid="ignore"):
            products = np.where(weights > 0, values * weights, 0)
            means = (members @ products) / (members @ weights)
        means[np.isnan(targets.lon + targets.lat)] = np.nan
        return means.reshape(len(means), *samples.values.shape[1:])


def _values_and_weights(samples: Samples) -> tuple[Array, Array]:
    """(n, channels) values and weights, the weight being 0 wherever anything is missing."""
    values = _as_columns(samples.values)
    placed = np.isfinite(samples.lon + samples.lat)
    present = np.isfinite(values) & placed[:, None]
    if samples.weights is None:
        return values, present.astype(values.dtype)
    weights = _as_columns(samples.weights)
    return values, np.where(present & np.isfinite(weights), weights, 0)


def _as_columns(array: Array) -> Array:
    return array if array.ndim > 1 else array[:, None]


def _pixels(lon: Array, lat: Array, targets: Targets) -> Array:
    """The target in whose pixel each position lies; negative outside the map."""
    if targets.sky_map is not None:
        return targets.sky_map.pixel_indices(lon, lat)
    if targets.nside is None:
        raise bench.Skip("sight lines have no pixels to bin into")
    import astropy.units as u
    import astropy_healpix

    return astropy_healpix.lonlat_to_healpix(lon * u.deg, lat * u.deg, targets.nside)


def _membership(pixels: Array, size: int, dtype: np.dtype) -> "scipy.sparse.csc_matrix":
    """(size, samples): 1 where a sample lies in a pixel."""
    # Each column has one entry; for a sample outside the map it is a 0 in the first row.
    entries = (pixels >= 0).astype(dtype)
    rows = np.maximum(pixels, 0)
    column_starts = np.arange(len(pixels) + 1)
    return scipy.sparse.csc_matrix((entries, rows, column_starts), shape=(size, len(pixels)))
