"""`kl`: Karhunen-Loeve interpolation, Eqs. 6-17 and 23-24 of VanderPlas et al. (2012)."""

import hashlib
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

import bench
from bench import Aperture, Array, Reconstruction, ShearField
from bench_reconstructors.credit import OURS
from bench_reconstructors.kl_tile import SharedModes, TileOperators, own_operators
from bench_reconstructors.kl_tuning import PAPER_ALPHA, tune_alpha
from bench_reconstructors.tiles import Tile, cover

_WHITENINGS = ("mean", "pixel")
_LARGEST_TILE = 128
_BATCH_TILES = 32
_TUNING_TOLERANCE = 3e-3
"""Loose, as counting peaks needs no precise fit."""
_last_tuned: dict[bytes, float] = {}


@dataclass
class KarhunenLoeve:
    """Fits the leading signal-to-noise eigenmodes of overlapping tiles to the observed pixels.

    Tiles lie half a tile apart, and the central half of each is kept.

    Parameters
    ----------
    modes : int
        The number of modes that are fitted in a tile, up to its number of pixels.
    alpha : float or "auto"
        The level of the Wiener penalty; 0 gives plain least squares. "auto" chooses it so that
        noise gives as many peaks with the mask as it does without one at the paper's 0.15.
    tile : int
        The side of a tile, in pixels: an even number up to 128.
    whitening : {"mean", "pixel"}
        With "mean" all tiles share the modes of the typical noise, and a pixel's own noise is its
        weight. "pixel" finds each tile's own modes, as Eq. 6 has it, at the cost of a dense
        eigenproblem for each.
    tolerance : float
        The relative residual at which the solver of `whitening="mean"` stops, between 0 and 1.

    Notes
    -----
    With N the noise covariance, Psi and Lambda the leading eigenvectors and eigenvalues of the
    whitened covariance of signal plus noise, and W the pixels' weights, the fit to the shear g is
    N^(1/2) Psi (Psi' W Psi + alpha Lambda^-1)^-1 Psi' W N^(-1/2) g.

    References
    ----------
    VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180, Eqs. 6-17.
    """

    about = OURS | {"paper": "VanderPlas, Connolly, Jain & Jarvis (2012), ApJ 744, 180"}

    modes: int = 900
    alpha: float | Literal["auto"] = PAPER_ALPHA
    tile: int = 64
    whitening: Literal["mean", "pixel"] = "mean"
    tolerance: float = 1e-8

    search_space: ClassVar = {"modes": [300, 900, 1800], "alpha": [0.15, 0.5, 1]}

    def __post_init__(self) -> None:
        if self.tile % 2 or not 2 <= self.tile <= _LARGEST_TILE:
            raise bench.InputError(f"tile must be an even number of pixels, up to {_LARGEST_TILE}")
        if not 1 <= self.modes <= self.tile**2:
            raise bench.InputError(f"modes must be from 1 to the tile's {self.tile**2} pixels")
        if self.whitening not in _WHITENINGS:
            raise bench.unknown("whitening", self.whitening, _WHITENINGS)
        if not 0 < self.tolerance < 1:
            raise bench.InputError("tolerance must be between 0 and 1")
        if self.alpha != "auto" and not self.alpha >= 0:
            raise bench.InputError("alpha must not be negative")

    def reconstruct(self, field: ShearField) -> Reconstruction:
        """Fit each tile, and put their kept parts together.

        Parameters
        ----------
        field : ShearField
            The observed shear, with its mask, noise and prior spectrum.

        Returns
        -------
        Reconstruction
            The fitted shear in every pixel.
        """
        alpha = self._alpha(field)
        tiles = cover(field.mask.shape, self.tile)
        shear = np.empty_like(field.shear)
        if self.whitening == "pixel":
            for tile in tiles:
                operators = self._operators(field, tile, alpha)
                fitted = operators.fit(tile.cut(field.shear))
                tile.paste(fitted, shear)
            return Reconstruction(shear)

        shared = SharedModes.of(field, self.tile, self.modes, alpha)
        for first in range(0, len(tiles), _BATCH_TILES):
            batch = tiles[first : first + _BATCH_TILES]
            fitted = shared.fit(field.shear, batch, self.tolerance)
            for index, tile in enumerate(batch):
                tile.paste(fitted[..., index], shear)
        return Reconstruction(shear)

    def noise_covariance(self, field: ShearField) -> Array:
        """The covariance of the reconstructed noise of a single tile: Eq. 23.

        Parameters
        ----------
        field : ShearField
            Of `tile` pixels a side. Its shear is not used.

        Returns
        -------
        (pixels, pixels) array
            Summed over the two components, with the pixels row after row.

        Raises
        ------
        InputError
            If the field is not exactly one tile.
        """
        if field.mask.shape != (self.tile, self.tile):
            raise bench.InputError(f"the field must be one tile of {self.tile} pixels a side")
        (tile,) = cover(field.mask.shape, self.tile)
        operators = self._operators(field, tile, self._alpha(field))
        covariance = operators.coefficient_covariance(field.noise_variance)
        return operators.synthesis @ covariance @ operators.synthesis.T

    def aperture_variance(self, field: ShearField, aperture: Aperture) -> Array:
        """The noise variance of the aperture mass: Eq. 24, with the tangential phases it omits.

        It is exact within a tile. Where tiles meet, each pixel has the variance of its own tile.

        Parameters
        ----------
        field : ShearField
            Its mask, noise and prior spectrum. Its shear is not used.
        aperture : Aperture
            The filter, for the field's size of pixel.

        Returns
        -------
        array
            The variance of the E-mode aperture mass in each pixel of the field.
        """
        alpha = self._alpha(field)
        variance = np.empty(field.mask.shape)
        whole_field = np.ones(field.mask.shape)
        for tile in cover(field.mask.shape, self.tile):
            operators = self._operators(field, tile, alpha)
            covariance = operators.coefficient_covariance(tile.cut(field.noise_variance))
            mode_shears = operators.synthesis.T.reshape(-1, self.tile, self.tile)
            mode_shears = mode_shears * tile.cut(whole_field)
            mode_masses = np.array([aperture.mass(shear).ravel() for shear in mode_shears])
            e_and_b_variance = np.sum(mode_masses.conj() * (covariance @ mode_masses), axis=0).real
            # Noise divides evenly between E and B.
            tile.paste(0.5 * e_and_b_variance, variance)
        return variance

    def tuned_alpha(self, field: ShearField) -> float:
        """The alpha that "auto" takes: it matches the peaks of noise with and without the mask.

        The method is that of the paper's appendix.

        Parameters
        ----------
        field : ShearField
            Its mask, noise and prior spectrum. Its shear is not used.

        Returns
        -------
        float
            From 0.01 to 1, and the paper's 0.15 if nothing is masked.
        """
        if field.mask.all():
            return PAPER_ALPHA
        key = self._tuning_key(field)
        if key not in _last_tuned:
            # A field is followed by its noise realisations, which share its mask.
            _last_tuned.clear()
            _last_tuned[key] = tune_alpha(field, self._rough_fit)
        return _last_tuned[key]

    def _alpha(self, field: ShearField) -> float:
        return self.tuned_alpha(field) if self.alpha == "auto" else float(self.alpha)

    def _operators(self, field: ShearField, tile: Tile, alpha: float) -> TileOperators:
        if self.whitening == "mean":
            return SharedModes.of(field, self.tile, self.modes, alpha).operators(tile)
        return own_operators(field, tile, self.modes, alpha)

    def _tuning_key(self, field: ShearField) -> bytes:
        """A digest of all that the tuned alpha depends on."""
        digest = hashlib.sha256(repr(self).encode())
        spectrum = field.spectrum
        pixels = (field.mask.shape, field.pixel_arcmin, field.mask, field.noise_variance)
        for part in (*pixels, spectrum.ell, spectrum.cl):
            digest.update(np.asarray(part).tobytes())
        return digest.digest()

    def _rough_fit(self, field: ShearField, alpha: float) -> Array:
        """The shear from the quickest form of this method."""
        method = replace(self, alpha=alpha, whitening="mean", tolerance=_TUNING_TOLERANCE)
        return np.asarray(method.reconstruct(field).shear)
