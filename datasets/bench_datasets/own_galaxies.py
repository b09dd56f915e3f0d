"""Mock skies, observed through a user's own galaxies."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

import bench
from bench import Array, Cosmology, ShearField, ShearTruth
from bench_datasets import convergence
from bench_datasets.extracts import read_window


@dataclass(frozen=True)
class OwnGalaxies:
    """Mock skies through your own galaxies, as `bench rank galaxies` makes them.

    Parameters
    ----------
    path : Path
        The extract that the command leaves in its run's folder.

    Raises
    ------
    InputError
        If the file is no such extract.
    """

    track: ClassVar[str] = "shear"

    path: Path

    @property
    def note(self) -> str:
        """For the report: what is the user's, and what is simulated."""
        cards = read_window(self.path, self.track, 0).cards
        return (
            f"Mock skies with haloes, through the positions, weights and mask of {cards['NGAL']} "
            f"galaxies, whose shapes are turned at random as the noise. Their mean redshift is "
            f"about {cards['ZMEAN']:.2g} ({cards['ZORIGIN']}). A field has {cards['COLUMNS']} x "
            f"{cards['ROWS']} pixels of {cards['PIXEL']:.2g} arcmin, and is judged in an aperture "
            f"of {cards['APERTURE']:.2g} arcmin."
        )

    def make(self, index: int, seed: int) -> tuple[ShearField, ShearTruth]:
        """Observe a new sky.

        Parameters
        ----------
        index : int
            The field's number, from 0. Fields take the parts of a large map in turn.
        seed : int
            The run's seed.

        Returns
        -------
        problem : ShearField
            The weighted means of the galaxies' shear and turned shapes.
        truth : ShearTruth
            The convergence and shear without noise.
        """
        galaxies, cards = read_window(self.path, self.track, index)
        shape = rows, columns = cards["ROWS"], cards["COLUMNS"]
        pixel_arcmin = cards["PIXEL"]
        pixels = galaxies["pixel"].astype(int)
        rng = bench.random_stream(seed, "own-galaxies", index, cards["NGAL"])

        def summed(values: Array) -> Array:
            return np.bincount(pixels, galaxies["weight"] * values, rows * columns).reshape(shape)

        cosmology = Cosmology(z0=cards["Z0"])
        box_shape = convergence.box_shape(shape, pixel_arcmin)
        box = convergence.with_haloes(cosmology, box_shape, pixel_arcmin, rng)
        kappa = box[:rows, :columns].copy()
        shear = bench.shear_of(box)[:rows, :columns].copy()

        total_weight = summed(np.ones(len(pixels)))
        mask = total_weight > 0
        total_weight[~mask] = 1
        turned = galaxies["ellipticity"] * np.exp(2j * np.pi * rng.random(len(pixels)))
        noise = (summed(turned.real) + 1j * summed(turned.imag)) / total_weight
        variance = summed(galaxies["variance"]) / total_weight
        field = ShearField(shear + noise, mask, variance, pixel_arcmin, cosmology.spectrum())
        return field, ShearTruth(kappa, shear, aperture_arcmin=cards["APERTURE"])
