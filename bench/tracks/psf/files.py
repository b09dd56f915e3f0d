"""A star field and its truth as FITS tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.core.arrays import Array
from bench.io.reader import read_table
from bench.io.table import InputTable
from bench.tracks.psf.contract import PSF_COLUMNS, HeldOutStars, PsfTruth, StarField


def problem_hdus(problem: StarField) -> list[fits.BinTableHDU]:
    values = dict(zip(problem.columns, problem.values.T, strict=True))
    if problem.errors is not None:
        values |= {f"{c}_err": e for c, e in zip(problem.columns, problem.errors.T, strict=True)}
    stars = _table("STARS", problem.positions, problem.unit, values)
    stars.header["NVALUES"] = len(problem.columns), "value columns after x and y"
    return [stars, _table("ASKED", problem.asked, problem.unit, {})]


def read_problem(path: Path) -> StarField:
    stars, asked = (read_table(f"{path}[{name}]") for name in ("STARS", "ASKED"))

    def columns(table: InputTable, names: Sequence[str]) -> Array:
        return np.column_stack([table.raw(name) for name in names]).astype(float)

    names = tuple(stars.names[2 : 2 + stars.keywords["NVALUES"]])
    errors = columns(stars, rest) if (rest := stars.names[2 + len(names) :]) else None
    return StarField(
        columns(stars, "xy"),
        columns(stars, names),
        columns(asked, "xy"),
        errors,
        names,
        stars.unit("x"),
    )


def truth_hdus(problem: StarField, truth: PsfTruth | HeldOutStars) -> list[fits.BinTableHDU]:
    names = (*PSF_COLUMNS, "beta") if isinstance(truth, PsfTruth) else problem.columns
    values = dict(zip(names, truth.values.T, strict=False))
    hdus = [_table("TRUTH", problem.asked, problem.unit, values)]
    if isinstance(truth, PsfTruth) and truth.exact_stars is not None:
        exact = dict(zip(names, truth.exact_stars.T, strict=False))
        hdus.append(_table("TRUE_STARS", problem.positions, problem.unit, exact))
    return hdus


def _table(name: str, positions: Array, unit: str, values: dict[str, Array]) -> fits.BinTableHDU:
    columns = [fits.Column(axis, "D", unit, array=positions[:, i]) for i, axis in enumerate("xy")]
    columns += [fits.Column(key, "D", array=array) for key, array in values.items()]
    return fits.BinTableHDU.from_columns(columns, name=name)
