"""A star field and its truth as FITS tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.core.arrays import Array
from bench.io.reader import read_table
from bench.io.table import InputTable
from bench.tracks.psf.contract import MOFFAT_COLUMNS, HeldOutStars, PsfTruth, StarField


def problem_hdus(problem: StarField) -> list[fits.BinTableHDU]:
    """The tables `STARS` and `ASKED`."""
    values = dict(zip(problem.columns, problem.values.T, strict=True))
    if problem.errors is not None:
        for name, errors in zip(problem.columns, problem.errors.T, strict=True):
            values[f"{name}_err"] = errors
    stars = _table("STARS", problem.positions, problem.unit, values)
    stars.header["NVALUES"] = len(problem.columns), "value columns after x and y"
    return [stars, _table("ASKED", problem.asked, problem.unit, {})]


def read_problem(path: Path) -> StarField:
    """The inverse of `problem_hdus`."""
    stars = read_table(f"{path}[STARS]")
    asked = read_table(f"{path}[ASKED]")
    _, _, *names = stars.names
    value_names = names[: stars.keywords["NVALUES"]]
    error_names = names[len(value_names) :]
    return StarField(
        positions=_columns(stars, "xy"),
        values=_columns(stars, value_names),
        asked=_columns(asked, "xy"),
        errors=_columns(stars, error_names) if error_names else None,
        columns=tuple(value_names),
        unit=stars.unit("x"),
    )


def truth_hdus(problem: StarField, truth: PsfTruth | HeldOutStars) -> list[fits.BinTableHDU]:
    """The table `TRUTH`, and `TRUE_STARS` where the stars were fitted to images."""
    names = MOFFAT_COLUMNS if isinstance(truth, PsfTruth) else problem.columns
    values = dict(zip(names, truth.values.T, strict=False))
    hdus = [_table("TRUTH", problem.asked, problem.unit, values)]
    if isinstance(truth, PsfTruth) and truth.exact_stars is not None:
        exact = dict(zip(names, truth.exact_stars.T, strict=False))
        hdus.append(_table("TRUE_STARS", problem.positions, problem.unit, exact))
    return hdus


def _columns(table: InputTable, names: Sequence[str]) -> Array:
    return np.column_stack([table.raw(name) for name in names]).astype(float)


def _table(name: str, positions: Array, unit: str, values: dict[str, Array]) -> fits.BinTableHDU:
    columns = [fits.Column(axis, "D", unit, array=positions[:, i]) for i, axis in enumerate("xy")]
    columns += [fits.Column(key, "D", array=array) for key, array in values.items()]
    return fits.BinTableHDU.from_columns(columns, name=name)
