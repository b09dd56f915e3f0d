"""The sky and the drifts of a scan, solved for together.

With the drifts eliminated, the sky m obeys (P' N^-1 P + S^-1) m = P' N^-1 d. Here P draws it at the
samples d, N is the covariance of drift and noise, and S that of the sky. Far from the edges all of
these are convolutions, which makes a preconditioner under which a few steps are enough.
"""

from typing import NamedTuple

import numpy as np
import scipy

from bench import Array
from bench_gridders.stripes.drifts import Drifts, Spectrum
from bench_gridders.stripes.scan import Scan
from bench_gridders.stripes.sky import Lattice

_POINTING_NODES = 0.06
"""By so much a sample's place is doubted, which is about 1.5% of a beam."""
_MISMATCH_SIGMAS = np.array([0.1, 1.0, 1.0])
"""By so much two directions may differ: in gain, and in pointing along each axis, in nodes."""
_LEAST_MISMATCH = 0.04
"""Of those. Less is what the splines' own errors give."""
_CLEAR_SIGMAS = 4
_USUAL_SURPRISE = 3.0
"""In variance. Where sky or residuals depart further from their model, that gives way."""
_BRIGHT_RATIO = 12
"""Of a sample's departure from its line's mean to the usual one."""
_CLIPPING_ROUNDS = 4
_GLANCED_SAMPLES = 20_000
_GROSS_SURPRISE = 30.0
_SURPRISE_SAMPLES = 5
_SETTLED = 1e-4
"""What chi-squared may still fall by, for each sample."""
_TINY = 1e-30


class Prior(NamedTuple):
    """What the drifts and the sky are like."""

    drift: Spectrum
    frequencies: Array
    """In cycles a node."""
    powers: Array
    """The sky's at those, over the noise's variance."""


class Solver:
    """Its values are in units of the noise, and have no common level."""

    def __init__(self, scan: Scan, lattice: Lattice, prior: Prior) -> None:
        self.scan = scan
        self.lattice = lattice
        self.drifts = Drifts(scan, prior.drift)
        radii = np.maximum(np.abs(lattice.frequencies), 0.5 / max(lattice.shape))
        known = np.log(prior.frequencies), np.log(prior.powers)
        # Beyond the widest scale that was measured, the sky is allowed ever more.
        powers = (
            np.exp(np.interp(np.log(radii), *known))
            * np.maximum(prior.frequencies[0] / radii, 1) ** 2
        )
        self._roots = np.sqrt(powers).astype(np.float32)
        self._trust = np.ones((*lattice.shape, 1), np.float32)
        information = _information(scan, lattice, prior.drift)
        self._gains = (1 / (information + 1 / powers)).astype(np.float32)

    def solved(self, values: Array, start: Array, most_steps: int) -> Array:
        """The sky after some steps of conjugate gradients, for each of (n, channels) values."""
        lattice = self.lattice
        sky = start.astype(np.float32)
        misses = lattice.spread(self.drifts.whitened(values - lattice.seen(sky)))
        misses -= self._penalty(sky)
        direction = lattice.filtered(misses, self._gains)
        size = _dot(misses, direction)
        for _ in range(most_steps):
            if size.max() < _SETTLED * len(values):
                break
            change = lattice.spread(self.drifts.whitened(lattice.seen(direction)))
            change += self._penalty(direction)
            length = size / (_dot(direction, change) + _TINY)
            sky += length * direction
            misses -= length * change
            suggested = lattice.filtered(misses, self._gains)
            earlier, size = size, _dot(misses, suggested)
            direction = suggested + size / (earlier + _TINY) * direction
        return sky

    def adapt(self, values: Array, sky: Array) -> bool:
        """Let the prior give way to bright sources, and doubt the samples that the model misses.

        Returns whether that has changed much.
        """
        surprises = scipy.ndimage.gaussian_filter(self._whitened(sky) ** 2, (1.5, 1.5, 0)).max(
            axis=-1
        )
        self._trust = (_USUAL_SURPRISE / np.maximum(surprises, _USUAL_SURPRISE))[..., None] ** 2
        slopes = np.sum(np.square(np.gradient(sky, axis=(0, 1))), axis=0).max(axis=-1)
        of_pointing = _POINTING_NODES**2 * scipy.ndimage.maximum_filter(slopes, 3).ravel()
        variances = 1 / self.scan.weights + of_pointing[self.lattice.nearest]
        residuals = values - self.lattice.seen(sky)
        residuals -= self.drifts.likeliest(residuals)
        squares = scipy.ndimage.uniform_filter1d(np.mean(residuals**2, axis=1), _SURPRISE_SAMPLES)
        self.drifts.weigh(1 / np.maximum(variances, squares / _USUAL_SURPRISE))
        return bool(
            np.max(of_pointing[self.lattice.nearest]) > _USUAL_SURPRISE
            or squares.max() > _GROSS_SURPRISE
        )

    def mismatch(self, values: Array, sky: Array) -> Array:
        """What the values hold because lines that cross differ in their gain and pointing.

        It follows the sky, and cancels in the map, so it must not be taken for drift.
        """
        if not self.scan.has_crossings:
            return np.zeros_like(values)
        sides = (self.scan.is_across - self.scan.is_across.mean()).astype(np.float32)[:, None]
        seen = self.lattice.seen(sky)
        slopes = map(self.lattice.seen, np.gradient(sky, axis=(0, 1)))
        level = np.median(sky[self.lattice.is_covered], axis=0)
        terms = np.array([sides * each for each in (seen - level, *slopes)])
        whitened = np.array([self.drifts.whitened(each) for each in terms])
        normal = np.einsum("inc,jnc->cij", whitened, terms, dtype=float)
        pulls = np.einsum("inc,nc->ci", whitened, values - seen, dtype=float)
        covariance = np.linalg.inv(normal + np.diag(_MISMATCH_SIGMAS**-2))
        sizes = np.einsum("cij,cj->ci", covariance, pulls)
        chance = _CLEAR_SIGMAS * np.sqrt(np.einsum("cii->ci", covariance))
        sizes *= np.abs(sizes) > np.maximum(chance, _LEAST_MISMATCH * _MISMATCH_SIGMAS)
        return np.einsum("inc,ci->nc", terms, sizes.astype(np.float32))

    def begin(self, values: Array) -> None:
        """Undo `adapt`, and set aside the brightest sources, which a first solution would smear."""
        scan = self.scan
        is_plain = np.ones(values.shape, bool)
        for _ in range(_CLIPPING_ROUNDS):
            sums, counts = (
                np.add.reduceat(each, scan.starts[:-1], dtype=float)
                for each in (values * is_plain, is_plain)
            )
            departures = np.abs(values - (sums / np.maximum(counts, 1))[scan.line])
            usual = np.median(departures[:: len(values) // _GLANCED_SAMPLES + 1], axis=0) + _TINY
            is_plain = departures < _BRIGHT_RATIO * usual
            if is_plain.all():
                break
        excess = scipy.ndimage.maximum_filter1d(
            np.max(departures * ~is_plain, axis=1), _SURPRISE_SAMPLES
        )
        self._trust = np.ones_like(self._trust)
        self.drifts.weigh(1 / (1 / scan.weights + (_BRIGHT_RATIO * excess) ** 2))

    def drawn_sky(self, rng: np.random.Generator, channels: int) -> Array:
        """One at random from the prior."""
        white = rng.standard_normal((*self.lattice.shape, channels), np.float32)
        return self.lattice.filtered(white, self._roots)

    def _whitened(self, sky: Array) -> Array:
        return self.lattice.filtered(sky, 1 / self._roots)

    def _penalty(self, sky: Array) -> Array:
        return self._whitened(self._trust * self._whitened(sky))


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("yxc,yxc->c", first, second, dtype=float).astype(np.float32)


def _information(scan: Scan, lattice: Lattice, drift: Spectrum) -> Array:
    """What the samples tell of each of the lattice's modes, were they spread evenly for ever."""
    length = np.mean(np.diff(scan.starts)[scan.line])
    total = np.zeros(lattice.frequencies.shape)
    for move, share in zip(*scan.headings, strict=True):
        along = np.real(lattice.frequencies * move.conjugate()) / lattice.step
        of_offsets = drift.offsets * length / (1 + (2 * along * length) ** 4)
        total += share / (1 + drift.over_noise(np.hypot(along, 0.5 / length)) + of_offsets)
    splines = (np.sinc(lattice.frequencies.real) * np.sinc(lattice.frequencies.imag)) ** 8
    return total * splines * scan.weights.sum() / lattice.is_covered.sum()
