"""The sky as cubic B-splines on a lattice, and its prior: smooth, but for a few bright things."""

from functools import cached_property

import numpy as np
import scipy

import bench
from bench import Array
from bench_gridders.engine.sums import slices

_MARGIN_NODES = 3
_PADDING = 1.15
"""The lattice is periodic, so it is made wider than the scan."""
_MOST_NODES = 3e7
_MOST_SAMPLES = 5e7
_CACHED_SAMPLES = 1 << 14
_RING_RATIO = 1.5
_BRIGHT_SIGMAS = 5
_SPLINES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]], np.float32) / 6
"""Each of the four that reach a place, as a polynomial in its distance from the node before it."""


class Lattice:
    """Nodes under some places. A sky on it is (rows, columns, channels)."""

    def __init__(self, places: Array, step: float) -> None:
        self.step = step
        x, y = ((own - own.min()) / step + _MARGIN_NODES for own in places.T)
        sides = [int(_PADDING * own.max()) + 2 * _MARGIN_NODES for own in (y, x)]
        if len(x) > _MOST_SAMPLES:
            raise bench.Skip(f"it takes at most {_MOST_SAMPLES:g} samples")
        if sides[0] * sides[1] > _MOST_NODES:
            raise bench.Skip("the scan is too wide for so narrow a kernel")
        self.shape = rows, columns = tuple(
            scipy.fft.next_fast_len(side, real=True) for side in sides
        )
        self.nearest = (y.astype(np.int32) * columns + x.astype(np.int32)).astype(np.int32)
        """The number of the node just before each place."""
        shares = np.empty((len(x), 4, 4), np.float32)
        for part in slices(len(x), _CACHED_SAMPLES):
            np.einsum("ni,nj->nij", _splines(y[part]), _splines(x[part]), out=shares[part])
        around = (columns * np.arange(-1, 3)[:, None] + np.arange(-1, 3)).astype(np.int32)
        nodes = self.nearest[:, None] + around.ravel()
        starts = np.arange(0, nodes.size + 1, around.size, dtype=np.int32)
        self._drawing = scipy.sparse.csr_array(
            (shares.ravel(), nodes.ravel(), starts), (len(x), rows * columns)
        )
        self.frequencies = scipy.fft.rfftfreq(columns) + 1j * scipy.fft.fftfreq(rows)[:, None]
        """Of each Fourier mode, in cycles a node."""

    def seen(self, sky: Array) -> Array:
        """(places, channels)."""
        return self._drawing @ sky.reshape(-1, sky.shape[-1])

    def spread(self, values: Array) -> Array:
        """The transpose of `seen`."""
        return (self._drawing.T @ values).reshape(*self.shape, -1)

    def mean_of(self, values: Array, weights: Array) -> Array:
        """A first guess of the sky: the weighted mean of the values around each node."""
        weights = weights.astype(np.float32)[:, None]
        return self.spread(weights * values) / np.maximum(self.spread(weights), 1e-3)

    def filtered(self, sky: Array, gains: Array) -> Array:
        """With each Fourier mode multiplied by its gain."""
        modes = scipy.fft.rfft2(sky, axes=(0, 1))
        modes *= gains.astype(np.float32, copy=False)[..., None]
        # An axis at a time, since `irfft2` would copy the modes.
        modes = scipy.fft.ifft(modes, axis=0, overwrite_x=True)
        return scipy.fft.irfft(modes, self.shape[1], axis=1)

    @cached_property
    def is_covered(self) -> Array:
        """Whether each node lies among the places."""
        is_hit = np.bincount(self.nearest, minlength=np.prod(self.shape)).reshape(self.shape) > 0
        return scipy.ndimage.minimum_filter(scipy.ndimage.maximum_filter(is_hit, 3), 3)

    @cached_property
    def rings(self) -> Array:
        """The frequencies at which a sky's power is stated, from the lattice's lowest."""
        count = int(np.log(0.6 * max(self.shape)) / np.log(_RING_RATIO)) + 1
        return 0.6 / _RING_RATIO ** np.arange(count)[::-1]

    def ring_powers(self, sky: Array) -> Array:
        """The power around each of `rings`, in the covered part; (rings, channels).

        The few bright things are cut down first.
        """
        taper = scipy.ndimage.gaussian_filter(
            scipy.ndimage.minimum_filter(self.is_covered, 3) * 1.0, 1.5
        )
        taper = (taper if taper.any() else self.is_covered)[..., None]
        low, middle, high = np.quantile(sky[self.is_covered], [0.16, 0.5, 0.84], axis=0)
        reach = _BRIGHT_SIGMAS * (high - low) / 2
        sky = np.clip(sky, middle - reach, middle + reach)
        level = np.sum(sky * taper, axis=(0, 1)) / taper.sum()
        powers = np.abs(scipy.fft.rfft2((sky - level) * taper, axes=(0, 1))) ** 2 / np.sum(taper**2)
        radii = np.maximum(np.abs(self.frequencies), self.rings[0]).ravel()
        distances = np.log(radii / self.rings[:, None]) / np.log(_RING_RATIO)
        shares = np.exp(-2 * distances**2)
        return shares @ powers.reshape(len(radii), -1) / shares.sum(axis=1, keepdims=True)


def _splines(places: Array) -> Array:
    parts = (places % 1).astype(np.float32)
    squares = parts * parts
    return np.column_stack([np.ones_like(parts), parts, squares, squares * parts]) @ _SPLINES.T
