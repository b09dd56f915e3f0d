"""An image of cubic B-splines on a fine grid, seen through each star's shift, size and shear."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.jit import compiled, inlined

SPARE_PIXELS = 3
"""By which the grid reaches beyond a stamp."""


@dataclass(frozen=True)
class Views:
    """Where the pixels of some square stamps fall on a grid.

    Parameters
    ----------
    offsets : (n, 2) array
        The x and y of each star, in pixels from its stamp's middle.
    warps : (n, 3) array
        The logarithm of its size, and its shear's two components, relative to the grid's image.
    size : int
        The stamps' side.
    """

    offsets: Array
    warps: Array
    size: int

    def coordinates(self) -> Array:
        """(2, n, size, size): each pixel's x and y in the unwarped image, in pixels."""
        steps = np.arange(self.size) - (self.size - 1) / 2
        dx = steps - self.offsets[:, 0, None, None]
        dy = steps[:, None] - self.offsets[:, 1, None, None]
        xx, xy, yy = (entry[:, None, None] for entry in self._inverse())
        return np.array([xx * dx + xy * dy, xy * dx + yy * dy])

    def draw(self, grid: Array, fineness: int) -> Array:
        """The stamps of a grid that has `fineness` nodes to a pixel. A warp keeps the flux."""
        stamps = np.empty((len(self.offsets), self.size, self.size))
        _draw(np.ascontiguousarray(grid, float), self._maps(len(grid), fineness), stamps)
        return stamps

    def deposit(self, stamps: Array, nodes: int, fineness: int) -> Array:
        """The transpose of `draw`."""
        grid = np.zeros((nodes, nodes))
        _deposit(np.ascontiguousarray(stamps, float), self._maps(nodes, fineness), grid)
        return grid

    def _inverse(self) -> Array:
        """The entries xx, xy and yy of the exponential of minus each warp."""
        log_size, plus, cross = self.warps.T
        stretch = np.hypot(plus, cross) + 1e-300
        even, odd = np.cosh(stretch), np.sinh(stretch) / stretch
        return np.exp(-log_size) * np.array([even - odd * plus, -odd * cross, even + odd * plus])

    def _maps(self, nodes: int, fineness: int) -> Array:
        """For each star: the node of its first pixel, the steps to the next, and the dilution."""
        xx, xy, yy = fineness * self._inverse()
        dx, dy = (-(self.size - 1) / 2 - self.offsets).T
        middle = (nodes - 1) / 2
        first = [middle + xx * dx + xy * dy, middle + xy * dx + yy * dy]
        return np.column_stack([*first, xx, xy, yy, np.exp(-2 * self.warps[:, 0])])


def node_steps(size: int, fineness: int) -> Array:
    """The places of the nodes along an axis, in pixels from the middle, for stamps of this size."""
    reach = fineness * (size // 2 + SPARE_PIXELS)
    return np.arange(-reach, reach + 1) / fineness


@inlined
def _spline(t: float) -> tuple[float, float, float, float]:
    s = 1 - t
    return s**3 / 6, (4 - 3 * t * t * (1 + s)) / 6, (4 - 3 * s * s * (1 + t)) / 6, t**3 / 6


@inlined
def _place(own: Array, row: int, column: int) -> tuple[float, float]:
    return own[0] + own[2] * column + own[3] * row, own[1] + own[3] * column + own[4] * row


@compiled
def _draw(grid: Array, maps: Array, stamps: Array) -> None:
    for star in range(len(stamps)):
        for row in range(stamps.shape[1]):
            for column in range(stamps.shape[2]):
                x, y = _place(maps[star], row, column)
                total = 0.0
                if 1 <= x < len(grid) - 2 and 1 <= y < len(grid) - 2:
                    a, b, c, d = _spline(x - int(x))
                    for step, across in enumerate(_spline(y - int(y))):
                        nodes = grid[int(y) - 1 + step, int(x) - 1 :]
                        total += across * (
                            a * nodes[0] + b * nodes[1] + c * nodes[2] + d * nodes[3]
                        )
                stamps[star, row, column] = total * maps[star, 5]


@compiled
def _deposit(stamps: Array, maps: Array, grid: Array) -> None:
    for star in range(len(stamps)):
        for row in range(stamps.shape[1]):
            for column in range(stamps.shape[2]):
                x, y = _place(maps[star], row, column)
                if 1 <= x < len(grid) - 2 and 1 <= y < len(grid) - 2:
                    value = stamps[star, row, column] * maps[star, 5]
                    along = _spline(x - int(x))
                    for step, across in enumerate(_spline(y - int(y))):
                        nodes = grid[int(y) - 1 + step, int(x) - 1 :]
                        for index, share in enumerate(along):
                            nodes[index] += value * across * share
