"""How much of the scatter of samples is sky, which neighbours share, and how much is noise.

The sky is taken to be white under the beam. Its strength over the noise's is that which maximises
the likelihood of small patches, each with a level of its own (restricted maximum likelihood).
The sky looks alike in all directions, so what varies only across the scan lines is stripes.
"""

from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.statistics import robust_sigma
from bench.science.grid.kernels import FWHM_PER_SIGMA

_CELLS_PER_BEAM = 4
_PATCH_BEAMS = 3
_FEWEST_CELLS = 3
_RATIOS = np.geomspace(1e-7, 1e5, 241)
"""The sky's variance over that of a sample of weight 1."""
_DETECTED_CHI2 = 9.0

_SPIKE_SIGMAS = 10.0
_SPIKE_NEIGHBOURS = 7
_SPIKE_CONTRAST = 8.0
_SPIKE_REACH_BEAMS = 0.7

_PAIRED_SAMPLES = 4000
_PAIR_REACH_BEAMS = 1.2
_REWEIGHTINGS = 4
_LEAST_SHARE = 1e-3
_DIRECTIONS = 12
_FEWEST_PAIRS = 100
_STRIPED_RATIO = 3.0
"""Of the variance in a typical direction to that in the smoothest."""


class Window(NamedTuple):
    """Samples in a plane."""

    places: Array
    """(n, 2), in beams."""
    values: Array
    weights: Array

    def without(self, is_dropped: Array) -> "Window":
        """The other samples."""
        return Window(*(column[~is_dropped] for column in self))


class Separation(NamedTuple):
    """The RMS of the sky and of a sample of weight 1, and each window's noise without its signs."""

    sky_rms: float
    noise_rms: float
    is_detected: bool
    noise: list[Array]


class Patch:
    """Samples averaged in cells, and the eigenmodes of the sky's covariance among the cells.

    The cells, and the Gaussian under which that sky is white, are `scale` times the usual ones.
    """

    def __init__(self, window: Window, rows: Array, scale: float) -> None:
        self.rows = rows
        self.places, self.values, self.weights = (column[rows] for column in window)
        cell = _square_numbers(self.places * _CELLS_PER_BEAM / scale)
        totals = np.bincount(cell, self.weights)
        x, y, means = (
            np.bincount(cell, self.weights * column) / totals
            for column in (*self.places.T, self.values)
        )
        self.centres = np.column_stack([x, y])
        squares = np.sum((self.places - self.centres[cell]) ** 2, axis=1)
        self.spreads = np.bincount(cell, self.weights * squares) / totals / 2
        self.roots = np.sqrt(totals)
        # The combinations of whitened cells that a constant level does not enter.
        complete, _ = np.linalg.qr(self.roots[:, None], mode="complete")
        contrasts = complete[:, 1:] * self.roots[:, None]
        sky = contrasts.T @ _correlation(self.centres / scale, self.centres / scale) @ contrasts
        gains, rotation = np.linalg.eigh(sky)
        self.gains = np.maximum(gains, 0)
        self.modes = contrasts @ rotation
        self.amplitudes = means @ self.modes

    def gains_of(self, width: float) -> Array:
        """Each mode's power in a sky of variance 1 that is white under a Gaussian of this FWHM."""
        sharp = 2 * (width / FWHM_PER_SIGMA) ** 2
        # The mean over a cell blurs the sky by the spread of its samples.
        blurred = sharp + self.spreads[:, None] + self.spreads
        squares = np.sum((self.centres[:, None] - self.centres) ** 2, axis=2)
        covariance = sharp / blurred * np.exp(-squares / blurred / 2)
        return np.maximum(np.sum(self.modes * (covariance @ self.modes), axis=0), 0)

    def residuals(self, ratio: float) -> Array:
        """The samples less the likeliest sky and level, times the roots of their weights."""
        strengths = self.modes @ (ratio * self.amplitudes / (1 + ratio * self.gains))
        left = self.values - _correlation(self.places, self.centres) @ strengths
        return (left - np.average(left, weights=self.weights)) * np.sqrt(self.weights)


def separate(windows: list[Window]) -> Separation | None:
    """Sky and noise; None if no samples lie within a few beams of each other, or all are equal."""
    by_window = [patches_of(window) for window in windows]
    patches = [patch for own in by_window for patch in own]
    if not any(patch.amplitudes.any() and np.ptp(patch.values) for patch in patches):
        return None
    gains = np.concatenate([patch.gains for patch in patches])
    powers = np.concatenate([patch.amplitudes for patch in patches]) ** 2

    def noise_variance(ratio: float) -> float:
        return float(np.mean(powers / (1 + ratio * gains)))

    chi2 = [len(gains) * np.log(noise_variance(r)) + np.log1p(r * gains).sum() for r in _RATIOS]
    ratio = _RATIOS[np.argmin(chi2)]
    noise_rms = np.sqrt(noise_variance(ratio))
    whitened = [np.full(len(window.values), np.nan) for window in windows]
    for residuals, own in zip(whitened, by_window, strict=True):
        for patch in own:
            residuals[patch.rows] = patch.residuals(ratio)
    # A fit takes some noise for sky, so the residuals give only the noise's relative sizes.
    scale = np.sqrt(np.nanmean(np.concatenate(whitened) ** 2))
    noise = [
        noise_rms * np.nan_to_num(np.abs(residuals) / scale, nan=1) / np.sqrt(window.weights)
        for residuals, window in zip(whitened, windows, strict=True)
    ]
    is_detected = chi2[0] - min(chi2) > _DETECTED_CHI2
    return Separation(float(noise_rms * np.sqrt(ratio)), float(noise_rms), is_detected, noise)


def patches_of(window: Window, scale: float = 1, most: int | None = None) -> list[Patch]:
    """The window in squares of three times `scale` beams; perhaps only some, evenly taken."""
    # The large ones lie around the window's centre, so that one of them can hold it all.
    patch = _square_numbers(window.places / (_PATCH_BEAMS * scale) + (scale > 1) / 2)
    ends = np.cumsum(np.bincount(patch))
    members = np.split(np.argsort(patch, kind="stable"), ends[:-1])
    members = [rows for rows in members if len(rows) >= _FEWEST_CELLS]
    stride = len(members) // most + 1 if most else 1
    patches = [Patch(window, rows, scale) for rows in members[::stride]]
    return [patch for patch in patches if len(patch.centres) >= _FEWEST_CELLS]


def spikes(window: Window) -> Array:
    """The samples that stand far above the sky and the noise, while their neighbours do not."""
    from scipy.spatial import KDTree

    places, values, weights = window
    count = min(_SPIKE_NEIGHBOURS, len(values) - 1)
    if count < 1:
        return np.zeros(len(values), bool)
    distances, nearest = KDTree(places).query(places, list(range(2, count + 2)))
    around = np.median(values[nearest], axis=1)
    departures = values - around
    noise = robust_sigma(departures * np.sqrt(weights), centre=0) / np.sqrt(weights)
    is_far = np.abs(departures) > _SPIKE_SIGMAS * np.maximum(noise, around.std())
    # A source raises the neighbours within half a beam by half of its peak.
    is_alone = np.abs(departures) > _SPIKE_CONTRAST * np.abs(around - np.median(values))
    return is_far & is_alone & (np.median(distances, axis=1) < _SPIKE_REACH_BEAMS)


def without_stripes(windows: list[Window], found: Separation) -> Separation | None:
    """Sky and noise along the scan lines alone; None unless the samples are clearly striped."""
    along = []
    are_striped = []
    for window in windows:
        directions = _pairs_by_direction(window)
        levels = [pairs.over_expected(found) for pairs in directions]
        if len(levels) > 1:
            along.append(directions[np.argmin(levels)])
            are_striped.append(np.median(levels) > _STRIPED_RATIO * min(levels))
    if 2 * sum(are_striped) <= len(are_striped):
        return None
    from scipy.optimize import nnls

    halved_squares, unshared, inverse_weights = np.hstack(along)
    design = np.column_stack([unshared, inverse_weights])
    variances = np.array([found.sky_rms, found.noise_rms]) ** 2
    for _ in range(_REWEIGHTINGS):
        # The scatter of a squared difference is in proportion to its mean.
        expected = design @ np.maximum(variances, _LEAST_SHARE * variances.sum() or 1.0)
        variances, _ = nnls(design / expected[:, None], halved_squares / expected)
    sky_variance, noise_variance = variances
    scale = min(np.sqrt(noise_variance) / found.noise_rms, 1.0) or 1.0
    noise = [scale * own for own in found.noise]
    return Separation(sky_variance**0.5, scale * found.noise_rms, sky_variance > 0, noise)


class _Pairs(NamedTuple):
    """Half a pair's squared difference is on average sky^2 unshared + noise^2 inverse_weight."""

    halved_squares: Array
    unshared: Array
    inverse_weights: Array

    def over_expected(self, found: Separation) -> float:
        expected = found.sky_rms**2 * self.unshared + found.noise_rms**2 * self.inverse_weights
        return float(self.halved_squares.sum() / expected.sum())


def _pairs_by_direction(window: Window) -> list[_Pairs]:
    from scipy.spatial import KDTree

    # At random, as a stride would leave no close pairs.
    some = np.random.default_rng(0).permutation(len(window.values))[:_PAIRED_SAMPLES]
    places, values, weights = (column[some] for column in window)
    first, second = KDTree(places).query_pairs(_PAIR_REACH_BEAMS, output_type="ndarray").T
    steps = (places[first] - places[second]) @ [1, 1j]
    columns = [
        (values[first] - values[second]) ** 2 / 2,
        -np.expm1(-(np.abs(steps * FWHM_PER_SIGMA) ** 2) / 4),
        (1 / weights[first] + 1 / weights[second]) / 2,
    ]
    direction = np.rint(np.angle(steps) / np.pi * _DIRECTIONS) % _DIRECTIONS
    chosen = [direction == number for number in range(_DIRECTIONS)]
    return [_Pairs(*(c[own] for c in columns)) for own in chosen if own.sum() >= _FEWEST_PAIRS]


def _square_numbers(places: Array) -> Array:
    """Which of the occupied unit squares holds each place."""
    corners = np.floor(places) @ [1, 1j]
    _, numbers = np.unique(corners, return_inverse=True)
    return numbers


def _correlation(first: Array, second: Array) -> Array:
    """That of a white sky under the beam."""
    from scipy.spatial.distance import cdist

    return np.exp(-cdist(first, second, "sqeuclidean") * FWHM_PER_SIGMA**2 / 4)
