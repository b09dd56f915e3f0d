"""The base of the peers that fit one column at a time."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from bench import Array
from bench_peers.peer import Peer


class _Scale(NamedTuple):
    """The origin and the unit in which a quantity is near 1."""

    origin: Array
    unit: Array

    def reduce(self, quantity: Array) -> Array:
        return (quantity - self.origin) / self.unit


class _Prediction(NamedTuple):
    positions: Array
    values: Array
    std: Array


class ColumnByColumn(Peer, ABC):
    """For packages that take one column. Positions and values are brought to a scale near 1."""

    clip: float
    # The state of the fit. It is declared here, as each subclass's `__init__` is generated.
    _position_scale: _Scale
    _value_scale: _Scale
    _models: dict[int, Any]
    _last: _Prediction | None = None

    def fit(self, positions: Array, values: Array, errors: Array | None = None) -> Self:
        """Fit each column that is not constant.

        Parameters
        ----------
        positions : (n, 2) array
            x and y, in any one unit.
        values : (n, k) array
            One column for each measured quantity.
        errors : (n, k) array, optional
            The standard errors of the values. Only `TreeGp` uses them.

        Returns
        -------
        self
            Ready for `predict`.

        Raises
        ------
        Skip
            If there are more than 6000 stars, for the packages that hold a matrix of all pairs.
        """
        # Imported here, so that listing the peers does not load numba.
        from bench_interpolators import gross_outliers

        kept = ~gross_outliers(positions, values, self.clip)
        positions, values = positions[kept], values[kept]
        errors = None if errors is None else errors[kept]
        longer_side = np.ptp(positions, axis=0).max()
        self._position_scale = _Scale(positions.mean(axis=0), longer_side)
        self._value_scale = _Scale(values.mean(axis=0), values.std(axis=0))
        self._models = {}
        self._last = None
        varying = np.flatnonzero(np.ptp(values, axis=0))
        reduced_positions = self._position_scale.reduce(positions)
        for column in varying.tolist():
            level = self._value_scale.origin[column]
            unit = self._value_scale.unit[column]
            reduced_values = (values[:, column] - level) / unit
            reduced_errors = None if errors is None else errors[:, column] / unit
            self._models[column] = self._fit(reduced_positions, reduced_values, reduced_errors)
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
        return self._evaluate(positions).values.copy()

    def _evaluate(self, positions: Array) -> _Prediction:
        """Values and standard deviations; kept, so that asking for both costs one solution."""
        if self._last is not None and np.array_equal(self._last.positions, positions):
            return self._last
        levels, units = self._value_scale
        means = np.zeros((len(positions), len(levels)))
        sigmas = np.zeros_like(means)
        reduced_positions = self._position_scale.reduce(positions)
        for column, model in self._models.items():
            means[:, column], sigmas[:, column] = self._predict(model, reduced_positions)
        self._last = _Prediction(positions.copy(), levels + units * means, units * sigmas)
        return self._last

    @abstractmethod
    def _fit(self, positions: Array, values: Array, errors: Array | None) -> Any:
        """The package's model of one column."""

    @abstractmethod
    def _predict(self, model: Any, positions: Array) -> tuple[Array, Array | float]:
        """That model's values, and their standard deviations or 0."""
