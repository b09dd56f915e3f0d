"""The Karhunen-Loeve modes of a square tile: the eigenvectors of its signal covariance.

The covariance commutes with the tile's two mirrors, so each mode is even or odd in y and in x, and
is known from one quadrant. That splits the matrix into four blocks of a quarter the size, two of
which are each other's transpose.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.cache import cached
from bench.science.shear.spectrum import Spectrum

_LARGEST_TILE = 128
_PARITIES = np.array([[1, 1], [1, -1]])
# From the four mirrored quadrants to the four parities, and back: it is its own inverse.
_MIXING = np.kron(_PARITIES, _PARITIES) / 2


@dataclass(frozen=True)
class Modes:
    """Orthonormal modes. Tiles are (size, size, n), and coefficients (modes, n)."""

    size: int
    variances: Array
    """The signal variance of each mode. They come block by block, not in order of size."""
    blocks: tuple[Array, ...]
    """For each parity, (quadrant's pixels, its modes)."""

    def leading(self, count: int) -> "Modes":
        """The modes of the largest variance."""
        keep = np.zeros(len(self.variances), bool)
        keep[np.argsort(-self.variances, kind="stable")[:count]] = True
        blocks = (block[:, own] for block, own in zip(self.blocks, self._split(keep), strict=True))
        return Modes(self.size, self.variances[keep], tuple(blocks))

    def fold(self, tiles: Array) -> Array:
        """The four quadrants, mirrored onto the first: (4, pixels, n)."""
        half = self.size // 2
        quadrants = [tiles[::sy, ::sx][:half, :half] for sy in (1, -1) for sx in (1, -1)]
        return np.reshape(quadrants, (4, half * half, -1))

    def unfold(self, quadrants: Array) -> Array:
        a, b, c, d = quadrants.reshape(4, self.size // 2, self.size // 2, -1)
        upper, lower = (
            np.concatenate([left, right[:, ::-1]], axis=1) for left, right in ((a, b), (c, d))
        )
        return np.concatenate([upper, lower[::-1]])

    def project(self, quadrants: Array) -> Array:
        """The coefficients of folded tiles."""
        parities = np.tensordot(_MIXING, quadrants, 1)
        return np.concatenate([b.T @ part for b, part in zip(self.blocks, parities, strict=True)])

    def expand(self, coefficients: Array) -> Array:
        """The folded tiles of these coefficients."""
        parities = np.empty((4, len(self.blocks[0]), coefficients.shape[1]))
        for block, part, out in zip(self.blocks, self._split(coefficients), parities, strict=True):
            np.matmul(block, part, out=out)
        return np.tensordot(_MIXING, parities, 1)

    def matrix(self) -> Array:
        """The modes as the columns of a dense (pixels, modes) matrix."""
        return self.unfold(self.expand(np.eye(len(self.variances)))).reshape(self.size**2, -1)

    def _split(self, rows: Array) -> list[Array]:
        return np.split(rows, np.cumsum([block.shape[1] for block in self.blocks])[:-1])


def tile_modes(spectrum: Spectrum, size: int, pixel_arcmin: float) -> Modes:
    """All the modes of a tile with an even number of pixels a side. They are cached on disk."""
    if size % 2 or not 2 <= size <= _LARGEST_TILE:
        raise InputError(f"a tile has an even number of pixels a side, up to {_LARGEST_TILE}")
    # The modes do not depend on the amplitude, so a fitted one does not defeat the cache.
    amplitude = float(spectrum(1000.0))
    shape = np.log(spectrum.cl / amplitude).round(9) + 0.0
    unit = _modes(spectrum.ell.tobytes(), shape.tobytes(), size, float(pixel_arcmin))
    return Modes(size, amplitude * unit.variances, unit.blocks)


def diagonalise(covariance: Array) -> dict[str, Array]:
    """The variances and blocks, from the covariance of pixels that are [dy, dx] apart."""
    size, half = len(covariance), len(covariance) // 2
    index = np.arange(half)
    lags = np.abs(index[:, None] - index), size - 1 - index[:, None] - index
    solved = {}
    for name, (sy, sx) in {"even": (1, 1), "mixed": (1, -1), "odd": (-1, -1)}.items():
        along_x = covariance[:, lags[0]] + sx * covariance[:, lags[1]]
        block = (along_x[lags[0]] + sy * along_x[lags[1]]).transpose(0, 2, 1, 3)
        solved[f"{name}_variances"], solved[name] = linalg.eigh(
            block.reshape(half**2, -1), driver="evd"
        )
    return solved


@functools.lru_cache(maxsize=2)
def _modes(ell: bytes, log_cl: bytes, size: int, pixel_arcmin: float) -> Modes:
    spectrum = Spectrum(np.frombuffer(ell), np.exp(np.frombuffer(log_cl)))
    covariance = spectrum.pixel_covariance(size, pixel_arcmin)
    found = cached(__file__, covariance.tobytes(), lambda: diagonalise(covariance))
    half = size // 2
    turned = found["mixed"].reshape(half, half, -1).transpose(1, 0, 2).reshape(half**2, -1)
    variances = [found[f"{name}_variances"] for name in ("even", "mixed", "mixed", "odd")]
    blocks = found["even"], found["mixed"], turned, found["odd"]
    return Modes(size, np.maximum(np.concatenate(variances), 0), blocks)
