"""`rbf`: local interpolation with radial basis functions."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from bench import Array
from bench_interpolators.base import CentredStars, DistinctStars, Interpolator, Model, require
from bench_interpolators.credit import OURS
from bench_interpolators.local import radial
from bench_interpolators.local.neighbours import Neighbours
from bench_interpolators.local.system import NO_POLYNOMIAL, require_neighbours, solve_local
from bench_interpolators.outliers import require_clip


class _Kernel(NamedTuple):
    """A radial shape, and the lowest polynomial degree with which its system has one solution."""

    shape: int
    lowest_degree: int


_KERNELS = {
    "linear": _Kernel(radial.LINEAR, 0),
    "thin_plate_spline": _Kernel(radial.THIN_PLATE, 1),
    "thin_plate": _Kernel(radial.THIN_PLATE, 1),
    "cubic": _Kernel(radial.CUBIC, 1),
    "quintic": _Kernel(radial.QUINTIC, 2),
    "multiquadric": _Kernel(radial.MULTIQUADRIC, 0),
    "inverse_multiquadric": _Kernel(radial.INVERSE_MULTIQUADRIC, NO_POLYNOMIAL),
    "inverse_quadratic": _Kernel(radial.INVERSE_QUADRATIC, NO_POLYNOMIAL),
    "gaussian": _Kernel(radial.GAUSSIAN, NO_POLYNOMIAL),
}
_SCALE_FREE = (radial.LINEAR, radial.THIN_PLATE, radial.CUBIC, radial.QUINTIC)
_HIGHEST_DEGREE = 3
_AUTO_KERNELS = ("linear", "thin_plate_spline", "cubic", "multiquadric")
_TRIAL_STARS = 200
_FEWEST_STARS_TO_CHOOSE = 11
"""With fewer, the leave-one-out errors say little, and the first candidate is taken."""


@dataclass
class Rbf(Interpolator):
    """Radial basis functions through the nearest stars, plus a polynomial.

    The kernels and parameters mean what they do in SciPy's `RBFInterpolator`. Stars that share a
    position are averaged.

    Parameters
    ----------
    kernel : str
        The radial function; see the notes. With "auto" each column takes whichever of "linear",
        "thin_plate_spline", "cubic" and "multiquadric" has the smallest leave-one-out error.
    neighbours : int
        The number of nearest stars from which each position is predicted, from 1 to 1000.
    smoothing : float
        Added to the diagonal of the kernel's matrix. With 0 the surface passes through the stars.
    epsilon : float, optional
        The inverse length of the kernel, in the inverse of the positions' units. By default it is
        one over the median distance to the nearest star; or, as in SciPy, 1 if there is smoothing
        and the kernel is linear, thin-plate, cubic or quintic.
    degree : int, optional
        Of the polynomial, from the kernel's lowest (-1 means none) up to 3. By default it is that
        lowest, but at least 0.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.

    Notes
    -----
    With r the distance times `epsilon`:

    ===============================  ==================  =============
    kernel                           function            lowest degree
    ===============================  ==================  =============
    linear                           -r                  0
    thin_plate_spline or thin_plate  r^2 ln r            1
    cubic                            r^3                 1
    quintic                          -r^5                2
    multiquadric                     -sqrt(1 + r^2)      0
    inverse_multiquadric             1 / sqrt(1 + r^2)   -1
    inverse_quadratic                1 / (1 + r^2)       -1
    gaussian                         exp(-r^2)           -1
    ===============================  ==================  =============
    """

    about = OURS | {"paper": "Gentile, Courbin & Meylan (2013), A&A 549, A1"}

    kernel: Literal[
        "auto",
        "linear",
        "thin_plate_spline",
        "thin_plate",
        "cubic",
        "quintic",
        "multiquadric",
        "inverse_multiquadric",
        "inverse_quadratic",
        "gaussian",
    ] = "auto"
    neighbours: int = 30
    smoothing: float = 0.0
    epsilon: float | None = None
    degree: int | None = None
    clip: float = 0.0

    search_space: ClassVar = [
        {"kernel": ["auto", "linear", "thin_plate_spline"], "neighbours": [15, 30, 60]},
        {"kernel": ["multiquadric"], "smoothing": [0.1, 1, 10, 100], "neighbours": [30, 60]},
    ]

    def __post_init__(self) -> None:
        require(self.kernel in ("auto", *_KERNELS), f"kernel must be auto or one of {[*_KERNELS]}")
        require_neighbours(self.neighbours)
        require(self.smoothing >= 0, "smoothing must not be negative")
        require(self.epsilon is None or self.epsilon > 0, "epsilon must be positive")
        lowest = 0 if self.kernel == "auto" else _KERNELS[self.kernel].lowest_degree
        require(
            self.degree is None or lowest <= self.degree <= _HIGHEST_DEGREE,
            f"degree must be from {lowest} to {_HIGHEST_DEGREE} with kernel={self.kernel}",
        )
        require_clip(self.clip)

    def _model(self, stars: CentredStars) -> Model:
        distinct = stars.merged()
        search = Neighbours(distinct.positions)
        groups = self._choose(distinct, search)

        def predict(targets: Array) -> tuple[Array, None]:
            values = np.empty((len(targets), distinct.values.shape[1]))
            for rows, _, near in search.batches(targets, self.neighbours):
                for group in groups:
                    found = group.basis.interpolate(group.stars, targets[rows], near)
                    values[rows, group.columns] = found
            return values, None

        return predict

    def _choose(self, stars: DistinctStars, search: Neighbours) -> list["_Group"]:
        """The columns, grouped by the basis that suits them best."""
        automatic = self.kernel == "auto"
        trial_neighbours = self.neighbours if automatic else 1
        tried, distances, others = search.of_some_stars(_TRIAL_STARS, trial_neighbours)
        spacing = float(np.median(distances[:, 0]))
        candidates = self._candidates(spacing, diagonal=self.smoothing / stars.counts)

        best = np.zeros(stars.values.shape[1], int)
        if automatic and len(stars.positions) >= _FEWEST_STARS_TO_CHOOSE:
            misfits = []
            for basis in candidates:
                expected = basis.interpolate(stars, stars.positions[tried], others)
                misses = expected - stars.values[tried]
                misfits.append((misses**2).sum(axis=0))
            best = np.argmin(misfits, axis=0)

        groups = []
        for choice in np.unique(best):
            columns = best == choice
            own_values = np.ascontiguousarray(stars.values[:, columns])
            groups.append(_Group(candidates[choice], columns, stars._replace(values=own_values)))
        return groups

    def _candidates(self, spacing: float, diagonal: Array) -> list["_Basis"]:
        """The bases that the parameters allow, for stars this far from their nearest."""
        names = _AUTO_KERNELS if self.kernel == "auto" else (self.kernel,)
        candidates = []
        for name in names:
            shape, lowest_degree = _KERNELS[name]
            degree = max(lowest_degree, 0) if self.degree is None else self.degree
            if degree >= lowest_degree:
                function = radial.Radial(shape, self._length(shape, spacing))
                candidates.append(_Basis(function, degree, diagonal))
        return candidates

    def _length(self, shape: int, spacing: float) -> float:
        if self.epsilon is not None:
            return 1 / self.epsilon
        if self.smoothing and shape in _SCALE_FREE:
            # Smoothing is in the kernel's units, which for these kernels SciPy leaves unscaled.
            return 1.0
        return spacing


@dataclass(frozen=True)
class _Basis:
    """A radial function, the degree of its polynomial, and each star's smoothing."""

    function: radial.Radial
    degree: int
    diagonal: Array

    def interpolate(self, stars: DistinctStars, targets: Array, near: Array) -> Array:
        solution = solve_local(
            stars.positions,
            stars.values,
            self.diagonal,
            targets=targets,
            neighbours=near,
            function=self.function,
            degree=self.degree,
        )
        return solution.predictions


@dataclass(frozen=True)
class _Group:
    """A basis, the mask of the columns that take it, and the stars with only those columns."""

    basis: _Basis
    columns: Array
    stars: DistinctStars
