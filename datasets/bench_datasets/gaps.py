"""Rough fields on two scales, wanted inside gaps that are many star spacings wide."""

from dataclasses import astuple, dataclass
from typing import ClassVar

import numpy as np
import scipy

import bench
from bench import HeldOutStars, StarField

_GAPS = 8
_MOST_ASKED = 400


@dataclass(frozen=True)
class Gaps:
    """One value on a unit square: two Matern fields and noise, with round gaps in the stars.

    Parameters
    ----------
    stars : int
        Their number before the gaps are cut, from 100 to 4000.
    gap_share : float
        The share of the stars that lie in eight gaps, between 0 and 0.9. Those are asked for.
    smoothness : float
        Of both fields, which are equally strong. 0.5 is rough, and 5/6 von Karman turbulence.
    fine_spacings, wide_spacings : float
        Their lengths, in mean distances between stars.
    noise : float
        A star's, over the RMS of each field.

    Raises
    ------
    InputError
        If a parameter is out of range.
    """

    track: ClassVar[str] = "psf"

    stars: int = 1500
    gap_share: float = 1 / 3
    smoothness: float = 0.5
    fine_spacings: float = 1.0
    wide_spacings: float = 10.0
    noise: float = 0.2

    def __post_init__(self) -> None:
        if not (100 <= self.stars <= 4000 and self.gap_share < 0.9 and min(astuple(self)) > 0):
            raise bench.InputError("stars must be 100 to 4000, gap_share below 0.9, all positive")

    def make(self, index: int, seed: int) -> tuple[StarField, HeldOutStars]:
        """Simulate one field.

        Parameters
        ----------
        index : int
            The field's number, from 0.
        seed : int
            The run's seed.

        Returns
        -------
        problem : StarField
            The stars outside the gaps.
        truth : HeldOutStars
            The noisy values of up to 400 of those inside.
        """
        rng = bench.random_stream(seed, "gaps", index, *astuple(self))
        positions = rng.random((self.stars, 2))
        spacings = scipy.spatial.distance.pdist(positions) * np.sqrt(self.stars)
        steps = np.linspace(1e-3, np.sqrt(spacings.max()), 2000) ** 2
        table = np.zeros_like(steps)
        for length in (self.fine_spacings, self.wide_spacings):
            shape = (steps / length) ** self.smoothness * scipy.special.kv(
                self.smoothness, steps / length
            )
            table += shape * 2 ** (1 - self.smoothness) / scipy.special.gamma(self.smoothness)
        covariance = scipy.spatial.distance.squareform(np.interp(spacings, steps, table))
        np.fill_diagonal(covariance, 2 + self.noise**2 + 1e-3)
        values = np.linalg.cholesky(covariance) @ rng.standard_normal((self.stars, 1))

        to_gap = scipy.spatial.distance.cdist(positions, rng.random((_GAPS, 2))).min(axis=1)
        hidden = to_gap < np.quantile(to_gap, self.gap_share)
        asked = np.flatnonzero(hidden)[:_MOST_ASKED]
        problem = StarField(
            positions[~hidden], values[~hidden], positions[asked], columns=("value",), unit=""
        )
        return problem, HeldOutStars(values[asked], values.std(axis=0))
