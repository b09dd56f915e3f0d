"""Galaxies as arrays: their density, the rows that repeat one, and how their scatter varies."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bench.core import sphere
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.units import ARCMIN_PER_DEG, ARCSEC_PER_DEG

FEWEST_GALAXIES = 30
_GALAXIES_PER_PIXEL = 16
_COARSEST_PIXEL_DEG = 1 / 64
_GALAXIES_PER_SPARSE_PIXEL = 0.5
_GALAXIES_PER_COUNTING_CELL = 30
_GALAXIES_PER_WEIGHT_BIN = 2000
_MOST_WEIGHT_BINS = 20
# Below this, the squared scatter of the ellipticities is rounding error.
_LEAST_SQUARED_SCATTER = 1e-24
_REACH_ARCSEC = 0.5
_NEIGHBOURS = 4
_FEWEST_PAIRS = 20
_LEAST_CORRELATION = 0.5
_GALAXIES_PER_ESTIMATE = 250
_LEAST_FACTOR = 0.02
_CLEAR_SIGMAS = 5.0
_LEAST_RELATIVE_RMS = 0.04
"""Less variation than this changes no S/N by more than 2%."""


@dataclass(frozen=True, repr=False)
class Galaxies:
    """The usable rows of a shear catalogue, as `read_galaxies` gives them.

    Parameters
    ----------
    lon, lat : ndarray, (n,)
        In degrees.
    frame : str or None
        Of those, such as `"icrs"` or `"galactic"`.
    ellipticity : ndarray of complex, (n,)
        Each galaxy's estimate of the shear, g1 + i g2, with x to the west and y to the north.
    weights : ndarray, (n,)
        Relative ones.
    columns : str
        Those that were read, joined by commas.
    response : tuple of two float
        What each component of the catalogue's shapes was divided by.
    has_stated_noise : bool
        Whether the weights are inverse variances, summed over both components.
    flips : tuple of two bool
        Whether each component was negated.
    plane_deg : tuple of two float, or None
        Degrees per unit of x and y, if the catalogue had those. They lie around RA 0, Dec 0.
    source, where : str
        The table's name, and the condition on its rows.
    notes : list of str
        What was dropped and corrected on reading.
    redshift : tuple of float and str, or None
        The mean of the table's redshifts, and where it is from.
    """

    lon: Array
    lat: Array
    frame: str | None
    ellipticity: Array
    weights: Array
    columns: str = ""
    response: tuple[float, float] = (1.0, 1.0)
    has_stated_noise: bool = False
    flips: tuple[bool, bool] = (False, False)
    plane_deg: tuple[float, float] | None = None
    source: str = "the galaxies"
    where: str | None = None
    notes: list[str] = field(default_factory=list)
    redshift: tuple[float, str] | None = None

    def __repr__(self) -> str:
        read = f"<Galaxies> {len(self.lon)} galaxies from {self.source} ({self.columns})"
        return "\n".join([read, *(f"- {note}" for note in self.notes)])

    @cached_property
    def density_per_deg2(self) -> float:
        """That around the median galaxy."""
        centre = sphere.mean_direction(self.lon, self.lat)
        return _density_per_deg2(sphere.stereographic(self.lon, self.lat, centre))

    def natural_pixel_deg(self) -> float:
        """A pixel of about 16 galaxies, but of 1/64 degree at most unless most would be empty."""

        def holding(count: float) -> float:
            pixel_arcmin = ARCMIN_PER_DEG * np.sqrt(count / self.density_per_deg2)
            return float(f"{pixel_arcmin:.2g}") / ARCMIN_PER_DEG

        coarsest_deg = max(_COARSEST_PIXEL_DEG, holding(_GALAXIES_PER_SPARSE_PIXEL))
        return min(holding(_GALAXIES_PER_PIXEL), coarsest_deg)

    def subset(self, rows: Array) -> "Galaxies":
        """Some of the galaxies.

        Parameters
        ----------
        rows : ndarray
            Their indices, or True for each.

        Returns
        -------
        Galaxies
        """
        names = ("lon", "lat", "ellipticity", "weights")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def flipped(galaxies: Galaxies, flips: tuple[bool, bool]) -> Galaxies:
    """With the chosen components of their ellipticity negated."""
    g1_sign, g2_sign = np.where(flips, -1, 1)
    shapes = g1_sign * galaxies.ellipticity.real + g2_sign * 1j * galaxies.ellipticity.imag
    return replace(galaxies, ellipticity=shapes, flips=flips)


def without_repeats(galaxies: Galaxies) -> Galaxies:
    """Each galaxy once, and in an order that does not depend on that of the rows."""
    galaxy = galaxy_of_row(galaxies.lon, galaxies.lat, galaxies.ellipticity)
    counts = np.bincount(galaxy)
    order = np.lexsort((galaxies.lat, galaxies.lon, galaxy))
    firsts = order[np.cumsum(counts) - counts]
    weighted = galaxies.weights * galaxies.ellipticity
    total_weights = np.bincount(galaxy, galaxies.weights)
    sums = np.bincount(galaxy, weighted.real) + 1j * np.bincount(galaxy, weighted.imag)
    return replace(
        galaxies,
        lon=galaxies.lon[firsts],
        lat=galaxies.lat[firsts],
        ellipticity=np.where(counts == 1, galaxies.ellipticity[firsts], sums / total_weights),
        weights=total_weights / counts,
    )


def galaxy_of_row(lon: Array, lat: Array, shapes: Array) -> Array:
    """A number for each row, from 0, which is shared by the rows of one galaxy.

    Rows with the same position and shape are one galaxy. So are rows within half an arcsecond, as
    from overlapping tiles, if such rows' shapes are clearly correlated.
    """
    order = np.lexsort((shapes.imag, shapes.real, lat, lon))
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.any([np.diff(values[order]) != 0 for values in (lon, lat, shapes)], axis=0)
    distinct = order[is_new]
    copy_of = np.empty(len(order), np.int64)
    copy_of[order] = np.cumsum(is_new) - 1
    return _remeasured(lon[distinct], lat[distinct], shapes[distinct])[copy_of]


def _remeasured(lon: Array, lat: Array, shapes: Array) -> Array:
    count = len(lon)
    vectors = sphere.unit_vectors(lon, lat)
    reach = np.radians(_REACH_ARCSEC / ARCSEC_PER_DEG)
    tree = KDTree(vectors, balanced_tree=False)
    _, near = tree.query(vectors, _NEIGHBOURS, distance_upper_bound=reach)
    first, rank = np.nonzero((near < count) & (near != np.arange(count)[:, None]))
    second = near[first, rank]
    if len(first) < 2 * _FEWEST_PAIRS:
        return np.arange(count)
    centred = shapes - shapes.mean()
    covariance = np.mean((centred[first] * centred[second].conj()).real)
    if covariance <= _LEAST_CORRELATION * np.mean(np.abs(centred[first]) ** 2):
        return np.arange(count)
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    _, galaxy = connected_components(links, directed=False)
    return galaxy


def relative_variance(
    pixels: Array, ellipticity: Array, expected: Array, shape: tuple[int, int]
) -> tuple[Array, float]:
    """The galaxies' variance over the expected one: each pixel's over the typical, and the typical.

    The first is 1 unless it clearly varies. The second is below 1 where the shear itself is strong.
    """
    size = shape[0] * shape[1]
    counts = np.bincount(pixels, minlength=size)
    sums = np.bincount(pixels, ellipticity.real, size) + 1j * np.bincount(
        pixels, ellipticity.imag, size
    )
    # About the pixel's own mean, so that a cluster's shear is not taken for noise.
    company = counts[pixels]
    centre = np.where(company > 1, sums[pixels] / company, ellipticity.mean())
    ratios = np.abs(ellipticity - centre) ** 2 / expected * company / np.maximum(company - 1, 1)
    typical = float(ratios.mean())
    ratios /= ratios.mean() or 1.0

    per_pixel = len(pixels) / np.count_nonzero(counts)
    sigma_pixels = np.sqrt(_GALAXIES_PER_ESTIMATE / (4 * np.pi * per_pixel))

    def smoothed(values: Array, sigma: float = sigma_pixels) -> Array:
        return ndimage.gaussian_filter(values.reshape(shape).astype(float), sigma, mode="constant")

    observed = counts.reshape(shape) > 0
    nearby = smoothed(counts)[observed]
    local = smoothed(np.bincount(pixels, ratios, size))[observed] / nearby
    # The square of a Gaussian kernel is one that is narrower by the root of 2.
    squared_kernel = smoothed(counts, sigma_pixels / np.sqrt(2)) / (4 * np.pi * sigma_pixels**2)
    chance = ratios.var() * (1 + 1 / per_pixel) * squared_kernel[observed] / nearby**2

    excess = np.mean((local - 1) ** 2) - chance.mean()
    estimates = len(pixels) / _GALAXIES_PER_ESTIMATE
    error = chance.mean() * np.sqrt(2 / estimates)
    factors = np.ones(shape)
    if excess > max(_CLEAR_SIGMAS * error, _LEAST_RELATIVE_RMS**2):
        shrunk = 1 + (local - 1) * excess / (excess + chance)
        factors[observed] = np.maximum(shrunk, _LEAST_FACTOR)
    return factors, typical


def shape_variance(ellipticity: Array, weights: Array) -> Array:
    """Each galaxy's expected |e|^2: the mean of those of similar weight."""
    bins = min(_MOST_WEIGHT_BINS, len(weights) // _GALAXIES_PER_WEIGHT_BIN + 1)
    edges = np.quantile(weights, np.arange(1, bins) / bins)
    # Equal weights leave bins empty, so those in use are numbered anew.
    _, bin_of_galaxy = np.unique(np.searchsorted(edges, weights), return_inverse=True)
    mean = np.average(ellipticity, weights=weights)
    squares = np.abs(ellipticity - mean) ** 2
    if squares.max() < _LEAST_SQUARED_SCATTER:
        raise InputError(
            "all galaxies have the same ellipticity, so their noise cannot be estimated"
        )
    # One more galaxy of average scatter in each bin keeps a tiny bin from claiming no noise.
    sums = np.bincount(bin_of_galaxy, squares) + squares.mean()
    counts = np.bincount(bin_of_galaxy) + 1
    variances = sums / counts
    return variances[bin_of_galaxy]


def _density_per_deg2(plane: Array) -> float:
    """The density around the median galaxy, which empty parts of the field do not lower."""
    high, low = np.quantile(plane, [0.99, 0.01], axis=0)
    area_deg2 = np.prod(high - low)
    cell_deg = np.sqrt(area_deg2 * _GALAXIES_PER_COUNTING_CELL / len(plane))
    if not cell_deg > 0:
        raise InputError("the galaxies cover no area on the sky")
    # A cell's two indices as one complex number, as np.unique is slow on rows.
    cells = np.floor(plane / cell_deg) @ [1, 1j]
    _, cell_of_galaxy, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return np.median(counts[cell_of_galaxy]) / cell_deg**2
