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
from bench_gridders.stripes.scan import Channels, Scan
from bench_gridders.stripes.sky import Lattice
from bench_gridders.stripes.solver import Solver

_NODES_PER_FWHM = 2
_LEARNT_SAMPLES = 30_000
_LEARNT_CHANNELS = 4
_EARLY_STEPS = 8
_LAST_STEPS = 30
"""The most of each solution. Between them the model adapts to bright sources."""
_ADAPTING_TURNS = 3
_MATCHING_TURNS = 7
"""Each halves what is left of a mismatch between the directions."""
_CROSSED_ALLOWANCE = 50.0
_UNCROSSED_ALLOWANCE = 3.0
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
            part.channels.add_to(drifts, part.drifts())
        return drifts

    def _drifts_and_excess(self, scan: Scan, kernel: Kernel) -> tuple[Array, Array]:
        drifts = np.zeros(scan.values.shape, np.float32)
        excess = np.zeros(scan.values.shape[1])
        for part in _parts(scan, kernel):
            if (found := part.drifts()).any():
                part.channels.add_to(drifts, found)
                own = self._excess(part.channels.scan, kernel, *part.drawn())
                excess[part.channels.numbers] += part.sigmas**2 * own
        if drifts.any() and not scan.has_crossings:
            bench.warn(
                "the scan lines do not cross, so sky that is drawn out along them cannot be told "
                "from drift: some of it is lost, and drifts that neighbouring lines share remain"
            )
        return drifts, excess


class _Part:
    """Some channels whose drifts are alike, but for the size of their noise."""

    def __init__(self, channels: Channels, values: Array, step: float) -> None:
        self.channels = channels
        self._scan = scan = channels.scan
        self._step = step
        scales = _roughness(values)
        self._values = ((values - values.mean(axis=0, dtype=float)) / scales).astype(np.float32)
        some = np.argsort(self._values.var(axis=0))[-_LEARNT_CHANNELS:]
        patch = replace(scan, values=self._values[:, some]).patch(_LEARNT_SAMPLES)
        self._prior = learnt(patch, patch.values - patch.values.mean(axis=0), step)
        self._values /= np.float32(self._prior.drift.noise**0.5)
        self.sigmas = scales * self._prior.drift.noise**0.5
        self._allowance = _CROSSED_ALLOWANCE if scan.has_crossings else _UNCROSSED_ALLOWANCE

    @property
    def shows_drifts(self) -> bool:
        """Whether what was learnt of them is worth solving for."""
        return self._prior.drift.shows_on(len(self._values) / (self._scan.line[-1] + 1))

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self._scan.places, self._step)

    @cached_property
    def _solver(self) -> Solver:
        prior = self._prior._replace(powers=self._allowance * self._prior.powers)
        return Solver(self._scan, self._lattice, prior)

    def drifts(self) -> Array:
        """(n, channels), in the values' unit."""
        count, channels = self._values.shape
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
        found = solver.solved(values, sky, _LAST_STEPS)
        return noise, drifts + noise - solver.drifts.likeliest(values - self._lattice.seen(found))

    def _solved(self, values: Array) -> Array:
        solver = self._solver
        solver.begin(values)
        sky = np.zeros((*self._lattice.shape, values.shape[1]), np.float32)
        matched = values
        for turn in range(1, _MATCHING_TURNS + 1):
            sky = solver.solved(matched, sky, _EARLY_STEPS)
            mismatch = solver.mismatch(values, sky)
            matched = values - mismatch
            is_adapting = solver.adapt(matched, sky) and turn < _ADAPTING_TURNS
            if not (is_adapting or mismatch.any()):
                break
        sky = solver.solved(matched, sky, _LAST_STEPS)
        drifts = solver.drifts.likeliest(matched - self._lattice.seen(sky))
        return drifts - drifts.mean(axis=0)


def _parts(scan: Scan, kernel: Kernel) -> Iterator[_Part]:
    """A few channels each go alone. Of many, their mean does, as they mostly drift together."""
    step = kernel.fwhm / _NODES_PER_FWHM
    sets = scan.flagged_alike()
    if sum(len(each.numbers) for each in sets) <= _LEARNT_CHANNELS:
        for each in sets:
            for column, number in zip(each.scan.values.T, each.numbers, strict=True):
                yield _Part(each._replace(numbers=np.array([number])), column[:, None], step)
        return

    largest = sets[0]
    weights = _roughness(largest.scan.values) ** -2.0
    mean = largest.scan.values @ (weights / weights.sum())[:, None]
    live = np.flatnonzero(np.ptp(scan.values, axis=0) > 0)
    yield _Part(largest._replace(numbers=live), mean, step)

    rest = np.zeros_like(scan.values)
    rest[np.ix_(largest.inside, live)] = scan.values[np.ix_(largest.inside, live)] - mean.astype(
        rest.dtype
    )
    is_known = scan.is_known & scan.is_known[:, largest.numbers[:1]]
    for turn, each in enumerate(replace(scan, values=rest, is_known=is_known).flagged_alike()):
        part = _Part(each, each.scan.values, step)
        if part.shows_drifts:
            yield part
        elif not turn:
            return


def _roughness(values: Array) -> Array:
    """A positive measure of each channel's noise, which need only be right in proportion."""
    steps = np.abs(np.diff(values[:_LEARNT_SAMPLES], axis=0)).mean(axis=0, dtype=float)
    return np.where(steps > 0, steps, np.maximum(values.std(axis=0, dtype=float), 1e-30))
