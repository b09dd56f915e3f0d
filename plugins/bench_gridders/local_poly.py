"""`local-poly`: at each target, a polynomial fitted under the kernel."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numba
import numpy as np

import bench
from bench import Array, InputError, Kernel, Samples, Targets
from bench_gridders.credit import OURS
from bench_gridders.engine import moments
from bench_gridders.engine.blocks import index_targets
from bench_gridders.engine.forms import Elliptical, Fitted, east_and_north, form_of
from bench_gridders.engine.gather import Scratch
from bench_gridders.engine.rings import Rings
from bench_gridders.engine.sorting import ALL_ONES, Sorter
from bench_gridders.engine.sums import CubeSums, groups_near, in_order, slices
from bench_gridders.noise import LinearInValues
from bench_simd import WIDTH, aligned_zeros

_CHUNK_SAMPLES = 1 << 18
_DENSE_SAMPLES_PER_DISC = 40
_FEWEST_SHARED_CHANNELS = 3


@dataclass
class LocalPoly(LinearInValues):
    """A polynomial fitted under the kernel: sharper than a mean, and unbiased at edges.

    At each target it minimises sum(w K (v - p(x, y))^2) and returns p(0, 0), where x and y are a
    sample's offsets projected straight onto the plane that touches the sky there. A sky that is a
    polynomial of that degree is recovered exactly, however unevenly it is sampled. The price is
    noise, so it does best with a kernel about twice as wide as `convolve`'s.

    The degree is lowered at a target where the samples cannot determine it, or where the fit
    would have over 50 times the variance of their mean, as beyond the edge of the data.

    Parameters
    ----------
    degree : {0, 1, 2}
        The total degree. 0 is the weighted mean.
    widen : float
        The factor by which the given kernel is widened, so that a run can compare widths.

    References
    ----------
    Fan & Gijbels (1996), Local Polynomial Modelling and Its Applications.
    """

    about = OURS | {
        "paper": "Fan & Gijbels (1996), Local Polynomial Modelling and Its Applications"
    }

    degree: int = 2
    widen: float = 1.0

    search_space: ClassVar = {"widen": [1, 1.4, 2, 2.8]}

    def __post_init__(self) -> None:
        if self.degree not in (0, 1, 2) or not self.widen > 0:
            raise InputError("degree must be 0, 1 or 2, and widen positive")

    def grid(self, samples: Samples, targets: Targets, kernel: Kernel) -> Array:
        """Fit the samples around each target.

        Parameters
        ----------
        samples : Samples
            The measurements. A NaN or masked entry drops its sample from that channel alone.
        targets : Targets
            The positions at which values are wanted.
        kernel : Kernel
            The weight as a function of a sample's offset from a target.

        Returns
        -------
        Array
            (targets,) or (targets, channels), in the values' precision; NaN where no sample is in
            reach.

        Raises
        ------
        InputError
            If no target is on the sky.
        """
        fit = _Fit(targets, kernel.widened(self.widen), self.degree)
        values, weights = samples.values, samples.weights
        if values.ndim == 1:
            return fit.map(samples)
        result = np.empty((len(targets.lon), values.shape[1]), values.dtype)
        alone = list(range(values.shape[1]))
        if weights is None or weights.ndim == 1:
            # Channels that lack the same samples share one fit of the positions.
            for rows, channels in _alike_channels(values):
                if len(channels) >= _FEWEST_SHARED_CHANNELS:
                    result[:, channels] = fit.cube(_part(samples, rows, channels))
                    alone = sorted(set(alone) - set(channels.tolist()))
        for channel in alone:
            own = weights if weights is None or weights.ndim == 1 else weights[:, channel]
            result[:, channel] = fit.map(Samples(samples.lon, samples.lat, values[:, channel], own))
        return result


class _Fit:
    """The targets' index and axes, which any number of channels share."""

    def __init__(self, targets: Targets, kernel: Kernel, degree: int) -> None:
        self._size = len(targets.lon)
        self._terms = (degree + 1) * (degree + 2) // 2
        self._threads = numba.config.NUMBA_NUM_THREADS
        self._blocks = index_targets(targets.lon, targets.lat, kernel.radius)
        self._form = form_of(kernel, self._blocks)
        self._axes = np.stack(east_and_north(self._blocks), axis=1) / math.radians(kernel.radius)
        self._sorter = Sorter(self._blocks)

    def map(self, samples: Samples) -> Array:
        sums = self._moments(samples, samples.values)
        coefficients = self._coefficients(sums)
        fitted = np.einsum("btw,btw->bw", coefficients, sums[:, moments.WEIGHT_MOMENTS :])
        # The spare lanes' index, -1, points at one extra element.
        by_target = np.full(self._size + 1, np.nan, samples.values.dtype)
        by_target[self._blocks.targets] = np.where(coefficients[:, 0] != 0, fitted, np.nan)
        return by_target[:-1]

    def cube(self, samples: Samples) -> Array:
        coefficients = self._coefficients(self._moments(samples, ALL_ONES))
        form = Fitted(self._form, self._axes, coefficients)
        shape = (self._size, samples.values.shape[1])
        sums = CubeSums(self._blocks, form, shape, samples.values.dtype)
        sums.add(samples, self._threads)
        products, weights = sums.totals(self._threads)
        products /= np.where(weights != 0, weights, np.nan)
        return products

    def _moments(self, samples: Samples, values: Array) -> Array:
        blocks = self._blocks
        sums = aligned_zeros(len(blocks.boxes) * moments.ROWS).reshape(-1, moments.ROWS, WIDTH)
        weights = ALL_ONES if samples.weights is None else samples.weights
        for rows in slices(len(samples.lon), _CHUNK_SAMPLES):
            rings, _ = self._sorter.sort(
                samples.lon[rows], samples.lat[rows], values[rows], weights[rows]
            )
            if rings is not None:
                self._gather(rings, sums)
        return sums

    def _gather(self, rings: Rings, sums: Array) -> None:
        # An elliptical form has each target's axes in its own lane, so it must go block by block.
        circular = not isinstance(self._form, Elliptical)

        def gather_piece(groups: Array) -> None:
            moments.gather_moments(
                form=self._form,
                axes=self._axes,
                blocks=self._blocks,
                groups=groups,
                scratch=Scratch.make(),
                rings=rings,
                dense=circular and rings.samples_per_disc > _DENSE_SAMPLES_PER_DISC,
                lanes=aligned_zeros(moments.ROWS).reshape(moments.ROWS, WIDTH),
                sums=sums,
            )

        pieces = np.array_split(groups_near(self._blocks, rings), self._threads)
        list(in_order(gather_piece, pieces, self._threads))

    def _coefficients(self, sums: Array) -> Array:
        coefficients = np.zeros((len(sums), moments.TERMS, WIDTH))
        work = np.zeros((moments.TERMS + 1, moments.TERMS))
        moments.solve_moments(sums, self._terms, work, coefficients)
        return coefficients


def _alike_channels(values: Array) -> list[tuple[Array | None, Array]]:
    """The rows that have values, or None for all, with the channels for which they are those."""
    if np.isfinite(values.sum(axis=0)).all():
        return [(None, np.arange(values.shape[1]))]
    return list(bench.column_groups(values))


def _part(samples: Samples, rows: Array | None, channels: Array) -> Samples:
    if rows is None:
        return samples
    weights = None if samples.weights is None else samples.weights[rows]
    return Samples(
        samples.lon[rows], samples.lat[rows], samples.values[np.ix_(rows, channels)], weights
    )
