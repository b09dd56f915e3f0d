"""`weave`: basket-weaving, with a polynomial for each scan line."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

import bench
from bench import Array, Kernel, Samples
from bench_gridders.credit import OURS
from bench_gridders.noise_level import NoiseLevel
from bench_gridders.stripes.removing import DriftRemover
from bench_gridders.stripes.scan import Scan

_HIGHEST_ORDER = 12
_MOST_COEFFICIENTS = 12_000
_PIXELS_PER_FWHM = 1.5
_REACH_PIXELS = 2
_CHUNK_SAMPLES = 100_000
_LEAST_WEIGHT_SHARE = 0.2
"""Of a typical pixel's. One at the rim of either coverage is too noisy to compare."""
_DRAWS = 8
_HEADINGS = 36
_RASTER_HEADINGS = 8
_LEAST_RASTER_SHARE = 0.6
"""Of the samples, which must be on straight lines of so few headings."""


@dataclass
class Weave(DriftRemover):
    """Basket-weaving: a polynomial for each line, such that two coverages give the same map.

    The lines of the commonest direction are one coverage, and those that cross them the other. The
    difference D of their maps holds no sky, and is A p for the polynomials' coefficients p. These
    minimise |A p - D|^2 + damping^2 |p|^2. The samples less the polynomials go to `convolve`.

    Parameters
    ----------
    order : int
        That of the Legendre polynomials, from 0 to 12.
    damping : float
        The larger it is, the nearer to 0 the polynomials stay.
    widen : float
        The factor by which the given kernel is widened, so that a run can compare widths.

    References
    ----------
    Winkel, Flöer & Kraus (2012), A&A 547, A119.
    """

    about = OURS | {"paper": "Winkel, Flöer & Kraus (2012), A&A 547, A119"}

    order: int = 2
    damping: float = 0.3
    widen: float = 1.0

    search_space: ClassVar = {"order": [0, 1, 2, 4, 7, 12], "damping": [0.1, 0.3, 1, 3]}

    def __post_init__(self) -> None:
        if not (0 <= self.order <= _HIGHEST_ORDER and self.damping > 0 and self.widen > 0):
            raise bench.InputError(f"order must be 0 to {_HIGHEST_ORDER}, and the others positive")

    def _drifts(self, scan: Scan, kernel: Kernel) -> Array:
        _require_rasters(scan)
        drifts = np.zeros(scan.values.shape)
        for each in scan.flagged_alike():
            each.add_to(drifts, self._fitted(each.scan, kernel, each.scan.values))
        return drifts

    def _drifts_and_excess(self, scan: Scan, kernel: Kernel) -> tuple[Array, Array]:
        drifts = self._drifts(scan, kernel)
        white = np.random.default_rng(0).standard_normal((len(scan.line), _DRAWS))
        noise = white / np.sqrt(scan.weights)[:, None]
        of_noise = self._fitted(scan, kernel, noise)
        cleaned = np.where(scan.is_known, scan.values - drifts, np.nan)
        level = NoiseLevel()
        level.add(Samples(scan.lon, scan.lat, cleaned, scan.weights))
        variances = level.variances()
        excess = self._excess(scan, kernel, noise, noise - of_noise)
        return drifts, np.zeros(1) if variances is None else excess * variances

    def _fitted(self, scan: Scan, kernel: Kernel, values: Array) -> Array:
        count = (scan.line[-1] + 1) * (self.order + 1)
        if count > _MOST_COEFFICIENTS:
            raise bench.Skip(f"it would have over {_MOST_COEFFICIENTS} coefficients; use destripe")
        polynomials = self._polynomials(scan)
        difference = _difference_of_coverages(scan, kernel)
        design = difference @ polynomials
        normal = (design.T @ design).toarray() + self.damping**2 * np.eye(count)
        coefficients = scipy.linalg.solve(normal, design.T @ (difference @ values), assume_a="pos")
        drifts = polynomials @ coefficients
        return drifts - drifts.mean(axis=0)

    def _polynomials(self, scan: Scan) -> "scipy.sparse.csr_array":
        """(samples, coefficients)."""
        spans = np.maximum(scan.ticks[scan.starts[1:] - 1], 1)
        terms = np.polynomial.legendre.legvander(2 * scan.ticks / spans[scan.line] - 1, self.order)
        columns = (self.order + 1) * scan.line[:, None] + np.arange(self.order + 1)
        return scipy.sparse.csr_array(
            (terms.ravel(), columns.ravel(), np.arange(0, terms.size + 1, self.order + 1))
        )


def _require_rasters(scan: Scan) -> None:
    """Other patterns have no two coverages that sample the sky alike, so it would not cancel."""
    if not scan.has_crossings:
        raise bench.Skip("it needs scan lines that cross; destripe does not")
    squares = np.add.reduceat(np.exp(2j * np.angle(scan.steps)), scan.starts[:-1])
    counts, _ = np.histogram(np.angle(squares), _HEADINGS, (-np.pi, np.pi), weights=abs(squares))
    if np.sort(counts)[-_RASTER_HEADINGS:].sum() < _LEAST_RASTER_SHARE * len(scan.line):
        raise bench.Skip("it needs straight lines in a few directions; destripe does not")


def _difference_of_coverages(scan: Scan, kernel: Kernel) -> "scipy.sparse.csr_array":
    """(pixels, samples): the one's map less the other's, where both have one."""
    places = (
        scan.places - scan.places.min(axis=0)
    ) * _PIXELS_PER_FWHM / kernel.fwhm + _REACH_PIXELS
    columns, rows = places.max(axis=0).astype(int) + _REACH_PIXELS + 2
    steps = np.arange(-_REACH_PIXELS, _REACH_PIXELS + 1)
    parts = []
    for start in range(0, len(places), _CHUNK_SAMPLES):
        own = places[start : start + _CHUNK_SAMPLES, :, None]
        pixels = own.round().astype(int) + steps
        along, across = np.moveaxis(
            np.exp2(-np.square(2 * (pixels - own) / _PIXELS_PER_FWHM)), 1, 0
        )
        shares = (across[:, :, None] * along[:, None, :]).ravel()
        numbers = (columns * pixels[:, 1, :, None] + pixels[:, 0, None, :]).ravel()
        starts = np.arange(0, len(shares) + 1, len(steps) ** 2)
        parts.append(scipy.sparse.csr_array((shares, numbers, starts), (len(own), rows * columns)))
    spreading = scipy.sparse.vstack(parts).T

    is_across = (np.bincount(scan.line, scan.is_across) > np.bincount(scan.line) / 2)[scan.line]
    weights = [scan.weights * ~is_across, scan.weights * is_across]
    totals = [spreading @ each for each in weights]
    is_shared = np.all([t > _LEAST_WEIGHT_SHARE * np.average(t, weights=t) for t in totals], axis=0)
    if not is_shared.any():
        raise bench.Skip("its two directions do not cover the same sky")
    first, second = (
        scipy.sparse.diags_array(is_shared / np.maximum(total, 1e-300))
        @ spreading
        @ scipy.sparse.diags_array(own)
        for total, own in zip(totals, weights, strict=True)
    )
    return scipy.sparse.csr_array(first - second)
