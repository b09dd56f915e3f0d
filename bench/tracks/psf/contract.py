"""The track's problem and truths, and how an interpolator is called."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import Skip
from bench.science.psf.covariates import Effects
from bench.tracks.answers import Answer, Slot, validated

PSF_COLUMNS = ("e1", "e2", "fwhm")
MOFFAT_COLUMNS = (*PSF_COLUMNS, "beta")


@dataclass(frozen=True)
class StarField:
    """Values known at stars, and the positions at which they are wanted.

    Parameters
    ----------
    positions : ndarray, shape (n, 2)
        The stars' x and y, in a plane.
    values : ndarray, shape (n, k)
        What was measured at each star. NaN marks a missing value, which a method is never shown.
    asked : ndarray, shape (m, 2)
        Where values are wanted, in the unit of `positions`.
    errors : ndarray, shape (n, k), optional
        The standard deviations of the values.
    columns : tuple of str
        The names of the k columns.
    unit : str
        The unit of the positions, for the axes of figures.
    covariates : ndarray, shape (n, c), optional
        The stars' own properties, such as brightness or colour. Their effect is taken out of the
        values before a method sees them, and put into its predictions.
    asked_covariates : ndarray, shape (m, c), optional
        The same at the asked positions. Where they are NaN or None, it is for an average star.
    """

    positions: Array
    values: Array
    asked: Array
    errors: Array | None = None
    columns: tuple[str, ...] = PSF_COLUMNS
    unit: str = "pixel"
    covariates: Array | None = None
    asked_covariates: Array | None = None


@dataclass(frozen=True)
class PsfTruth:
    """The true PSF at the asked positions, and the constants of `sigma2_sys`.

    With the distortion chi = 2e / (1 + |e|^2), and after Paulin-Henriksson et al. (2008)::

        sigma2_sys = [mean|d chi|^2 + (galaxy_distortion_variance + mean|chi|^2) E_R2^2]
                     / (polarisability^2 galaxy_to_psf_size^4)

    Parameters
    ----------
    values : ndarray, shape (m, 3) or (m, 4)
        e1, e2 and the FWHM in pixels, with |e| = (1 - q) / (1 + q) for an axis ratio q. A fourth
        column is a Moffat profile's beta.
    polarisability : float
        How strongly a galaxy's distortion responds to shear.
    galaxy_to_psf_size : float
        A galaxy's radius over the PSF's.
    galaxy_distortion_variance : float
        The mean of |chi|^2 over galaxies.
    observed : ndarray, shape (m, 3), optional
        The values with an ordinary star's noise, if stars have any. A method's `predict_std` is
        judged against these.
    exact_stars : ndarray, shape (n, 3) or (n, 4), optional
        The true values at the stars, if the problem's were fitted to images. Predictions are then
        drawn as images too, and scored by their second moments.
    """

    values: Array
    polarisability: float = 1.84
    galaxy_to_psf_size: float = 1.5
    galaxy_distortion_variance: float = 0.16
    observed: Array | None = None
    exact_stars: Array | None = None


@dataclass(frozen=True)
class HeldOutStars:
    """The truth of a cross-validation: measured values at the asked positions.

    Parameters
    ----------
    values : ndarray, shape (m, k)
        The held-out stars' values; NaN where one is missing or set aside.
    scatter : ndarray, shape (k,)
        Each column's robust spread, the unit in which the columns' errors are combined.
    """

    values: Array
    scatter: Array


def slots(problem: StarField) -> dict[str, Slot]:
    """An answer holds the values, and perhaps their standard deviations."""
    return _slots(len(problem.asked), len(problem.columns))


def solve(method: Any, problem: StarField) -> Answer:
    """Fit and predict, once for each set of columns that is missing at the same stars."""
    if problem.covariates is not None:
        return _solve_without_covariates(method, problem, problem.covariates)
    if hasattr(method, "answer_whole_field"):
        # A program is handed the field as a challenge's entrant is, with its columns' names.
        return method.answer_whole_field(problem)
    if not hasattr(method, "predict"):
        raise Skip("it models star images, and these stars are a table")
    groups = column_groups(problem.values)
    parts = []
    for rows, columns in groups:
        own_method = method if len(groups) == 1 else copy.deepcopy(method)
        parts.append(_solve_columns(own_method, problem, rows, columns))
    order = np.argsort(np.concatenate([columns for _, columns in groups]))
    return {name: np.hstack([part[name] for part in parts])[:, order] for name in parts[0]}


def column_groups(values: Array) -> list[tuple[Array, Array]]:
    """Group the columns of a table by the rows in which they have a value.

    A method that takes no NaN can then handle each group in one go.

    Parameters
    ----------
    values : ndarray, shape (n, k)
        Anything that is not finite counts as missing.

    Returns
    -------
    list of (ndarray, ndarray)
        The row and column indices of each group. Together they cover every finite value.

    Examples
    --------
    >>> column_groups(np.array([[1, 2, 3], [4, np.nan, 6]]))
    [(array([0, 1]), array([0, 2])), (array([0]), array([1]))]
    """
    finite = np.isfinite(values)
    by_pattern: dict[bytes, list[int]] = {}
    for column, present in enumerate(finite.T):
        by_pattern.setdefault(present.tobytes(), []).append(column)
    groups = []
    for columns in by_pattern.values():
        rows = np.flatnonzero(finite[:, columns[0]])
        groups.append((rows, np.array(columns)))
    return groups


def _solve_without_covariates(method: Any, problem: StarField, covariates: Array) -> Answer:
    effects = Effects.fitted(problem.positions, problem.values, covariates)
    values = problem.values - effects.at(covariates)
    answer = solve(method, replace(problem, values=values, covariates=None, asked_covariates=None))
    if problem.asked_covariates is None:
        return answer
    answer = answer | {"values": answer["values"] + effects.at(problem.asked_covariates)}
    if answer.get("std") is None:
        return answer
    return answer | {"std": np.hypot(answer["std"], effects.errors_at(problem.asked_covariates))}


def _solve_columns(method: Any, problem: StarField, rows: Array, columns: Array) -> Answer:
    cells = np.ix_(rows, columns)
    if problem.errors is None:
        method.fit(problem.positions[rows], problem.values[cells])
    else:
        method.fit(problem.positions[rows], problem.values[cells], problem.errors[cells])
    answer = {"values": method.predict(problem.asked.copy())}
    if hasattr(method, "predict_std"):
        answer["std"] = method.predict_std(problem.asked.copy())
    return validated(answer, _slots(len(problem.asked), len(columns)))


def _slots(asked: int, columns: int) -> dict[str, Slot]:
    shape = (asked, columns)
    return {"values": Slot(shape), "std": Slot(shape, required=False, signed=False)}
