"""An image of cubic B-splines on a fine grid, seen through each star's shift, size and shear."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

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
    reach : float
        The radius, in pixels, at which the warp has faded to a half. Seeing stretches the whole of
        a PSF, but aberrations leave its rings and spikes where they are.
    """

    offsets: Array
    warps: Array
    size: int
    reach: float = math.inf

    def coordinates(self) -> Array:
        """(2, n, size, size): each pixel's x and y in the unwarped image of the core."""
        steps = np.arange(self.size) - (self.size - 1) / 2
        dx = steps - self.offsets[:, 0, None, None]
        dy = steps[:, None] - self.offsets[:, 1, None, None]
        xx, xy, yy = (entry[:, None, None] for entry in self._inverse())
        return np.array([xx * dx + xy * dy, xy * dx + yy * dy])

    def draw(self, grid: Array, fineness: int) -> Array:
        """The stamps of a grid that has `fineness` nodes to a pixel. A warp keeps the flux."""
        stamps = np.empty((len(self.offsets), self.size, self.size))
        _draw(np.ascontiguousarray(grid, float), self._maps(fineness), stamps)
        return stamps

    def deposit(self, stamps: Array, nodes: int, fineness: int) -> Array:
        """The transpose of `draw`."""
        grid = np.zeros((nodes, nodes))
        _deposit(np.ascontiguousarray(stamps, float), self._maps(fineness), grid)
        return grid

    def matrix(self, nodes: int, fineness: int) -> sparse.csr_array:
        """`draw` as a (pixels, nodes^2) matrix. A pixel beyond the grid has an empty row."""
        rows, columns = np.indices((self.size, self.size)).reshape(2, -1)
        places = _place.py_func(self._maps(fineness).T[..., None], rows, columns, nodes)
        x, y, dilution = (each.ravel() for each in places)
        inside = (np.minimum(x, y) >= 1) & (np.maximum(x, y) < nodes - 2)
        x, y = x[inside], y[inside]
        along, across = (np.column_stack(_spline.py_func(each % 1)) for each in (x, y))
        shares = dilution[inside, None, None] * across[:, :, None] * along[:, None, :]
        steps = np.arange(-1, 3)
        indices = (nodes * y.astype(int) + x.astype(int))[:, None, None]
        indices = indices + nodes * steps[:, None] + steps
        starts = len(steps) ** 2 * np.append(0, np.cumsum(inside))
        return sparse.csr_array((shares.ravel(), indices.ravel(), starts), (len(inside), nodes**2))

    def _inverse(self) -> Array:
        """The entries xx, xy and yy of the exponential of minus each warp."""
        log_size, plus, cross = self.warps.T
        stretch = np.hypot(plus, cross) + 1e-300
        even, odd = np.cosh(stretch), np.sinh(stretch) / stretch
        return np.exp(-log_size) * np.array([even - odd * plus, -odd * cross, even + odd * plus])

    def _maps(self, fineness: int) -> Array:
        """For each star, the numbers that `_place` takes."""
        first_x, first_y = fineness * (-(self.size - 1) / 2 - self.offsets).T
        xx, xy, yy = self._inverse()
        dilution = np.exp(-2 * self.warps[:, 0])
        shared = np.tile([fineness, (fineness * self.reach) ** -2.0], (len(xx), 1))
        return np.column_stack([first_x, first_y, xx - 1, xy, yy - 1, dilution - 1, shared])


def node_steps(size: int, fineness: int) -> Array:
    """The places of the nodes along an axis, in pixels from the middle, for stamps of this size."""
    reach = fineness * (size // 2 + SPARE_PIXELS)
    return np.arange(-reach, reach + 1) / fineness


@inlined
def _spline(t: float) -> tuple[float, float, float, float]:
    s = 1 - t
    return s**3 / 6, (4 - 3 * t * t * (1 + s)) / 6, (4 - 3 * s * s * (1 + t)) / 6, t**3 / 6


@inlined
def _place(own: Array, row: int, column: int, nodes: int) -> tuple[float, float, float]:
    """A pixel's x and y on the grid, and the factor by which the warp dims it."""
    first_x, first_y, xx, xy, yy, dimming, fineness, fading = own
    x = first_x + fineness * column
    y = first_y + fineness * row
    share = 1 / (1 + (fading * (x * x + y * y)) ** 2)
    middle = (nodes - 1) / 2
    warped_x = middle + x + share * (xx * x + xy * y)
    warped_y = middle + y + share * (xy * x + yy * y)
    return warped_x, warped_y, 1 + share * dimming


@compiled
def _draw(grid: Array, maps: Array, stamps: Array) -> None:
    for star in range(len(stamps)):
        for row in range(stamps.shape[1]):
            for column in range(stamps.shape[2]):
                x, y, dilution = _place(maps[star], row, column, len(grid))
                total = 0.0
                if 1 <= x < len(grid) - 2 and 1 <= y < len(grid) - 2:
                    a, b, c, d = _spline(x - int(x))
                    for step, across in enumerate(_spline(y - int(y))):
                        nodes = grid[int(y) - 1 + step, int(x) - 1 :]
                        total += across * (
                            a * nodes[0] + b * nodes[1] + c * nodes[2] + d * nodes[3]
                        )
                stamps[star, row, column] = total * dilution


@compiled
def _deposit(stamps: Array, maps: Array, grid: Array) -> None:
    for star in range(len(stamps)):
        for row in range(stamps.shape[1]):
            for column in range(stamps.shape[2]):
                x, y, dilution = _place(maps[star], row, column, len(grid))
                if 1 <= x < len(grid) - 2 and 1 <= y < len(grid) - 2:
                    value = stamps[star, row, column] * dilution
                    along = _spline(x - int(x))
                    for step, across in enumerate(_spline(y - int(y))):
                        nodes = grid[int(y) - 1 + step, int(x) - 1 :]
                        for index, share in enumerate(along):
                            nodes[index] += value * across * share
