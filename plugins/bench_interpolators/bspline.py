"""`bspline`: a penalised tensor-product cubic B-spline (a P-spline)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import linalg, sparse

from bench import Array
from bench_interpolators.base import CentredStars, Interpolator, Model, require
from bench_interpolators.box import Box
from bench_interpolators.credit import OURS
from bench_interpolators.outliers import require_clip

_DEGREE = 3
_STARS_PER_CELL = 10
_MOST_AUTO_SEGMENTS = 30
_MOST_SEGMENTS = 60
_MARGIN = 0.05
"""In half widths of the box: narrow, as a cubic piece soon runs wild beyond its knots."""
_SMOOTHINGS = np.logspace(-5, 5, 61)
_FREEDOM_COST = 1.4
"""Plain GCV now and then picks far too little smoothing. The usual cure is to count each degree of
freedom as this many."""
_RIDGE = 1e-9
"""Fixes the coefficients that neither the stars nor the penalty do."""
_LEAST_MISFIT_SHARE = 1e-14
"""Of the sum of squares. Less is rounding error."""
_TINY_FREEDOM = 1e-9


@dataclass
class BSpline(Interpolator):
    """Cubic smoothing B-spline, its smoothing chosen by generalised cross-validation.

    It minimises the squared residuals, weighted by the errors if there are any, plus `smoothing`
    times the squared second differences of the coefficients.

    Parameters
    ----------
    smoothing : float or "auto"
        The positive weight of the penalty. With "auto" each column takes the value from 1e-5 to
        1e5 that minimises RSS / (n - 1.4 f)^2, for n stars and f effective degrees of freedom.
    segments : int or "auto"
        The number of knot intervals along the field's longer side, from 1 to 60. "auto" gives
        each cell about ten stars, with at most 30 intervals.
    clip : float
        Stars more than so many robust sigmas from their neighbours, in any column, are set aside.
        5 is a good choice, and 0 keeps all.
    """

    about = OURS | {"paper": "Gentile, Courbin & Meylan (2013), A&A 549, A1"}

    smoothing: float | Literal["auto"] = "auto"
    segments: int | Literal["auto"] = "auto"
    clip: float = 0.0

    search_space: ClassVar = {"segments": ["auto", 4, 8, 16, 30]}

    def __post_init__(self) -> None:
        require(self.smoothing == "auto" or self.smoothing > 0, "smoothing must be positive")
        valid_segments = self.segments == "auto" or 1 <= self.segments <= _MOST_SEGMENTS
        require(valid_segments, f"segments must be 1 to {_MOST_SEGMENTS}")
        require_clip(self.clip)

    def _model(self, stars: CentredStars) -> Model:
        box = Box(stars.positions)
        segments = self._segments(box, len(stars.positions))
        design = _basis(box(stars.positions), segments)
        penalty = _penalty(segments + _DEGREE)
        level = stars.values.mean(axis=0)
        values = stars.values - level
        if stars.errors is None:
            coefficients = self._solve(design, penalty, values)
        else:
            coefficients = self._solve_weighted(design, penalty, values, stars.errors)

        def predict(positions: Array) -> tuple[Array, None]:
            splines = _basis(box(positions, margin=_MARGIN), segments)
            return level + splines @ coefficients, None

        return predict

    def _segments(self, box: Box, count: int) -> Array:
        """The number of knot intervals along each axis, for cells that are nearly square."""
        proportions = box.half_widths / box.half_widths.max()
        if self.segments == "auto":
            cells = count / _STARS_PER_CELL
            # However thin the field is, it takes one row of cells.
            aspect = max(proportions.min(), 1 / cells)
            along_longer = min(np.sqrt(cells / aspect), _MOST_AUTO_SEGMENTS)
        else:
            along_longer = self.segments
        return np.maximum(1, np.round(proportions * along_longer)).astype(int)

    def _solve_weighted(
        self, design: sparse.csr_matrix, penalty: Array, values: Array, errors: Array
    ) -> Array:
        """Like `_solve`, a column at a time, with weights whose mean is 1."""
        root_weights = errors**-1 / np.sqrt(np.mean(errors**-2, axis=0))
        coefficients = []
        for scale, column in zip(root_weights.T, values.T, strict=True):
            scaled_design = sparse.diags(scale) @ design
            scaled_values = (scale * column)[:, None]
            coefficients.append(self._solve(scaled_design, penalty, scaled_values))
        return np.hstack(coefficients)

    def _solve(self, design: sparse.csr_matrix, penalty: Array, values: Array) -> Array:
        """The coefficients of each column, at its own best smoothing."""
        # One eigendecomposition makes the fit diagonal for every smoothing at once. Each mode is
        # held in place by the data for a share, and by the penalty for the rest.
        normal = (design.T @ design).toarray()
        ridge = _RIDGE * np.eye(len(normal))
        shares, modes = linalg.eigh(normal, normal + penalty + ridge, check_finite=False)
        shares = np.clip(shares, 0, 1)
        projections = modes.T @ (design.T @ values)

        smoothings = _SMOOTHINGS if self.smoothing == "auto" else np.array([self.smoothing])
        gains = 1 / (shares + smoothings[:, None] * (1 - shares))
        scores = _cross_validation_scores(values, projections, shares, gains)
        # Among equals, as when the stars are too few for any choice, take the smoothest.
        best = len(smoothings) - 1 - scores[::-1].argmin(axis=0)
        return modes @ (gains[best].T * projections)


def _cross_validation_scores(
    values: Array, projections: Array, shares: Array, gains: Array
) -> Array:
    """The GCV score, (smoothings, columns), from each smoothing's gain on each mode."""
    total = (values**2).sum(axis=0)
    explained = (2 * gains - shares * gains**2) @ projections**2
    misfit = np.maximum(total - explained, _LEAST_MISFIT_SHARE * total)
    used_freedom = (_FREEDOM_COST * gains) @ shares
    spare_freedom = np.maximum(len(values) - used_freedom, _TINY_FREEDOM)
    scores = misfit / spare_freedom[:, None] ** 2
    scores[spare_freedom < 1] = np.inf
    return scores


def _basis(unit_positions: Array, segments: Array) -> sparse.csr_matrix:
    """The 16 B-splines on uniform knots that are not zero at each position."""
    count = len(unit_positions)
    x, y = unit_positions.T
    x_segments, y_segments = segments
    x_indices, x_heights = _splines_along(x, x_segments)
    y_indices, y_heights = _splines_along(y, y_segments)

    x_splines, y_splines = segments + _DEGREE
    heights = x_heights[:, :, None] * y_heights[:, None, :]
    columns = x_indices[:, :, None] * y_splines + y_indices[:, None, :]
    row_starts = (_DEGREE + 1) ** 2 * np.arange(count + 1)
    entries = (heights.ravel(), columns.ravel(), row_starts)
    return sparse.csr_matrix(entries, shape=(count, x_splines * y_splines))


def _splines_along(coordinates: Array, segments: int) -> tuple[Array, Array]:
    """The indices and heights, (n, 4), of the splines that reach coordinates from -1 to 1."""
    scaled = (coordinates + 1) / 2 * segments
    cell = np.clip(scaled.astype(int), 0, segments - 1)
    t = scaled - cell
    pieces = [(1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t * t * t]
    indices = cell[:, None] + np.arange(_DEGREE + 1)
    return indices, np.column_stack(pieces) / 6


def _penalty(sizes: Array) -> Array:
    """The thin-plate energy, f_xx^2 + 2 f_xy^2 + f_yy^2, in differences of the coefficients."""
    x_size, y_size = sizes

    def energy(x_order: int, y_order: int) -> Array:
        return np.kron(_squared_differences(x_size, x_order), _squared_differences(y_size, y_order))

    return energy(2, 0) + 2 * energy(1, 1) + energy(0, 2)


def _squared_differences(size: int, order: int) -> Array:
    """The matrix M for which c'M c is the sum of the squared differences of c of this order."""
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences
