"""The track's problem and truths, and how an interpolator is called."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.tracks.answers import Answer, Slot, validated

PSF_COLUMNS = ("e1", "e2", "fwhm")


@dataclass(frozen=True)
class StarField:
    """Values known at stars, and the positions at which they are wanted."""

    positions: Array
    """(n, 2), in a plane."""
    values: Array
    """(n, k). NaN marks a missing value, which a method is never shown."""
    asked: Array
    """(m, 2)."""
    errors: Array | None = None
    """(n, k) standard deviations."""
    columns: tuple[str, ...] = PSF_COLUMNS
    unit: str = "pixel"
    """Of the positions."""


@dataclass(frozen=True)
class PsfTruth:
    """The true PSF at the asked positions, and the constants of `sigma2_sys`."""

    values: Array
    """(m, 3): e1, e2 and FWHM, with |e| = (1 - q) / (1 + q). A fourth column is a Moffat's beta."""
    polarisability: float = 1.84
    galaxy_to_psf_size: float = 1.5
    galaxy_distortion_variance: float = 0.16
    observed: Array | None = None
    """The values with an ordinary star's noise, if stars have any: what `predict_std` is about."""
    exact_stars: Array | None = None
    """The true values at the stars, if the problem's were fitted to images. Predictions are then
    drawn as images too, and scored by their second moments."""


@dataclass(frozen=True)
class HeldOutStars:
    """The truth of a cross-validation: measured values at the asked positions."""

    values: Array
    """(m, k); NaN where missing or set aside."""
    scatter: Array
    """(k,): each column's robust spread, the unit in which columns are combined."""


def slots(problem: StarField) -> dict[str, Slot]:
    return _slots_of_shape((len(problem.asked), len(problem.columns)))


def _slots_of_shape(shape: tuple[int, int]) -> dict[str, Slot]:
    return {"values": Slot(shape), "std": Slot(shape, required=False, signed=False)}


def solve(method: Any, problem: StarField) -> Answer:
    """Fit and predict, once for each set of columns that is missing at the same stars."""
    groups = column_groups(problem.values)
    parts = []
    for rows, columns in groups:
        fitted = copy.deepcopy(method) if groups[1:] else method
        cells = np.ix_(rows, columns)
        errors = [] if problem.errors is None else [problem.errors[cells]]
        fitted.fit(problem.positions[rows], problem.values[cells], *errors)
        part = {"values": fitted.predict(problem.asked.copy())}
        if hasattr(fitted, "predict_std"):
            part["std"] = fitted.predict_std(problem.asked.copy())
        parts.append(validated(part, _slots_of_shape((len(problem.asked), len(columns)))))
    order = np.argsort(np.concatenate([columns for _, columns in groups]))
    return {name: np.hstack([part[name] for part in parts])[:, order] for name in parts[0]}


def column_groups(values: Array) -> list[tuple[Array, Array]]:
    """(rows, columns) index pairs that cover the finite values, with as few pairs as can be."""
    finite = np.isfinite(values)
    groups: dict[bytes, list[int]] = {}
    for column, present in enumerate(finite.T):
        groups.setdefault(present.tobytes(), []).append(column)
    return [(np.flatnonzero(finite[:, same[0]]), np.array(same)) for same in groups.values()]
