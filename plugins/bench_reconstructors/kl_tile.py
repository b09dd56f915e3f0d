"""The fit of one Karhunen-Loeve tile. Equations are those of VanderPlas et al. (2012).

With modes Psi, pixel weights W and eigenvalues Lambda, which are signal plus noise, the
coefficients a of whitened data d solve (Psi' W Psi + alpha / Lambda) a = Psi' W d.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

import bench
from bench import Array, ShearField
from bench_reconstructors.conjugate import conjugate_gradients
from bench_reconstructors.tiles import Tile


@dataclass(frozen=True)
class TileOperators:
    """A tile's fit as two dense matrices.

    Parameters
    ----------
    synthesis : (pixels, modes) array
        From coefficients to shear: Eq. 15.
    analysis : (modes, pixels) array
        From observed shear to coefficients: Eq. 17.
    """

    synthesis: Array
    analysis: Array

    def fit(self, shear: Array) -> Array:
        """The fitted shear, flat, for a tile of observed shear."""
        coefficients = self.analysis @ shear.ravel()
        return self.synthesis @ coefficients

    def coefficient_covariance(self, noise_variance: Array) -> Array:
        """The noise covariance of the coefficients, for a tile of independent pixels."""
        return (self.analysis * noise_variance.ravel()) @ self.analysis.T


@dataclass(frozen=True)
class SharedModes:
    """The modes of the typical noise, which serve every tile of a field.

    Parameters
    ----------
    modes : bench.Modes
        The leading modes of a tile.
    weights : array
        W for the whole field: the typical noise variance over each pixel's, and 0 if it is masked.
    penalty : (modes,) array
        alpha / Lambda.
    """

    modes: bench.Modes
    weights: Array
    penalty: Array

    @classmethod
    def of(cls, field: ShearField, size: int, count: int, alpha: float) -> Self:
        """The `count` leading modes for tiles of `size` pixels a side."""
        typical_variance = 1 / np.mean(1 / field.noise_variance[field.mask])
        modes = bench.tile_modes(field.spectrum, size, field.pixel_arcmin).leading(count)
        weights = np.where(field.mask, typical_variance / field.noise_variance, 0.0)
        signal_to_noise = modes.variances / typical_variance
        return cls(modes, weights, penalty=alpha / (signal_to_noise + 1))

    def fit(self, shear: Array, tiles: list[Tile], tolerance: float) -> Array:
        """The fitted shear of some tiles of a field, as (size, size, tiles), without any matrix."""
        modes = self.modes
        tile_shears = np.stack([tile.cut(shear) for tile in tiles], axis=-1)
        tile_weights = np.stack([tile.cut(self.weights) for tile in tiles], axis=-1)
        # The modes are real, so g1 and g2 are two right-hand sides of one system.
        data = modes.fold(tile_shears.view(float))
        weights = modes.fold(np.repeat(tile_weights, 2, axis=-1))

        def apply(coefficients: Array) -> Array:
            weighted = weights * modes.expand(coefficients)
            return modes.project(weighted) + self.penalty[:, None] * coefficients

        coefficients = conjugate_gradients(apply, modes.project(weights * data), tolerance)
        components = modes.unfold(modes.expand(coefficients))
        return np.ascontiguousarray(components).view(complex)

    def operators(self, tile: Tile) -> TileOperators:
        """The same fit of one tile as matrices."""
        weights = tile.cut(self.weights).ravel()
        # The noise is in the weights, so the data need no whitening.
        sigmas = np.ones_like(weights)
        return _operators(self.modes.matrix(), weights, self.penalty, sigmas)


def own_operators(field: ShearField, tile: Tile, count: int, alpha: float) -> TileOperators:
    """The fit of a tile with the `count` leading modes of its own noise: Eq. 6."""
    weights = tile.cut(field.mask).ravel().astype(float)
    variances = tile.cut(field.noise_variance).ravel()
    # Where the tile juts out of the field, any variance will do but 0.
    variances = np.where(variances > 0, variances, np.median(field.noise_variance))
    sigmas = np.sqrt(variances)

    whitened_signal = _signal_covariance(field, tile.size) / np.outer(sigmas, sigmas)
    pixels = tile.size**2
    leading = (pixels - count, pixels - 1)
    signal_to_noise, psi = linalg.eigh(whitened_signal, subset_by_index=leading)
    penalty = alpha / (signal_to_noise + 1)
    return _operators(psi, weights, penalty, sigmas)


def _signal_covariance(field: ShearField, size: int) -> Array:
    """The covariance of the shear between every two pixels of a tile."""
    by_offset = field.spectrum.pixel_covariance(size, field.pixel_arcmin)
    y, x = np.indices((size, size), np.int16).reshape(2, -1)
    dy = np.abs(y[:, None] - y)
    dx = np.abs(x[:, None] - x)
    return by_offset[dy, dx]


def _operators(psi: Array, weights: Array, penalty: Array, sigmas: Array) -> TileOperators:
    """The matrices of the fit with the modes `psi` of shear over `sigmas`."""
    normal = (psi.T * weights) @ psi + np.diag(penalty)
    projection = psi.T * (weights / sigmas)
    analysis = linalg.pinvh(normal) @ projection
    return TileOperators(synthesis=psi * sigmas[:, None], analysis=analysis)
