"""Columns as files store them, turned into numbers or text."""

import numpy as np

from bench.core.arrays import Array
from bench.io.tables import cells

TEXT_KINDS = "OSU"
_AGREEING_SHARE = 0.9
_AGREEMENT_SIGMAS = 0.01


def without_single_axes(values: Array) -> Array:
    """A column whose cells have no axes of length 1."""
    cell_shape = [length for length in values.shape[1:] if length != 1]
    return values.reshape(len(values), *cell_shape)


def as_numeric(stored: Array, has_points: bool) -> Array:
    """A column in a dtype of real numbers. Raises `ValueError` with the cause."""
    if stored.dtype.kind == "O" and holds_arrays(stored):
        if len({np.shape(cell) for cell in stored}) > 1:
            raise ValueError(
                "its rows hold arrays of different lengths, or none; choose some with `where`"
            )
        stored = np.stack(list(stored))
    if stored.dtype.kind in TEXT_KINDS:
        stored = cells.to_numbers(as_text(stored), has_points)
    if stored.dtype.kind not in "biuf":
        raise ValueError(f"it holds {stored.dtype.name}, not real numbers")
    return stored


def holds_arrays(stored: Array) -> bool:
    """Whether the first cell that is not null is an array of its own."""
    first = next((cell for cell in stored if cell is not None), None)
    return isinstance(first, np.ndarray)


def as_text(stored: Array) -> Array:
    """Every cell as a string, which is empty for a masked one."""
    texts = []
    for cell in stored.ravel().tolist():
        if isinstance(cell, bytes):
            texts.append(cell.decode("latin-1"))
        else:
            texts.append("" if cell is None else str(cell))
    return np.array(texts, dtype=object)


def nearly_equal(first: Array, second: Array) -> bool:
    """Whether most differences are a small share of the scatter."""
    if first.shape != second.shape:
        return False
    both_finite = np.isfinite(first + second)
    if not both_finite.any():
        return False
    differences = np.abs(first - second)[both_finite]
    tolerance = _AGREEMENT_SIGMAS * first[both_finite].std()
    return bool(np.quantile(differences, _AGREEING_SHARE) <= tolerance)
