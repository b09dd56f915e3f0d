"""GPBoost's Gaussian process."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bench import Array
from bench_peers import credit
from bench_peers.columnwise import ColumnByColumn
from bench_peers.peer import job_threads


@dataclass
class GpBoost(ColumnByColumn):
    """GPBoost's Vecchia process (Sigrist 2022), with its own defaults for large data.

    It has a Matern covariance, a nugget and a constant mean, fitted by maximum likelihood.

    Parameters
    ----------
    smoothness : float
        The Matern kernel's. 0.5 is the exponential kernel, and larger is smoother.
    neighbours : int
        The stars on which each is conditioned. A prediction takes twice as many.
    anisotropic : bool
        Whether x and y each get a range of their own.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.
    """

    about = credit.GPBOOST

    package = "gpboost"
    smoothness: float = 1.5
    neighbours: int = 20
    anisotropic: bool = False
    clip: float = 0.0

    search_space: ClassVar = {"smoothness": [0.5, 1.5, 2.5], "anisotropic": [False, True]}

    def predict_std(self, positions: Array) -> Array:
        """The scatter of a new star about the prediction.

        Parameters
        ----------
        positions : (m, 2) array
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) array
            Standard deviations.
        """
        return self._evaluate(positions).std.copy()

    def _fit(self, positions: Array, values: Array, errors: Array | None) -> Any:
        import gpboost

        # It shuffles the stars with a fixed seed, so they are first put in a fixed order.
        order = np.lexsort((values, *positions.T))
        model = gpboost.GPModel(
            gp_coords=positions[order],
            cov_function="matern_ard" if self.anisotropic else "matern",
            cov_fct_shape=self.smoothness,
            gp_approx="vecchia",
            num_neighbors=min(self.neighbours, len(values) - 1),
            num_parallel_threads=job_threads(),
        )
        return model.fit(values[order], X=np.ones((len(values), 1)))

    def _predict(self, model: Any, positions: Array) -> tuple[Array, Array]:
        constant = np.ones((len(positions), 1))
        found = model.predict(gp_coords_pred=positions, X_pred=constant, predict_var=True)
        return found["mu"], np.sqrt(found["var"])
