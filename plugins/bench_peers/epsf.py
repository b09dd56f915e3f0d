"""photutils' effective PSF, which models undersampled stars from their pixels."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import bench
from bench import Array
from bench_peers import credit
from bench_peers.peer import Peer


@dataclass
class Epsf(Peer):
    """photutils' ePSF (Anderson & King 2000): one for each cell of the field, and bilinear between.

    It knows nothing of covariates.

    Parameters
    ----------
    cells : int
        Their number along each side of the field.
    oversampling : int
        The nodes to a pixel.
    smoothing : str or None
        The kernel of each iteration: "quartic" or "quadratic".
    iterations : int
        The most that are made.
    """

    about = credit.PHOTUTILS

    package = "photutils"
    cells: int = 2
    oversampling: int = 3
    smoothing: str | None = "quartic"
    iterations: int = 5

    search_space: ClassVar = {"cells": [1, 2, 3], "oversampling": [2, 3, 4]}

    def draw_psfs(self, field: "bench.StarImages") -> Array:
        """Build the ePSFs, and draw them at the asked positions.

        Parameters
        ----------
        field : StarImages
            The stars and those positions.

        Returns
        -------
        Array
            (m, size, size) images.
        """
        corner, extent = field.positions.min(axis=0), np.ptp(field.positions, axis=0)
        known, asked = (
            np.clip(self.cells * (each - corner) / np.maximum(extent, 1) - 0.5, 0, self.cells - 1)
            for each in (field.positions, field.asked)
        )
        steps = np.arange(field.stars.size) - (field.stars.size - 1) / 2
        x, y = np.meshgrid(steps, steps)
        stamps = np.zeros((len(asked), *x.shape))
        for cell in np.ndindex(self.cells, self.cells):
            model = self._built(field.stars.subset(np.all(np.round(known) == cell, axis=1)))
            shares = np.maximum(1 - np.abs(asked - cell), 0).prod(axis=1)
            for row in np.flatnonzero(shares):
                stamps[row] += shares[row] * model.evaluate(x, y, 1, *field.asked_offsets[row])
        return stamps

    def _built(self, stars: "bench.Cutouts") -> Any:
        from photutils import psf

        if not len(stars):
            raise bench.Skip("a cell has no stars; lower `cells`")
        centres = stars.offsets + (stars.size - 1) / 2
        listed = [
            psf.EPSFStar(image.astype(float), weights=np.sqrt(weights), cutout_center=centre)
            for image, weights, centre in zip(stars.images, stars.weights, centres, strict=True)
        ]
        builder = psf.EPSFBuilder(
            oversampling=self.oversampling,
            smoothing_kernel=self.smoothing,
            maxiters=self.iterations,
            progress_bar=False,
        )
        # It warns of each star whose fit has not converged, and leaves that out.
        with warnings.catch_warnings(action="ignore"):
            model, _ = builder(psf.EPSFStars(listed))
        return model
