"""`kriging`: local ordinary and universal kriging."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from bench import Array
from bench_interpolators import polyfit
from bench_interpolators.base import CentredStars, Interpolator, Model, require
from bench_interpolators.box import Box
from bench_interpolators.credit import OURS
from bench_interpolators.local.neighbours import Neighbours
from bench_interpolators.local.system import require_neighbours, solve_local
from bench_interpolators.outliers import require_clip
from bench_interpolators.variogram import MODELS, Lags, Variogram, fit_anisotropy, fit_variogram

_VARIOGRAM_STARS = 600
_FEWEST_VARIOGRAM_NEIGHBOURS = 40
_DRIFT_DEGREES = {0: 0, 1: 1, 2: 2, "linear": 1, "quadratic": 2}


@dataclass
class Kriging(Interpolator):
    """Local kriging with a fitted variogram, and its variance.

    Each column gets the best-fitting of the variogram models, over the lags that a neighbourhood
    spans. Giving `sill` fixes the variogram instead: nugget + sill * shape(h / range) at a
    distance h > 0. Stars that share a position are averaged.

    Parameters
    ----------
    neighbours : int
        The number of nearest stars from which each position is predicted, from 1 to 1000.
    model : {"auto", "nugget", "spherical", "exponential", "gaussian", "power"}
        The variogram's shape. "auto" takes the one that fits each column best.
    drift : {0, 1, 2, "linear", "quadratic"} or bool
        The degree of a local polynomial trend. 0 is ordinary kriging, and True means 1.
    anisotropic : bool
        Whether to fit a stretch of the plane for each column.
    sill : float, optional
        The positive height of a fixed variogram above its nugget, in the values' units squared.
        It needs a `model`. By default the variogram is fitted.
    range : float, optional
        The length of a fixed variogram, in the positions' units. The models "power" and "nugget"
        need none, and take 1.
    nugget : float, optional
        The jump of a fixed variogram at h = 0, in the values' units squared. By default 0.
    exponent : float, optional
        Of a fixed "power" model, between 0 and 2. By default 1.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.

    Notes
    -----
    With u = h / range the shapes are 1.5 u - 0.5 u^3 up to u = 1 and then 1 (spherical),
    1 - exp(-u) (exponential), 1 - exp(-u^2) (gaussian), u^exponent (power) and 0 (nugget).

    References
    ----------
    Gentile, Courbin & Meylan (2013), A&A 549, A1, Table 7.
    """

    about = OURS | {"paper": "Gentile, Courbin & Meylan (2013), A&A 549, A1"}

    neighbours: int = 20
    model: Literal["auto", "nugget", "spherical", "exponential", "gaussian", "power"] = "auto"
    drift: int | bool | Literal["linear", "quadratic"] = 0
    anisotropic: bool = False
    sill: float | None = None
    range: float | None = None
    nugget: float | None = None
    exponent: float | None = None
    clip: float = 0.0

    search_space: ClassVar = {
        "neighbours": [10, 20, 40],
        "drift": [0, 1],
        "anisotropic": [False, True],
    }

    def __post_init__(self) -> None:
        require_neighbours(self.neighbours)
        require(self.model in ("auto", *MODELS), f"model must be auto or one of {MODELS}")
        require(self.drift in tuple(_DRIFT_DEGREES), "drift must be 0, 1 or 2")
        if self.sill is None:
            free = self.range is None and self.nugget is None and self.exponent is None
            require(free, "range, nugget and exponent fix the variogram, and so need a sill too")
            return
        require(self.model != "auto", "a fixed sill needs a model")
        require(self.sill > 0 and (self.nugget or 0) >= 0, "sill must be > 0 and nugget >= 0")
        ranged = self.model in ("power", "nugget") if self.range is None else self.range > 0
        require(ranged, "a fixed sill needs a positive range")
        require(self.exponent is None or 0 < self.exponent < 2, "exponent must be between 0 and 2")
        require_clip(self.clip)

    def predict_std(self, positions: ArrayLike) -> Array:
        """The root of the kriging variance, which includes the nugget away from the stars.

        Parameters
        ----------
        positions : (m, 2) array_like
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) or (m,) array
            In the values' units, and 0 exactly at a star.

        Raises
        ------
        InputError
            Before `fit`, or if the positions are not finite or of another shape.
        """
        return self._evaluate(positions).std.copy()

    def _model(self, stars: CentredStars) -> Model:
        positions, values, counts = stars.merged()
        degree = _DRIFT_DEGREES[self.drift]
        planes = self._planes(Neighbours(positions), values, degree)

        def predict(targets: Array) -> tuple[Array, Array]:
            means = np.empty((len(targets), values.shape[1]))
            variances = np.empty_like(means)
            for plane in planes:
                placed = targets if plane.stretch is None else targets @ plane.stretch
                for rows, distances, near in plane.search.batches(placed, self.neighbours):
                    batch = _Batch(plane.search.positions, counts, placed[rows], distances, near)
                    for column, variogram in plane.variograms.items():
                        kriged = batch.krige(values[:, column], variogram, degree)
                        means[rows, column], variances[rows, column] = kriged
            return means, variances

        return predict

    def _planes(self, search: Neighbours, values: Array, degree: int) -> list["_Plane"]:
        """One plane for all columns, or with `anisotropic` one for each."""
        fixed = self._fixed_variogram()
        if fixed and not self.anisotropic:
            return [_Plane(None, search, dict.fromkeys(range(values.shape[1]), fixed))]

        # Two stars of one neighbourhood lie farther apart than either does from its target.
        reach = max(_FEWEST_VARIOGRAM_NEIGHBOURS, 2 * self.neighbours)
        anchors, distances, near = search.of_some_stars(_VARIOGRAM_STARS, reach)
        positions = search.positions
        residuals = _without_drift(positions, values, degree)
        root_differences = [np.sqrt(np.abs(_changes(r, anchors, near))) for r in residuals.T]

        if not self.anisotropic:
            lags = Lags.of(distances.ravel())
            variograms = [self._fitted_variogram(lags, roots) for roots in root_differences]
            return [_Plane(None, search, dict(enumerate(variograms)))]

        offsets = _changes(positions, anchors, near)
        planes = []
        for column, roots in enumerate(root_differences):
            stretch = fit_anisotropy(offsets, roots)
            variogram = fixed or self._fitted_variogram(Lags.stretched(offsets, stretch), roots)
            planes.append(_Plane(stretch, Neighbours(positions @ stretch), {column: variogram}))
        return planes

    def _fixed_variogram(self) -> Variogram | None:
        if self.sill is None:
            return None
        return Variogram(
            model=self.model,
            nugget=self.nugget or 0.0,
            sill=self.sill,
            range=self.range or 1.0,
            exponent=self.exponent or 1.0,
        )

    def _fitted_variogram(self, lags: Lags, root_differences: Array) -> Variogram:
        models = MODELS if self.model == "auto" else (self.model,)
        return fit_variogram(lags, lags.semivariances(root_differences), models)


@dataclass(frozen=True)
class _Plane:
    """A stretch of the plane, if any, the stars there, and the variograms of its columns."""

    stretch: Array | None
    search: Neighbours
    variograms: dict[int, Variogram]


@dataclass(frozen=True)
class _Batch:
    """The stars and how many share each position; some targets and their nearest stars."""

    positions: Array
    counts: Array
    targets: Array
    distances: Array
    near: Array

    def krige(self, values: Array, variogram: Variogram, degree: int) -> tuple[Array, Array]:
        """One column's predictions and variances at the targets."""
        # Without a sill the weights are the same for any nugget, and a constant column has a nugget
        # of 0. So that system is solved for a nugget of 1, and its variance scaled afterwards.
        nugget = variogram.nugget if variogram.sill else 1
        means, variances = solve_local(
            self.positions,
            values[:, None],
            nugget / self.counts,
            targets=self.targets,
            neighbours=self.near,
            function=variogram.radial(),
            degree=degree,
        )
        if not variogram.sill:
            variances *= variogram.nugget

        # Kriging is exact at a star, whatever the nugget.
        nearest = self.near[:, 0]
        on_star = self.distances[:, 0] == 0
        means = np.where(on_star, values[nearest], means.ravel())
        variances = np.where(on_star, 0, variances + variogram.nugget)
        return means, variances


def _without_drift(positions: Array, values: Array, degree: int) -> Array:
    """The values less one polynomial over the whole field, if the stars can determine it."""
    if degree == 0:
        return values
    box = Box(positions)
    if not polyfit.is_determined(box, positions, degree):
        return values
    design = polyfit.terms(box, positions, degree)
    return values - design @ polyfit.least_squares(design, values)


def _changes(quantity: Array, anchors: Array, near: Array) -> Array:
    """How a quantity changes from each anchor to each of its neighbours, with a row a pair."""
    changes = quantity[near] - quantity[anchors, None]
    return changes.reshape(near.size, *quantity.shape[1:])
