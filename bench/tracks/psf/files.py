"""A star field and its truth as FITS tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.core.arrays import Array
from bench.io.reader import read_table
from bench.io.table import InputTable
from bench.science.psf.cutouts import Cutouts
from bench.tracks.psf.contract import MOFFAT_COLUMNS, HeldOutStars, PsfTruth, StarField
from bench.tracks.psf.images import HeldOutImages, StarImages

_OFFSETS = ("dx", "dy")


def problem_hdus(problem: StarField | StarImages) -> list[fits.BinTableHDU]:
    """The tables `STARS` and `ASKED`."""
    if isinstance(problem, StarImages):
        offsets = dict(zip(_OFFSETS, problem.asked_offsets.T, strict=True))
        stars = _cutouts_table("STARS", problem.positions, problem.stars)
        return [stars, _table("ASKED", problem.asked, "pixel", offsets)]
    values = dict(zip(problem.columns, problem.values.T, strict=True))
    if problem.errors is not None:
        for name, errors in zip(problem.columns, problem.errors.T, strict=True):
            values[f"{name}_err"] = errors
    stars = _table("STARS", problem.positions, problem.unit, values)
    stars.header["NVALUES"] = len(problem.columns), "value columns after x and y"
    return [stars, _table("ASKED", problem.asked, problem.unit, {})]


def read_problem(path: Path) -> StarField | StarImages:
    """The inverse of `problem_hdus`."""
    stars = read_table(f"{path}[STARS]")
    asked = read_table(f"{path}[ASKED]")
    if "NVALUES" not in stars.keywords:
        cutouts = Cutouts(
            images=stars.numbers("STAMP"),
            weights=stars.numbers("WEIGHT"),
            offsets=_columns(stars, _OFFSETS),
            fwhm=stars.keywords["FWHM"],
            gain=stars.keywords.get("GAIN"),
        )
        places = _columns(asked, "xy"), _columns(asked, _OFFSETS)
        return StarImages(_columns(stars, "xy"), cutouts, *places)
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


def truth_hdus(
    problem: StarField, truth: PsfTruth | HeldOutStars | HeldOutImages
) -> list[fits.BinTableHDU]:
    """The table `TRUTH`, and `TRUE_STARS` where the stars were fitted to images."""
    if isinstance(truth, HeldOutImages):
        return [_cutouts_table("TRUTH", problem.asked, truth.stars)]
    names = MOFFAT_COLUMNS if isinstance(truth, PsfTruth) else problem.columns
    values = dict(zip(names, truth.values.T, strict=False))
    hdus = [_table("TRUTH", problem.asked, problem.unit, values)]
    if isinstance(truth, PsfTruth) and truth.exact_stars is not None:
        exact = dict(zip(names, truth.exact_stars.T, strict=False))
        hdus.append(_table("TRUE_STARS", problem.positions, problem.unit, exact))
    return hdus


def _cutouts_table(name: str, positions: Array, stars: Cutouts) -> fits.BinTableHDU:
    places = _table(name, positions, "pixel", dict(zip(_OFFSETS, stars.offsets.T, strict=True)))
    pixels, shape = stars.size**2, f"({stars.size},{stars.size})"
    images = fits.Column("STAMP", f"{pixels}E", dim=shape, array=stars.images)
    weights = fits.Column("WEIGHT", f"{pixels}D", dim=shape, array=stars.weights)
    table = fits.BinTableHDU.from_columns([*places.columns, images, weights], name=name)
    table.header["FWHM"] = stars.fwhm, "[pixel] of a typical star"
    if stars.gain:
        table.header["GAIN"] = stars.gain, "electrons for each unit"
    return table


def _columns(table: InputTable, names: Sequence[str]) -> Array:
    return np.column_stack([table.raw(name) for name in names]).astype(float)


def _table(name: str, positions: Array, unit: str, values: dict[str, Array]) -> fits.BinTableHDU:
    columns = [fits.Column(axis, "D", unit, array=positions[:, i]) for i, axis in enumerate("xy")]
    columns += [fits.Column(key, "D", array=array) for key, array in values.items()]
    return fits.BinTableHDU.from_columns(columns, name=name)
