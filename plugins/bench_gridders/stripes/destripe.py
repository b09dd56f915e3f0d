"""`destripe`: the sky and the drifts of a scan, solved for together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

import bench
from bench import Array, Kernel
from bench_gridders.credit import OURS
from bench_gridders.stripes.learning import learnt
from bench_gridders.stripes.removing import DriftRemover
from bench_gridders.stripes.scan import Scan
from bench_gridders.stripes.sky import Lattice
from bench_gridders.stripes.solver import Solver

_NODES_PER_FWHM = 2
_LEARNT_SAMPLES = 30_000
_LEARNT_CHANNELS = 4
_MOST_STEPS = (8, 8, 8, 30)
"""Of each solution. Between them the model adapts to bright sources."""
_SKY_ALLOWANCE = {True: 50.0, False: 3.0}
"""On the sky's learnt power, for lines that cross and that do not. Under that power itself the
likeliest drift would take a share of every source's flux."""
_LEAST_DRIFT = 0.08
"""Of the noise's RMS. Less is what a scan without drifts gives."""
_BLOCK_VALUES = 2**23
_DRAWS = (3, 16)
_DRAWN_VALUES = 2**21


@dataclass
class Destripe(DriftRemover):
    """Removes the drifts along scan lines, which it solves for together with the sky.

    The drifts' spectrum, a power law above the noise, and the sky's are learnt from the samples.
    The likeliest sky and drifts under both are then found by conjugate gradients, as in the
    destriping map-makers of CMB work. The samples less those drifts go to `convolve`.

    Parameters
    ----------
    widen : float
        The factor by which the given kernel is widened, so that a run can compare widths.

    References
    ----------
    Keihänen et al. (2010), A&A 510, A57, for drifts with a prior.
    """

    about = OURS

    widen: float = 1.0

    search_space: ClassVar = {"widen": [0.7, 1, 1.4]}

    def __post_init__(self) -> None:
        if not self.widen > 0:
            raise bench.InputError("widen must be positive")

    def _drifts(self, scan: Scan, kernel: Kernel) -> Array:
        drifts = np.zeros(scan.values.shape, np.float32)
        for part in _parts(scan, kernel):
            drifts[:, part.channels] += part.drifts()
        return drifts

    def _drifts_and_excess(self, scan: Scan, kernel: Kernel) -> tuple[Array, Array]:
        drifts = np.zeros(scan.values.shape, np.float32)
        excess = np.zeros(scan.values.shape[1])
        for part in _parts(scan, kernel):
            if (found := part.drifts()).any():
                drifts[:, part.channels] += found
                excess[part.channels] += part.sigmas**2 * self._excess(scan, kernel, *part.drawn())
        if drifts.any() and not scan.has_crossings:
            bench.warn(
                "the scan lines do not cross, so sky that is drawn out along them cannot be told "
                "from drift: some of it is lost, and drifts that neighbouring lines share remain"
            )
        return drifts, excess


class _Part:
    """Some channels whose drifts are alike, but for the size of their noise."""

    def __init__(self, scan: Scan, values: Array, channels: Array, lattice: Lattice) -> None:
        self.channels = channels
        self._scan = scan
        self._lattice = lattice
        scales = _roughness(values)
        self._values = ((values - values.mean(axis=0, dtype=float)) / scales).astype(np.float32)
        some = np.argsort(self._values.var(axis=0))[-_LEARNT_CHANNELS:]
        patch = replace(scan, values=self._values[:, some]).patch(_LEARNT_SAMPLES)
        self._prior = learnt(patch, patch.values - patch.values.mean(axis=0), lattice.step)
        self._values /= np.float32(self._prior.drift.noise**0.5)
        self.sigmas = scales * self._prior.drift.noise**0.5
        self._allowance = _SKY_ALLOWANCE[scan.has_crossings]

    @cached_property
    def _solver(self) -> Solver:
        prior = self._prior._replace(powers=self._allowance * self._prior.powers)
        return Solver(self._scan, self._lattice, prior)

    def drifts(self) -> Array:
        """(n, channels), in the values' unit."""
        count, channels = self._values.shape
        if channels > _LEARNT_CHANNELS and not self._prior.drift.shows_on(
            count / (self._scan.line[-1] + 1)
        ):
            return np.zeros((count, 1), np.float32)
        step = max(_BLOCK_VALUES // count, 1)
        blocks = [self._solved(self._values[:, at : at + step]) for at in range(0, channels, step)]
        drifts = np.hstack(blocks)
        return drifts * (self.sigmas * (drifts.std() > _LEAST_DRIFT)).astype(np.float32)

    def drawn(self) -> tuple[Array, Array]:
        """White noise of variance 1 at random, and the errors of cleaned samples that hold it."""
        solver = self._solver
        rng = np.random.default_rng(0)
        draws = int(np.clip(_DRAWN_VALUES // len(self._values), *_DRAWS))
        sky = solver.drawn_sky(rng, draws) / np.float32(self._allowance**0.5)
        drifts, noise = solver.drifts.drawn(rng, draws)
        values = self._lattice.seen(sky) + drifts + noise
        found = solver.solved(values, sky, _MOST_STEPS[-1])
        return noise, drifts + noise - solver.drifts.likeliest(values - self._lattice.seen(found))

    def _solved(self, values: Array) -> Array:
        solver = self._solver
        solver.begin(values)
        sky = np.zeros((*self._lattice.shape, values.shape[1]), np.float32)
        for turn, steps in enumerate(_MOST_STEPS):
            if turn and not solver.adapt(values, sky):
                sky = solver.solved(values, sky, _MOST_STEPS[-1])
                break
            sky = solver.solved(values, sky, steps)
        drifts = solver.drifts.likeliest(values - self._lattice.seen(sky))
        return drifts - drifts.mean(axis=0)


def _parts(scan: Scan, kernel: Kernel) -> Iterator[_Part]:
    """A few channels each go alone. Of many, their mean does, as they mostly drift together."""
    values = scan.values
    live = np.flatnonzero(np.ptp(values, axis=0) > 0)
    lattice = Lattice(scan.places, kernel.fwhm / _NODES_PER_FWHM)
    if len(live) <= _LEARNT_CHANNELS:
        for channel in live[:, None]:
            yield _Part(scan, values[:, channel], channel, lattice)
        return
    values = values[:, live]
    weights = _roughness(values) ** -2.0
    mean = values @ (weights / weights.sum())[:, None]
    yield _Part(scan, mean, live, lattice)
    yield _Part(scan, values - mean.astype(values.dtype), live, lattice)


def _roughness(values: Array) -> Array:
    """A positive measure of each channel's noise, which need only be right in proportion."""
    steps = np.abs(np.diff(values[:_LEARNT_SAMPLES], axis=0)).mean(axis=0, dtype=float)
    return np.where(steps > 0, steps, np.maximum(values.std(axis=0, dtype=float), 1e-30))
