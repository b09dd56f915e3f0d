"""What drifts along scan lines are like, and the likeliest ones in some residuals.

A line's drift is straight between knots. Its spectrum is a power law, whose steps from knot to knot
are taken as an autoregression. So its prior is a banded matrix, and it is solved for exactly.
"""

from typing import NamedTuple

import numpy as np
import scipy

from bench import Array
from bench_gridders.stripes.scan import Scan

_KNOTS_PER_KNEE = 4
"""In a cycle at the knee. Faster drift is well below the noise."""
_CLOSEST_KNOTS = 2.0
_ORDER = 6
_FREQUENCIES = (np.arange(256) + 0.5) / 512
"""In cycles a knot."""
_LEAST_POWER = 1e-6
"""Over the noise's. It keeps the prior finite where there is no drift."""


class Spectrum(NamedTuple):
    """The noise of a sample of weight 1, and the drift beside it."""

    noise: float
    """Its variance."""
    knee: float
    """The frequency, in cycles a sample, below which the drift has more power than the noise."""
    slope: float
    offsets: float
    """The variance of the lines' levels, over the noise's."""

    def over_noise(self, frequencies: Array) -> Array:
        """The drift's power over the noise's."""
        return (self.knee / frequencies) ** self.slope

    def shows_on(self, samples: float) -> bool:
        """Whether it adds clearly to the noise in the mean of a line of so many samples."""
        return bool(self.offsets * samples + (2 * self.knee * samples) ** self.slope > 1)


class Drifts:
    """The drifts of one scan, in units in which a sample of weight 1 has a noise of 1."""

    def __init__(self, scan: Scan, spectrum: Spectrum) -> None:
        spans = scan.ticks[scan.starts[1:] - 1]
        spacing = np.clip(
            1 / (_KNOTS_PER_KNEE * spectrum.knee), _CLOSEST_KNOTS, max(spans.max(), _CLOSEST_KNOTS)
        )
        counts = np.floor(spans / spacing).astype(int) + 2
        places = scan.ticks / spacing
        self._left = (np.cumsum(counts) - counts)[scan.line] + places.astype(int)
        self._share = places % 1
        self._prior = _prior(counts, spacing, spectrum)
        shares = np.column_stack([1 - self._share, self._share]).astype(np.float32)
        columns = self._left.astype(np.int32)[:, None] + np.arange(2, dtype=np.int32)
        starts = np.arange(0, shares.size + 1, 2, dtype=np.int32)
        self._drawing = scipy.sparse.csr_array(
            (shares.ravel(), columns.ravel(), starts), (len(shares), counts.sum())
        )
        self._sigmas = scan.weights.astype(np.float32)[:, None] ** -0.5
        self.weigh(scan.weights)

    def weigh(self, weights: Array) -> None:
        """Take these as the samples' inverse variances from now on."""
        self.weights = weights.astype(np.float32)[:, None]
        bands = self._prior.copy("F")
        count = bands.shape[1]
        bands[0] += np.bincount(self._left, weights * (1 - self._share) ** 2, count)
        bands[0] += np.bincount(self._left + 1, weights * self._share**2, count)
        bands[1] += np.bincount(self._left, weights * self._share * (1 - self._share), count)
        self._factor = scipy.linalg.cholesky_banded(
            bands, overwrite_ab=True, lower=True, check_finite=False
        )

    def likeliest(self, residuals: Array) -> Array:
        """The drift at each sample, given (n, channels) sums of drift and noise."""
        pulls = self._drawing.T @ (self.weights * residuals)
        knots = scipy.linalg.cho_solve_banded((self._factor, True), pulls, check_finite=False)
        return self._drawing @ knots.astype(np.float32)

    def whitened(self, residuals: Array) -> Array:
        """The inverse of the covariance of drift and noise, applied to them."""
        return self.weights * (residuals - self.likeliest(residuals))

    def drawn(self, rng: np.random.Generator, channels: int) -> tuple[Array, Array]:
        """Drifts and noise at random, each (n, channels)."""
        factor = scipy.linalg.cholesky_banded(self._prior, lower=True)
        white = rng.standard_normal((factor.shape[1], channels))
        knots, _ = scipy.linalg.lapack.dtbtrs(factor, white, uplo="L", trans="T")
        noise = rng.standard_normal((len(self.weights), channels), np.float32)
        return self._drawing @ knots.astype(np.float32), noise * self._sigmas


def _prior(counts: Array, spacing: float, spectrum: Spectrum) -> Array:
    """The lower bands of the knots' inverse covariance, for lines of so many knots."""
    powers = (spectrum.over_noise(_FREQUENCIES / spacing) + _LEAST_POWER) / spacing
    of_steps = 4 * np.sin(np.pi * _FREQUENCIES) ** 2 * powers
    covariances = np.cos(2 * np.pi * np.arange(_ORDER + 1)[:, None] * _FREQUENCIES) @ of_steps
    covariances /= len(_FREQUENCIES)
    # Row m foretells a step from the m before it, which is all that a line's first knots have.
    whitening = np.linalg.inv(np.linalg.cholesky(scipy.linalg.toeplitz(covariances)))
    filters = np.zeros((_ORDER + 2, _ORDER + 2))
    for known, row in enumerate(whitening):
        filters[known + 1, : known + 2] = np.convolve(row[known::-1], [1, -1])
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    taps = filters[np.minimum(index, _ORDER + 1)].T

    bands = np.zeros((_ORDER + 2, len(index)))
    for far in range(min(len(taps), len(index))):
        for near in range(far + 1):
            bands[far - near, : len(index) - far] += (taps[near] * taps[far])[far:]
    # This holds a line's level, and all that is as slow. Few lines say little about their levels.
    slowest = spectrum.over_noise(1 / (counts * spacing)) / (spacing * len(counts))
    levels = np.maximum(counts * max(spectrum.offsets, _LEAST_POWER), slowest)
    bands[0] += np.repeat(1 / levels, counts)
    return np.asfortranarray(bands)
