"""What every built-in interpolator does before and after its own mathematics."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

import bench
from bench import Array, InputError
from bench_interpolators.outliers import gross_outliers

Model = Callable[[Array], tuple[Array, Array | None]]
"""From (m, 2) positions to (m, k) values, and their variances if it knows them."""
_Frame = Callable[[Array], Array]
"""From the user's (m, 2) positions to those that a `Model` takes."""
_COLLINEAR = 1e-3
"""Stars whose spread across a line is below this share of that along it lie on the line."""


class DistinctStars(NamedTuple):
    """The distinct positions, the mean values at each, and the number of stars there."""

    positions: Array
    values: Array
    counts: Array


@dataclass(frozen=True)
class CentredStars:
    """Finite stars about the origin, sorted by position so that their given order cannot matter.

    Parameters
    ----------
    positions : (n, 2) array
        In the user's units.
    values : (n, k) array
        One column for each measured quantity.
    errors : (n, k) array or None
        Positive standard errors of the values, if there are any.
    """

    positions: Array
    values: Array
    errors: Array | None

    def merged(self) -> DistinctStars:
        """The stars, with those that share a position averaged."""
        has_moved = np.diff(self.positions, axis=0).any(axis=1)
        starts = np.flatnonzero(np.r_[True, has_moved])
        counts = np.diff(starts, append=len(self.positions))
        totals = np.add.reduceat(self.values, starts)
        return DistinctStars(self.positions[starts], totals / counts[:, None], counts)


class _Part(NamedTuple):
    """The fit of those columns that are usable at the same stars."""

    columns: Array
    frame: _Frame
    model: Model


class _Prediction(NamedTuple):
    positions: Array
    values: Array
    std: Array


class Interpolator(ABC):
    """Checks the input, drops missing values, and centres the stars for `_model`."""

    clip: float = 0.0
    # The state of the fit. It has its defaults here, as each subclass's `__init__` is generated.
    _parts: list[_Part] | None = None
    _star_shape: tuple[int, ...] = ()
    """Of one star's values: (k,), or () for a single column that was given flat."""
    _last: _Prediction | None = None

    def fit(self, positions: ArrayLike, values: ArrayLike, errors: ArrayLike | None = None) -> Self:
        """Fit the values that were measured at the stars.

        A value is dropped, with a `DataWarning`, if it, its position or its error is not finite,
        or if its error is 0. The star's other values are still used.

        Parameters
        ----------
        positions : (n, 2) array_like
            x and y, in any one unit.
        values : (n, k) or (n,) array_like
            One column for each measured quantity.
        errors : array_like, optional
            The standard errors of the values, in their shape. By default all are equal. `Idw`,
            `Rbf` and `Kriging` do not weight by them.

        Returns
        -------
        self
            Ready for `predict`.

        Raises
        ------
        InputError
            If the shapes disagree, an error is negative, or a column does not have usable values
            at two different positions.
        """
        # A fit that is refused must leave nothing to predict from, not even an earlier fit.
        self._parts = None
        self._last = None
        xy = _checked_positions(positions)
        given = _checked_values(values, len(xy))
        table = given.reshape(len(xy), -1)
        sigmas = None
        if errors is not None:
            sigmas = _checked_errors(errors, given.shape).reshape(table.shape)
        table = _without_unusable(xy, table, sigmas)
        table[gross_outliers(xy, table, self.clip)] = np.nan

        parts = []
        for rows, columns in bench.column_groups(table):
            if not len(rows):
                raise InputError(f"column {columns[0]} of the values has no usable entry")
            cells = np.ix_(rows, columns)
            own_sigmas = None if sigmas is None else sigmas[cells]
            frame, stars = _centred(xy[rows], table[cells], own_sigmas)
            parts.append(_Part(columns, frame, self._model(stars)))
        self._parts = parts
        self._star_shape = given.shape[1:]
        return self

    def predict(self, positions: ArrayLike) -> Array:
        """Interpolate the fitted values to other positions.

        Parameters
        ----------
        positions : (m, 2) array_like
            x and y, in the units of the stars' positions.

        Returns
        -------
        (m, k) or (m,) array
            The values, with the columns that `fit` was given.

        Raises
        ------
        InputError
            Before `fit`, or if the positions are not finite or of another shape.
        """
        return self._evaluate(positions).values.copy()

    @abstractmethod
    def _model(self, stars: CentredStars) -> Model:
        """The method's own fit."""

    def _evaluate(self, positions: ArrayLike) -> _Prediction:
        """Values and standard deviations. The last are kept, as both come from one solution."""
        if self._parts is None:
            raise InputError("call fit before predict")
        xy = _checked_positions(positions)
        if not np.isfinite(xy).all():
            raise InputError("the positions to predict at must be finite")
        if self._last is None or not np.array_equal(self._last.positions, xy):
            self._last = _predict(self._parts, xy, self._star_shape)
        return self._last


def require(condition: bool, message: str) -> None:
    """Refuse a parameter's value."""
    if not condition:
        raise InputError(message)


def _checked_positions(positions: ArrayLike) -> Array:
    xy = bench.as_floats(positions, "positions")
    if xy.ndim != 2 or xy.shape[1] != 2:
        raise InputError(f"positions must have shape (n, 2), not {xy.shape}")
    return xy


def _checked_values(values: ArrayLike, count: int) -> Array:
    given = bench.as_floats(values, "values")
    if given.ndim not in (1, 2) or len(given) != count:
        raise InputError(f"there are {count} positions, but values has shape {given.shape}")
    if not given.size:
        raise InputError("there are no stars to interpolate")
    return given


def _checked_errors(errors: ArrayLike, shape: tuple[int, ...]) -> Array:
    sigmas = bench.as_floats(errors, "errors")
    if sigmas.shape != shape:
        raise InputError(f"errors has shape {sigmas.shape}, but values has {shape}")
    if (sigmas < 0).any():
        raise InputError("errors must not be negative")
    return sigmas


def _without_unusable(xy: Array, table: Array, sigmas: Array | None) -> Array:
    """The table with NaN for each value that cannot be used, and a warning if there is any."""
    has_position = np.isfinite(xy).all(axis=1, keepdims=True)
    usable = np.isfinite(table) & has_position
    if sigmas is not None:
        usable &= np.isfinite(sigmas) & (sigmas > 0)
    dropped = np.count_nonzero(~usable)
    if dropped:
        bench.warn(f"dropped {dropped} values that are missing, or lack a position or error")
    return np.where(usable, table, np.nan)


def _centred(xy: Array, table: Array, sigmas: Array | None) -> tuple[_Frame, CentredStars]:
    """The stars' own frame, and the stars in it."""
    # Sorted first, with ties broken by a value, so that not even rounding depends on the order.
    x, y = xy.T
    by_position = np.lexsort((table[:, 0], x, y))
    frame = _frame(xy[by_position])
    placed = frame(xy[by_position])

    # Projection onto a line can change the order.
    by_place = np.lexsort(placed.T)
    order = by_position[by_place]
    errors = None if sigmas is None else sigmas[order]
    return frame, CentredStars(placed[by_place], table[order], errors)


def _frame(xy: Array) -> _Frame:
    """The shift that centres the stars; for stars on one line, the projection onto it."""
    if len(xy) == 1:
        raise InputError("there is only one star")
    if not np.ptp(xy, axis=0).any():
        raise InputError(f"all {len(xy)} stars are at one point")
    centre = (xy.min(axis=0) + xy.max(axis=0)) / 2
    variances, axes = np.linalg.eigh(np.cov((xy - centre).T))
    minor_variance, major_variance = variances
    if minor_variance > _COLLINEAR**2 * major_variance:
        return lambda points: points - centre

    # Such stars say nothing about the field across their line, so it is taken to be constant there.
    _, major_axis = axes.T
    onto_line = np.column_stack([major_axis, np.zeros(2)])
    return lambda points: (points - centre) @ onto_line


def _predict(parts: list[_Part], xy: Array, star_shape: tuple[int, ...]) -> _Prediction:
    """Gather the parts' predictions. A model that knows no variance leaves it at 0."""
    shape = (len(xy), *star_shape)
    if not len(xy):
        return _Prediction(xy.copy(), np.zeros(shape), np.zeros(shape))

    values = np.zeros(shape).reshape(len(xy), -1)
    variances = np.zeros_like(values)
    # In the stars' own order, so that one position's neighbours are in cache for the next.
    rows = np.argsort(xy[:, 1])
    for part in parts:
        own_values, own_variances = part.model(part.frame(xy[rows]))
        cells = np.ix_(rows, part.columns)
        values[cells] = own_values
        if own_variances is not None:
            variances[cells] = np.maximum(own_variances, 0.0)
    return _Prediction(xy.copy(), values.reshape(shape), np.sqrt(variances).reshape(shape))
