"""The Karhunen-Loeve modes of a square tile: the eigenvectors of its signal covariance.

The covariance commutes with the tile's two mirrors, so each mode is even or odd in y and in x, and
is known from one quadrant. That splits the matrix into four blocks of a quarter the size, two of
which are each other's transpose.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.cache import cached
from bench.science.shear.spectrum import Spectrum

_LARGEST_TILE = 128
_PARITIES = np.array([[1, 1], [1, -1]])
# From the four mirrored quadrants to the four parities, and back: it is its own inverse.
_MIXING = np.kron(_PARITIES, _PARITIES) / 2
_SOLVED_PARITIES = {"even": (1, 1), "mixed": (1, -1), "odd": (-1, -1)}
"""The signs under the mirrors in y and in x. The fourth is "mixed" with the axes exchanged."""
_PIVOT_ELL = 1000.0
"""Where a spectrum's amplitude is read."""
_SHAPE_DECIMALS = 9
"""Of ln C_ell: few enough to hide the rounding errors of dividing by the amplitude."""


@dataclass(frozen=True)
class Modes:
    """Orthonormal modes. Tiles are (size, size, n), and coefficients (modes, n).

    They are the Karhunen-Loeve modes that `tile_modes` finds. Each is even or odd in y and in x,
    so it is stored for one quadrant, and acts on tiles that are folded: the coefficients of some
    tiles are ``project(fold(tiles))``, and the way back is ``unfold(expand(coefficients))``.

    Parameters
    ----------
    size : int
        The even number of pixels along a tile's side.
    variances : ndarray
        (modes,) the signal variance of each. They come block by block, not in order of size.
    blocks : tuple of ndarray
        For each parity, (a quadrant's pixels, its modes). The parities in y and x are even-even,
        even-odd, odd-even and odd-odd.
    """

    size: int
    variances: Array
    blocks: tuple[Array, ...]

    def leading(self, count: int) -> "Modes":
        """The modes of the largest variance.

        Parameters
        ----------
        count : int
            How many to keep, or all if there are fewer.

        Returns
        -------
        Modes
            Those modes, still block by block.
        """
        largest_first = np.argsort(-self.variances, kind="stable")
        keep = np.zeros(len(self.variances), bool)
        keep[largest_first[:count]] = True
        keep_by_block = self._split(keep)
        blocks = [block[:, kept] for block, kept in zip(self.blocks, keep_by_block, strict=True)]
        return Modes(self.size, self.variances[keep], tuple(blocks))

    def fold(self, tiles: Array) -> Array:
        """The four quadrants, mirrored onto the first.

        Parameters
        ----------
        tiles : ndarray
            (size, size, n), indexed [y, x, tile].

        Returns
        -------
        ndarray
            (4, a quadrant's pixels, n): as it is, mirrored in x, in y, and in both.
        """
        half = self.size // 2
        mirrored = [tiles, tiles[:, ::-1], tiles[::-1], tiles[::-1, ::-1]]
        quadrants = [view[:half, :half] for view in mirrored]
        return np.reshape(quadrants, (4, half * half, -1))

    def unfold(self, quadrants: Array) -> Array:
        """Whole tiles from folded ones: the inverse of `fold`.

        Parameters
        ----------
        quadrants : ndarray
            (4, a quadrant's pixels, n) folded tiles.

        Returns
        -------
        ndarray
            (size, size, n), indexed [y, x, tile].
        """
        half = self.size // 2
        first, mirrored_x, mirrored_y, mirrored_both = quadrants.reshape(4, half, half, -1)
        first_rows = np.concatenate([first, mirrored_x[:, ::-1]], axis=1)
        last_rows = np.concatenate([mirrored_y, mirrored_both[:, ::-1]], axis=1)
        return np.concatenate([first_rows, last_rows[::-1]])

    def project(self, quadrants: Array) -> Array:
        """The coefficients of folded tiles: Eq. 2 of VanderPlas et al. (2012).

        Parameters
        ----------
        quadrants : ndarray
            (4, a quadrant's pixels, n), as from `fold`.

        Returns
        -------
        ndarray
            (modes, n): the scalar product of each mode with each tile.
        """
        parities = np.tensordot(_MIXING, quadrants, 1)
        by_block = [
            _product(block.T, part) for block, part in zip(self.blocks, parities, strict=True)
        ]
        return np.concatenate(by_block)

    def expand(self, coefficients: Array) -> Array:
        """The folded tiles of these coefficients: Eq. 1 of VanderPlas et al. (2012).

        Parameters
        ----------
        coefficients : ndarray
            Real (modes, n) amplitudes, in the order of `variances`.

        Returns
        -------
        ndarray
            (4, a quadrant's pixels, n) sums of the modes, ready for `unfold`.
        """
        quadrant_pixels = len(self.blocks[0])
        parities = np.empty((4, quadrant_pixels, coefficients.shape[1]))
        for block, part, out in zip(self.blocks, self._split(coefficients), parities, strict=True):
            _product(block, part, out)
        return np.tensordot(_MIXING, parities, 1)

    def matrix(self) -> Array:
        """The modes as the columns of a dense matrix.

        Returns
        -------
        ndarray
            (size^2, modes), with the pixels row by row.
        """
        one_of_each = np.eye(len(self.variances))
        tiles = self.unfold(self.expand(one_of_each))
        return tiles.reshape(self.size**2, -1)

    def _split(self, rows: Array) -> list[Array]:
        """An array with a row for each mode, cut into a part for each block."""
        ends = np.cumsum([block.shape[1] for block in self.blocks])
        return np.split(rows, ends[:-1])


def tile_modes(spectrum: Spectrum, size: int, pixel_arcmin: float) -> Modes:
    """All the Karhunen-Loeve modes of a square tile. They are cached on disk.

    They are the eigenvectors of the covariance of the pixels' shear, and their variances its
    eigenvalues: Eq. 4 of VanderPlas et al. (2012), for the signal alone.

    Parameters
    ----------
    spectrum : Spectrum
        The convergence's power, whose `pixel_covariance` is diagonalised.
    size : int
        The pixels along a tile's side: an even number up to 128.
    pixel_arcmin : float
        A pixel's side, in arcminutes.

    Returns
    -------
    Modes
        size^2 modes.

    Raises
    ------
    InputError
        If the size is odd or out of range.
    """
    if size % 2 or not 2 <= size <= _LARGEST_TILE:
        raise InputError(f"a tile has an even number of pixels a side, up to {_LARGEST_TILE}")
    # The modes do not depend on the amplitude, so a fitted one does not defeat the cache.
    amplitude = float(spectrum(_PIVOT_ELL))
    log_shape = np.log(spectrum.cl / amplitude).round(_SHAPE_DECIMALS)
    # This turns -0.0 into 0.0, whose bytes differ.
    log_shape += 0.0
    unscaled = _modes(spectrum.ell.tobytes(), log_shape.tobytes(), size, float(pixel_arcmin))
    return Modes(size, amplitude * unscaled.variances, unscaled.blocks)


def diagonalise(covariance: Array) -> dict[str, Array]:
    """The variances and blocks, from the covariance of pixels that are [dy, dx] apart."""
    size = len(covariance)
    half = size // 2
    index = np.arange(half)
    # Along one axis, from a pixel of the quadrant to another, and to that one's mirror image.
    direct_lags = np.abs(index[:, None] - index)
    mirror_lags = size - 1 - index[:, None] - index
    solved = {}
    for name, (sign_y, sign_x) in _SOLVED_PARITIES.items():
        folded_in_x = covariance[:, direct_lags] + sign_x * covariance[:, mirror_lags]
        folded = folded_in_x[direct_lags] + sign_y * folded_in_x[mirror_lags]
        # From [y, y', x, x'] to [(y, x), (y', x')].
        block = folded.transpose(0, 2, 1, 3).reshape(half**2, -1)
        variances, vectors = scipy.linalg.eigh(block, driver="evd")
        solved[f"{name}_variances"] = variances
        solved[name] = vectors
    return solved


@functools.lru_cache(maxsize=2)
def _modes(ell: bytes, log_cl: bytes, size: int, pixel_arcmin: float) -> Modes:
    """The modes of a spectrum whose arrays come as bytes, which can be hashed."""
    spectrum = Spectrum(np.frombuffer(ell), np.exp(np.frombuffer(log_cl)))
    covariance = spectrum.pixel_covariance(size, pixel_arcmin)
    solved = cached(__file__, covariance.tobytes(), lambda: diagonalise(covariance))

    half = size // 2
    even_odd = solved["mixed"]
    odd_even = even_odd.reshape(half, half, -1).transpose(1, 0, 2).reshape(half**2, -1)
    blocks = (solved["even"], even_odd, odd_even, solved["odd"])
    by_block = [solved[f"{name}_variances"] for name in ("even", "mixed", "mixed", "odd")]
    # Rounding can take the smallest below zero.
    variances = np.maximum(np.concatenate(by_block), 0)
    return Modes(size, variances, blocks)


def _product(matrix: Array, columns: Array, out: Array | None = None) -> Array:
    """BLAS copies a matrix before it multiplies it by another, which two columns do not repay."""
    if columns.shape[1] != 2:
        return np.matmul(matrix, columns, out=out)
    return np.stack([matrix @ column for column in columns.T.copy()], axis=1, out=out)
