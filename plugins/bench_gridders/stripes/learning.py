"""Learning from a scan what its drifts and its sky are like.

A scan is simulated from the present guess, and solved beside the real one. Whatever the solution
does to a drift or a sky, it does to both. So each guess is corrected by the ratio of what is found
in the real scan to what is found in the simulated one.
"""

import numpy as np
import scipy

from bench import Array
from bench_gridders.stripes.drifts import Spectrum
from bench_gridders.stripes.scan import Scan
from bench_gridders.stripes.sky import Lattice
from bench_gridders.stripes.solver import Prior, Solver

_ROUNDS = 4
_STEPS = 12
_MOCKS = 2
_SLOPES = np.arange(0.75, 2.8, 0.25)
_FREQUENCIES = np.geomspace(1e-6, 0.5, 2000)
_LEAST_KNEE = 1e-6
_LEAST_NOISE = 1e-4
"""Of the values' RMS, as a simulation may have none."""
_SKY_POWERS = (1e-2, 1e12)
_FEWEST_DIFFERENCES = 20


def learnt(scan: Scan, values: Array, step: float) -> Prior:
    """From (n, channels) values that are alike and have a mean of 0, for nodes so far apart."""
    lattice = Lattice(scan.places, step)
    rng = np.random.default_rng(0)
    channels = values.shape[1]
    scales = _scales(scan)
    least_noise = _LEAST_NOISE**2 * np.mean(values**2)
    weights = scan.weights.astype(np.float32)[:, None]
    roughness = _roughness(scan, values, weights, scales)
    drift = _fitted(scales, roughness, _offsets(scan, values, weights), least_noise)
    powers = lattice.ring_powers(lattice.mean_of(values, scan.weights)).max(axis=1)
    sky = np.zeros((*lattice.shape, channels), np.float32)
    for turn in range(_ROUNDS):
        sigma = np.float32(np.sqrt(drift.noise))
        solver = Solver(scan, lattice, _prior(drift, lattice, powers))
        if turn:
            solver.adapt(values / sigma, sky / sigma)
        else:
            solver.begin(values / sigma)
        mock_skies = solver.drawn_sky(rng, _MOCKS)
        both = np.hstack(
            [values / sigma, sum(solver.drifts.drawn(rng, _MOCKS), lattice.seen(mock_skies))]
        )
        skies = solver.solved(both, np.dstack([sky / sigma, mock_skies]), _STEPS)
        sky = sigma * skies[..., :channels]

        real, mock = np.split(both - lattice.seen(skies), [channels], axis=1)
        weights = solver.drifts.weights
        roughness = _expected(scales, drift) * _roughness(scan, real, weights, scales)
        roughness /= _roughness(scan, mock, weights, scales)
        offsets = drift.offsets * drift.noise * _offsets(scan, real, weights)
        drift = _fitted(scales, roughness, offsets / _offsets(scan, mock, weights), least_noise)
        real, mock = np.split(lattice.ring_powers(skies), [channels], axis=1)
        powers = np.clip(powers / sigma**2, *_SKY_POWERS) * sigma**2
        powers *= real.max(axis=1) / mock.mean(axis=1)
    return _prior(drift, lattice, powers)


def _prior(drift: Spectrum, lattice: Lattice, powers: Array) -> Prior:
    # A sky has no less power on wider scales, where few modes tell of it.
    falling = np.maximum.accumulate(powers[::-1])[::-1]
    return Prior(drift, lattice.rings, np.clip(falling / drift.noise, *_SKY_POWERS))


def _scales(scan: Scan) -> Array:
    """The numbers of samples in a block, for which the lines have enough pairs of blocks."""
    scales = 2 ** np.arange(20)
    pairs = np.sum(np.diff(scan.starts) // (2 * scales[:, None]), axis=1)
    return scales[: max(np.sum(pairs >= _FEWEST_DIFFERENCES), 1)]


def _roughness(scan: Scan, values: Array, weights: Array, scales: Array) -> Array:
    """Allan's variance: half the square of the step between the means of neighbouring blocks."""
    sums, totals = (
        np.cumsum(np.pad(each, ((1, 0), (0, 0))), axis=0, dtype=float)
        for each in (weights * values, weights)
    )
    found = []
    for scale in scales:
        first = np.arange(0, len(values) - 2 * scale + 1, max(scale // 4, 1))
        edges = (
            first[scan.line[first] == scan.line[first + 2 * scale - 1]]
            + scale * np.arange(3)[:, None]
        )
        block_weights = np.maximum(np.diff(totals[edges], axis=0), 1e-12)
        before, after = np.diff(sums[edges], axis=0) / block_weights
        found.append(
            _variance((after - before) / np.sqrt(scale * np.sum(1 / block_weights, axis=0)))
        )
    return np.array(found)


def _offsets(scan: Scan, values: Array, weights: Array) -> float:
    """The variance of the lines' means."""
    sums, totals = (
        np.add.reduceat(each, scan.starts[:-1], dtype=float) for each in (weights * values, weights)
    )
    return float(np.mean(np.sum(sums**2 / totals, axis=0)) / totals.sum()) + 1e-300


def _variance(values: Array) -> float:
    """About 0, with the few that are over about four sigma cut down to that."""
    squares = values**2
    return float(np.minimum(squares, 35 * np.median(squares)).mean()) + 1e-300


def _responses(scales: Array, slope: float) -> Array:
    """Allan's variance of a power of f^-slope."""
    waves = np.pi * _FREQUENCIES
    passed = 2 * np.sin(scales[:, None] * waves) ** 4 / (scales[:, None] * np.sin(waves)) ** 2
    return 2 * (passed * _FREQUENCIES**-slope) @ np.gradient(_FREQUENCIES)


def _expected(scales: Array, drift: Spectrum) -> Array:
    return drift.noise * (1 / scales + drift.knee**drift.slope * _responses(scales, drift.slope))


def _fitted(scales: Array, roughness: Array, offsets: float, least_noise: float) -> Spectrum:
    """The noise and power law that have this roughness. Short blocks are many, and count most."""
    weights = scales**-0.25 / roughness
    fits = []
    for slope in _SLOPES:
        terms = np.column_stack([1 / scales, _responses(scales, slope)]) * weights[:, None]
        norms = terms.max(axis=0)
        heights, miss = scipy.optimize.nnls(terms / norms, weights * roughness)
        fits.append((miss, slope, *heights / norms))
    _, slope, noise, height = min(fits)
    noise = max(noise, roughness[0] / 10, least_noise)
    knee = max((height / noise) ** (1 / slope), _LEAST_KNEE)
    return Spectrum(noise, knee, slope, offsets / noise)
