"""`idw`: inverse distance weighting."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bench import Array, compiled
from bench_interpolators.base import CentredStars, Interpolator, Model, require
from bench_interpolators.credit import OURS
from bench_interpolators.local.neighbours import Neighbours
from bench_interpolators.outliers import require_clip


@dataclass
class Idw(Interpolator):
    """Inverse distance weighting of the nearest stars.

    The weights are 1 / (distance + smoothing)**power: Eqs. 8 and 9 of Gentile et al. (2013).

    Parameters
    ----------
    power : float
        How fast the weights fall with distance. With 0 the neighbours are simply averaged.
    neighbours : int
        The number of nearest stars from which each position is predicted.
    smoothing : float
        Added to each distance, in the positions' units. With 0, and a positive power, the surface
        passes through the stars.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.

    Examples
    --------
    >>> Idw().fit([[0, 0], [2, 0], [1, 9]], [1.0, 3.0, 2.0]).predict([[1, 0]]).round(9).tolist()
    [2.0]
    """

    about = OURS | {"paper": "Gentile, Courbin & Meylan (2013), A&A 549, A1"}

    power: float = 2.0
    neighbours: int = 10
    smoothing: float = 0.0
    clip: float = 0.0

    search_space: ClassVar = {"power": [0, 1, 2, 3], "neighbours": [5, 10, 20, 40]}

    def __post_init__(self) -> None:
        require(self.power >= 0, "power must not be negative")
        require(self.neighbours >= 1, "neighbours must be at least 1")
        require(self.smoothing >= 0, "smoothing must not be negative")
        require_clip(self.clip)

    def _model(self, stars: CentredStars) -> Model:
        search = Neighbours(stars.positions)
        power = float(self.power)
        smoothing = float(self.smoothing)

        def predict(positions: Array) -> tuple[Array, None]:
            values = np.zeros((len(positions), stars.values.shape[1]))
            for rows, distances, indices in search.batches(positions, self.neighbours):
                _average(distances, indices, stars.values, power, smoothing, values[rows])
            return values, None

        return predict


@compiled
def _average(
    distances: Array, indices: Array, values: Array, power: float, smoothing: float, out: Array
) -> None:
    """Fill `out`, which starts at zero, with the weighted mean of each target's neighbours."""
    for target in range(len(indices)):
        nearest = distances[target, 0] + smoothing
        total = 0.0
        for j in range(indices.shape[1]):
            # Relative to the nearest star, so that a weight neither overflows nor divides by 0.
            distance = distances[target, j] + smoothing
            ratio = nearest / distance if distance > 0 else 1.0
            weight = ratio * ratio if power == 2 else ratio**power
            total += weight
            for column in range(values.shape[1]):
                out[target, column] += weight * values[indices[target, j], column]
        for column in range(values.shape[1]):
            out[target, column] /= total
