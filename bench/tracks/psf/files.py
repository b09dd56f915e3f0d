"""A star field and its truth as FITS tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from bench.core.arrays import Array
from bench.io.fits_files import open_hdus
from bench.io.tables.reader import read_table
from bench.io.tables.table import InputTable
from bench.science.psf.cutouts import Cutouts
from bench.tracks.psf.contract import MOFFAT_COLUMNS, HeldOutStars, PsfTruth, StarField
from bench.tracks.psf.images import HeldOutImages, StarImages

_OFFSETS = ("dx", "dy")
_CONSTANTS = {
    "POLARIS": "polarisability",
    "GALSIZE": "galaxy_to_psf_size",
    "GALVAR": "galaxy_distortion_variance",
}


def problem_hdus(problem: StarField | StarImages) -> list[fits.BinTableHDU]:
    """The tables `STARS` and `ASKED`."""
    if isinstance(problem, StarImages):
        offsets = dict(zip(_OFFSETS, problem.asked_offsets.T, strict=True))
        stars = _cutouts_table("STARS", problem.positions, problem.stars, problem.covariates)
        columns = offsets | _covariate_columns(problem.asked_covariates)
        return [stars, _table("ASKED", problem.asked, "pixel", columns)]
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
        places = _columns(asked, "xy"), _columns(asked, _OFFSETS)
        return StarImages(
            _columns(stars, "xy"), _cutouts(stars), *places, *map(_covariates, (stars, asked))
        )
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
    """The table `TRUTH`, and such others as that kind of truth has."""
    if isinstance(truth, HeldOutImages):
        return [_cutouts_table("TRUTH", problem.asked, truth.stars), _scatter_table(truth.scatter)]

    def table(name: str, positions: Array, values: Array) -> fits.BinTableHDU:
        names = MOFFAT_COLUMNS if isinstance(truth, PsfTruth) else problem.columns
        return _table(name, positions, problem.unit, dict(zip(names, values.T, strict=False)))

    hdus = [table("TRUTH", problem.asked, truth.values)]
    if isinstance(truth, HeldOutStars):
        return [*hdus, _scatter_table(truth.scatter)]
    hdus[0].header.update({key: getattr(truth, name) for key, name in _CONSTANTS.items()})
    if truth.exact_stars is not None:
        hdus.append(table("TRUE_STARS", problem.positions, truth.exact_stars))
    if truth.observed is not None:
        hdus.append(table("OBSERVED", problem.asked, truth.observed))
    return hdus


def read_truth(path: Path) -> PsfTruth | HeldOutStars | HeldOutImages:
    """The inverse of `truth_hdus`."""
    with open_hdus(path) as numbered:
        names = [hdu.name for number, hdu in numbered.items() if number]
    tables = {name: read_table(f"{path}[{name}]") for name in names}
    truth = tables["TRUTH"]
    scatter = tables["SCATTER"].numbers("scatter") if "SCATTER" in tables else np.ones(3)
    if "STAMP" in truth.names:
        return HeldOutImages(_cutouts(truth), scatter)
    values = {name: _columns(own, own.names[2:]) for name, own in tables.items() if own.names[2:]}
    if "SCATTER" in tables:
        return HeldOutStars(values["TRUTH"], scatter)
    constants = {
        name: truth.keywords[key] for key, name in _CONSTANTS.items() if key in truth.keywords
    }
    return PsfTruth(
        values["TRUTH"],
        observed=values.get("OBSERVED"),
        exact_stars=values.get("TRUE_STARS"),
        **constants,
    )


def _scatter_table(scatter: Array) -> fits.BinTableHDU:
    return fits.BinTableHDU.from_columns(
        [fits.Column("scatter", "D", array=scatter)], name="SCATTER"
    )


def _cutouts(stars: InputTable) -> Cutouts:
    return Cutouts(
        images=stars.numbers("STAMP"),
        weights=stars.numbers("WEIGHT"),
        offsets=_columns(stars, _OFFSETS),
        fwhm=stars.keywords["FWHM"],
        gain=stars.keywords.get("GAIN"),
    )


def _covariate_columns(covariates: Array | None) -> dict[str, Array]:
    if covariates is None:
        return {}
    return {f"covariate{number}": column for number, column in enumerate(covariates.T, start=1)}


def _covariates(table: InputTable) -> Array | None:
    names = table.matching(r"covariate\d+")
    return _columns(table, names) if names else None


def _cutouts_table(
    name: str, positions: Array, stars: Cutouts, covariates: Array | None = None
) -> fits.BinTableHDU:
    offsets = dict(zip(_OFFSETS, stars.offsets.T, strict=True))
    places = _table(name, positions, "pixel", offsets | _covariate_columns(covariates))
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
