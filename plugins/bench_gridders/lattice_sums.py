"""The running sums of `fast-gauss`, on its lattice."""

import math

import numpy as np
import scipy

from bench import Array, Samples, Targets
from bench_gridders import splines
from bench_gridders.engine.blocks import targets_on_sky
from bench_gridders.engine.sums import slices
from bench_gridders.lattice import Lattice

_CHUNK_SAMPLES = 1 << 18
_ROWS_PER_BAND = 8


class LatticeSums:
    """Its memory does not grow with the samples, and is taken when the first arrive.

    Attributes
    ----------
    nodes : int
        Their number, for one channel.
    area : float
        That which they cover, in square degrees.
    missing : int
        The number of values near the targets that were NaN, or had such a weight.
    """

    def __init__(self, targets: Targets, sigma: float, tolerance: float) -> None:
        self._size = len(targets.lon)
        self._on_sky = targets_on_sky(targets.lon, targets.lat)
        self._places = targets.lon[self._on_sky], targets.lat[self._on_sky]
        self._lattice = Lattice(*self._places, sigma, tolerance)
        self._tolerance = tolerance
        self._sums: Array | None = None
        self.nodes = math.prod(self._lattice.shape)
        self.area = self.nodes * self._lattice.height**2
        self.missing = 0

    def add(self, samples: Samples) -> None:
        """Spread some samples, which must have the channels of the first."""
        if self._sums is None:
            self._sums = self._lattice.zeros(math.prod(samples.values.shape[1:]))
        for rows in slices(len(samples.lon), _CHUNK_SAMPLES):
            x, y, near = self._lattice.places(samples.lon[rows], samples.lat[rows])
            order = np.flatnonzero(near)
            # A band of rows stays in cache while its samples are added.
            bands = (y[order] * (1 / _ROWS_PER_BAND)).astype(np.uint16)
            order = order[np.argsort(bands, kind="stable")]
            values = samples.values[rows].reshape(len(x), -1)
            given = np.ones(len(x)) if samples.weights is None else samples.weights[rows]
            weights = np.broadcast_to(given.reshape(len(x), -1), values.shape)
            for channel, nodes in enumerate(self._sums):
                columns = (np.array(each[:, channel], float) for each in (values, weights))
                self.missing += splines.spread(x, y, *columns, order, nodes)

    def totals(self) -> Array:
        """(3, targets, channels): the products, the weights, and a bound on the weights' error."""
        if self._sums is None:
            return np.zeros((3, self._size, 1))
        totals = np.zeros((3, self._size, len(self._sums)))
        x, y, _ = self._lattice.places(*self._places)
        for channel, nodes in enumerate(self._lattice.convolved(self._sums)):
            products, weights = np.empty((2, len(x)))
            splines.evaluate(x, y, nodes, products, weights)
            doubt = self._tolerance * self._largest_near(x, y, nodes[:, 1])
            totals[:, self._on_sky, channel] = products, weights, doubt
        return totals

    def _largest_near(self, x: Array, y: Array, weights: Array) -> Array:
        """The sums are so smooth that every second node tells their largest."""
        coarse = weights[::2, : self._lattice.shape[1] : 2]
        sizes = np.minimum(self._lattice.reach_nodes, coarse.shape)
        largest = scipy.ndimage.maximum_filter(coarse, sizes, mode=("nearest", "wrap"))
        rows = (y.astype(int) + splines.REACH) // 2
        columns = (x.astype(int) + splines.REACH) // 2 % coarse.shape[1]
        return largest[rows, columns]
