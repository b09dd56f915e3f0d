"""Other people's interpolators, each set up as its own documentation advises."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import scipy

import bench
from bench import Array
from bench_peers import credit
from bench_peers.columnwise import ColumnByColumn
from bench_peers.peer import Peer

_MOST_DENSE_STARS = 6000
_CLOSE_PAIR_QUANTILE = 0.25
_LEAST_NOISE = 1e-6
"""In standard deviations of the column; keeps a covariance matrix invertible."""


@dataclass
class ScipyRbf(Peer):
    """SciPy's RBFInterpolator on the nearest stars.

    Parameters
    ----------
    kernel : str
        The radial function, by SciPy's name for it.
    neighbours : int
        The number of nearest stars from which each position is predicted.
    smoothing : float
        Added to the diagonal of the kernel's matrix. With 0 the surface passes through the stars.
    epsilon : float, optional
        The inverse length of the kernel, in the inverse of the positions' units. SciPy needs it
        for any kernel that is not scale-free.
    """

    about = credit.SCIPY

    package = "scipy"

    kernel: str = "thin_plate_spline"
    neighbours: int = 30
    smoothing: float = 0.0
    epsilon: float | None = None

    search_space: ClassVar = {
        "kernel": ["linear", "thin_plate_spline", "cubic"],
        "neighbours": [15, 30, 60],
    }

    def fit(self, positions: Array, values: Array, errors: Array | None = None) -> Self:
        """Fit the values that were measured at the stars.

        Parameters
        ----------
        positions : (n, 2) array
            x and y, in any one unit.
        values : (n, k) array
            One column for each measured quantity.
        errors : (n, k) array, optional
            Not used.

        Returns
        -------
        self
            Ready for `predict`.
        """
        from scipy.interpolate import RBFInterpolator

        self._model = RBFInterpolator(
            positions,
            values,
            neighbors=self.neighbours,
            smoothing=self.smoothing,
            kernel=self.kernel,
            epsilon=self.epsilon,
        )
        return self

    def predict(self, positions: Array) -> Array:
        """Interpolate the fitted values to other positions.

        Parameters
        ----------
        positions : (m, 2) array
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) array
            The values.
        """
        return self._model(positions)


@dataclass
class PyKrige(ColumnByColumn):
    """PyKrige's ordinary kriging in a moving window, with its C back end.

    Parameters
    ----------
    model : str
        The variogram's shape, by PyKrige's name for it.
    neighbours : int
        The number of nearest stars from which each position is predicted.
    lags : int
        The number of bins in the experimental variogram.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.
    """

    about = credit.PYKRIGE

    package = "pykrige"

    model: str = "spherical"
    neighbours: int = 20
    lags: int = 20
    clip: float = 0.0

    search_space: ClassVar = {
        "model": ["spherical", "exponential", "power"],
        "neighbours": [10, 20, 40],
    }

    def predict_std(self, positions: Array) -> Array:
        """The root of the kriging variance.

        Parameters
        ----------
        positions : (m, 2) array
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) array
            In the values' units.
        """
        return self._evaluate(positions).std.copy()

    def _fit(self, positions: Array, values: Array, errors: Array | None) -> Any:
        from pykrige.ok import OrdinaryKriging

        _refuse_too_many(positions)
        x, y = positions.T
        return OrdinaryKriging(x, y, values, self.model, nlags=self.lags, weight=True)

    def _predict(self, model: Any, positions: Array) -> tuple[Array, Array]:
        x, y = positions.T.copy()
        window = min(self.neighbours, len(model.Z))
        mean, variance = model.execute("points", x, y, backend="C", n_closest_points=window)
        return mean, np.sqrt(np.maximum(variance, 0))


@dataclass
class TreeGp(ColumnByColumn):
    """treegp's von Karman process, fitted to the two-point function.

    It does not fit the noise, so without errors that is taken from the closest pairs of stars.

    Parameters
    ----------
    anisotropic : bool
        Whether to fit a stretched kernel to the two-dimensional two-point function.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.
    """

    about = credit.TREEGP

    package = "treegp"

    anisotropic: bool = False
    clip: float = 0.0

    search_space: ClassVar = {"anisotropic": [False, True]}

    def _fit(self, positions: Array, values: Array, errors: Array | None) -> Any:
        import treegp

        _refuse_too_many(positions)
        if errors is None:
            errors = np.full(len(values), _noise_of_close_pairs(positions, values))
        # Lengths are in units of the field's longer side. Each fit starts from half of that.
        if self.anisotropic:
            model = treegp.GPInterpolation(
                kernel="1.0 * AnisotropicVonKarman(scale_length=[0.5, 0.5])",
                optimizer="anisotropic",
                p0=[0.5, 0.0, 0.0],
                nbins=21,
                min_sep=0.0,
                max_sep=0.3,
            )
        else:
            kernel = "1.0 * VonKarman(length_scale=0.5)"
            model = treegp.GPInterpolation(kernel=kernel, optimizer="two-pcf")
        model.initialize(positions, values, y_err=errors)
        model.solve()
        return model

    def _predict(self, model: Any, positions: Array) -> tuple[Array, float]:
        return model.predict(positions), 0.0


@dataclass
class SklearnGp(ColumnByColumn):
    """scikit-learn's Gaussian process: a Matern kernel and white noise, by maximum likelihood.

    Parameters
    ----------
    nu : float
        The smoothness of the Matern kernel. 0.5 is the exponential kernel, and larger is smoother.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.
    """

    about = credit.SCIKIT_LEARN

    package = "sklearn"

    nu: float = 1.5
    clip: float = 0.0

    search_space: ClassVar = {"nu": [0.5, 1.5, 2.5]}

    def predict_std(self, positions: Array) -> Array:
        """The standard deviation of a new star about the prediction, with the fitted noise.

        Parameters
        ----------
        positions : (m, 2) array
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) array
            In the values' units.
        """
        return self._evaluate(positions).std.copy()

    def _fit(self, positions: Array, values: Array, errors: Array | None) -> Any:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        _refuse_too_many(positions)
        # Starting values, in units of the field's longer side and of the column's variance.
        field = kernels.ConstantKernel() * kernels.Matern(length_scale=0.2, nu=self.nu)
        noise = kernels.WhiteKernel(noise_level=0.1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return GaussianProcessRegressor(field + noise).fit(positions, values)

    def _predict(self, model: Any, positions: Array) -> tuple[Array, Array]:
        return model.predict(positions, return_std=True)


def _noise_of_close_pairs(positions: Array, values: Array) -> float:
    """The noise of one star, from pairs so close that the field is about the same at both."""
    distances, indices = scipy.spatial.KDTree(positions).query(positions, 2)
    # Each star is its own nearest.
    _, separations = distances.T
    _, partners = indices.T
    is_close = separations <= np.quantile(separations, _CLOSE_PAIR_QUANTILE)
    differences = values - values[partners]
    return np.sqrt(np.mean(differences[is_close] ** 2) / 2) + _LEAST_NOISE


def _refuse_too_many(positions: Array) -> None:
    if len(positions) > _MOST_DENSE_STARS:
        reason = f"it holds a matrix of all pairs, so it takes {_MOST_DENSE_STARS} stars at most"
        raise bench.Skip(reason)
