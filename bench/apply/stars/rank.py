"""Choosing a method for a user's stars, by cross-validation."""

import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from bench.apply import advice
from bench.apply.advice import Race, Recommendation, joined
from bench.apply.methods import Method
from bench.apply.stars.read.catalogue import Stars, StarTable, groups_in, read_stars
from bench.apply.stars.read.stamps import holds_pixels
from bench.core import calls
from bench.core.arguments import refuse
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.discovery.registry import discover
from bench.io.memory import each_given, given
from bench.io.sources import InMemory, Source, split_source
from bench.io.tables.library_tables import from_astropy
from bench.io.tables.reader import read_tables
from bench.io.tables.selection import Names
from bench.io.write import outputs, writers
from bench.io.write.user_columns import plain_table
from bench.results.halves import MIN_FIELDS
from bench.results.runs import Run
from bench.run.runner import run_suite
from bench.suites.loading import load_suite

_FOLDS = 10
_FOLDS_OF_AN_EXPOSURE = 4
_CLIPPING = "clip=5"


@consenting
def rank_stars(
    stars: Source | Sequence[Source],
    *,
    by: Names = None,
    scheme: str = "kfold",
    folds: int | None = None,
    clip: float = 5.0,
    methods: Sequence[Method] = (),
    out: str | Path | None = None,
    star_list: Source = None,
    gain: float | None = None,
    mask_bits: int | None = None,
    accept: Accepted = (),
    overwrite: bool = False,
    **options: Any,
) -> Recommendation:
    """Rank interpolators on held-out stars, and say how to apply the winner.

    It is a run like any other, in which each file or group is a dataset, and each fold a field.

    Parameters
    ----------
    stars : Stars, path or table, or a sequence of them
        What `read_stars` gives or takes. Or images or stamps, as `read_star_images` takes them.
        Unless `values` names columns, each method then makes a whole PSF model, and is scored on
        the adaptive moments of star minus model. The run's folder gets a copy of data in memory.
    by : str or sequence of str, optional
        The columns whose groups are each taken alone; `"none"` pools all rows. By default, the
        exposure and the filter, and the chip if positions start again on each.
    scheme : {"kfold", "loo", "jackknife", "blocks"}, optional
        Hold the stars out in `folds` folds, one at a time, in `folds` random halves, or in `folds`
        whole regions, as masks do. Rows that repeat one star are always held out together.
    folds : int, optional
        The number of folds, halvings or regions; at least 2. By default it is 10, but of six or
        more exposures each gives one field, with a quarter of its stars held out.
    clip : float, optional
        A star that lies more than so many robust sigmas, in any column, from the median of its 20
        neighbours is given to the methods but never scored. With 0, all are scored.
    methods : sequence of str, class or instance, optional
        Interpolators. By default, those of the suite `quick`, each also with `clip=5`, which sets
        gross outliers aside.
    out : str or Path, optional
        The run's folder. By default `runs/cv-NAME` after the table's file, or a new one.
    star_list, gain, mask_bits : optional
        For images, as `stars`, `gain` and `mask_bits` of `read_star_images`.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **options
        Those of `read_stars`, and those of `run_suite`, such as `plugins` and `tune`.

    Returns
    -------
    Recommendation
        The winner and the run, which is scored by `MSE`: the mean over the columns of the mean
        squared residual, each column in units of its robust scatter.

    Raises
    ------
    InputError
        If a table is ambiguous or has too few usable stars, or a method or setting is invalid.
    """
    race = Race("psf", read_stars, methods, options)
    listed = groups_in(stars) or stars
    if isinstance(listed, Sequence) and any(isinstance(each, Stars) for each in listed):
        refuse(race.reading | {"by": by}, "stars that are read already")
        listed, race.reading = _as_tables(listed)
        by = "none"
    inputs = each_given(listed, "stars")
    race.reading = {name: _as_text(value) for name, value in race.reading.items()}
    columns = dict.fromkeys(["x", "y", "values", "errors"]) | race.reading | {"by": joined(by)}
    of_images = {"stars": given(star_list, "positions"), "gain": gain, "mask_bits": mask_bits}
    are_images = _are_images(inputs, columns, of_images)
    for table in [each for each in inputs if isinstance(each, InMemory) and not are_images]:
        # So that a mistake is told of the user's table, and before that is copied.
        with warnings.catch_warnings(action="ignore"), calls.within(notes=[]):
            StarTable.open(table, **race.reading)
    race.reading["by"] = columns["by"]
    folder = advice.run_folder(out, "cv", inputs[0])
    sources = [_as_file(source, folder, f"input-{n}") for n, source in enumerate(inputs, start=1)]
    if star_list is not None:
        of_images["stars"] = _as_file(of_images["stars"], folder, "positions")
    holding_out: dict[str, Any] = {
        "scheme": scheme,
        "folds": _FOLDS if folds is None else folds,
        "clip": clip,
    }
    if accepted := ",".join(sorted(calls.current().accepted)):
        holding_out["accept"] = accepted
    if are_images:
        holding_out |= of_images | {"images": True}
    datasets = [file | columns | holding_out for file in _files(sources)]
    subject = split_source(sources[0])[0].name if len(sources) == 1 else f"{len(sources)} files"
    suite = {"title": f"Cross-validation on {subject}", "datasets": datasets}
    if folds is None and scheme == "kfold" and _has_many_exposures(suite):
        one_field = {"folds": _FOLDS_OF_AN_EXPOSURE, "fields": 1}
        suite["datasets"] = [dataset | one_field for dataset in datasets]
    methods = race.methods or _default_methods(are_images)
    run = run_suite(suite, methods=methods, out=folder, **race.options)

    contenders = advice.contenders(run.tracks[0].group("all"))
    method = advice.with_setting(run, contenders[0]) if contenders else None
    source = inputs[0] if isinstance(inputs[0], InMemory) else sources[0]
    if are_images:
        arguments = of_images | {"out": folder / "model.fits"}
        return race.recommend(run, method, ["model", source], arguments)
    file = "interpolated.fits" if _suits_fits(source) else "interpolated.ecsv"
    return race.recommend(
        run, method, ["interpolate", source], {"at": source, "out": folder / file}
    )


def cross_validate(stars: Source | Sequence[Source], *, folds: int = _FOLDS, **options: Any) -> Run:
    """Rank interpolators on held-out stars: `rank_stars`, for its run alone.

    Parameters
    ----------
    stars, folds
        As there.
    **options
        Those of `rank_stars`.

    Returns
    -------
    Run
    """
    return rank_stars(stars, folds=folds, **options).run


def _as_tables(groups: Sequence[Stars]) -> tuple[list[Table], dict[str, Any]]:
    """Stars that are read already as plain tables, and the options that read those."""
    first = groups[0]
    errors = [] if first.errors is None else [f"error {n}" for n in range(len(first.columns))]
    names = ["x", "y", *first.columns, *errors, *first.covariate_columns]
    tables = []
    for stars in groups:
        if not isinstance(stars, Stars) or stars.columns != first.columns:
            raise InputError("give Stars that have the same columns, or else their tables")
        if stars.cutouts:
            raise InputError("to rank PSF models, give the images or stamps themselves")
        calls.current().notes.extend(stars.notes)
        arrays = [stars.positions, stars.values, stars.errors, stars.covariates]
        tables.append(Table(np.hstack([each for each in arrays if each is not None]), names=names))
    reading = {"x": "x", "y": "y", "values": first.columns, "errors": errors or None}
    return tables, reading | {"covariates": first.covariate_columns or None}


def _as_file(source: Source, folder: Path, stem: str) -> str | Path:
    """The workers read files, so data in memory are copied into the run's folder."""
    if not isinstance(source, InMemory):
        return advice.lasting(source, folder)
    copy = folder / f"{stem}.{'fits' if source.hdus or _suits_fits(source) else 'ecsv'}"
    with outputs.holding(folder):
        if source.hdus:
            writers.write_fits(copy, [hdu.copy() for hdu in source.hdus])
        else:
            writers.write_table(copy, plain_table(from_astropy(source.name, source.table)))
    return copy


def _as_text(option: Any) -> str | None:
    """An option for reading, as a suite takes it."""
    if isinstance(option, Collection) and not hasattr(option, "unit"):
        return joined(option)
    return None if option is None else str(option)


def _suits_fits(source: Source) -> bool:
    """Whether a file's names and text, which are handed on, are all ASCII."""
    for table in read_tables(source):
        texts = [table.text(name).ravel() for name in table.names if table.is_text(name)]
        if not all("".join(text).isascii() for text in (table.names, *texts)):
            return False
    return True


def _are_images(sources: list[Source], columns: dict[str, Any], of_images: dict[str, Any]) -> bool:
    """Whether the stars' pixels are to be modelled. Flags for the other kind are refused."""
    kinds = {columns["values"] is None and holds_pixels(source) for source in sources}
    if len(kinds) > 1:
        raise InputError("some of the files hold images and some tables; rank each kind alone")
    (are_images,) = kinds
    misplaced = {name: columns[name] for name in ("x", "y", "errors")} if are_images else of_images
    kind = "images, unless `values` names columns" if are_images else "a table of values"
    refuse(misplaced, kind)
    return are_images


def _files(sources: list[str | Path]) -> list[dict[str, Any]]:
    """The start of each dataset's table. Files of one name are labelled by their whole paths."""
    uses_of_file = Counter(split_source(source)[0].resolve() for source in sources)
    uses_of_label = Counter(map(advice.label_of, sources))
    tables = []
    for source in sources:
        path, part = split_source(source)
        if uses_of_file[path.resolve()] > 1 and not part:
            raise InputError(f"{source} is given twice")
        label = advice.label_of(source)
        if uses_of_label[label] > 1:
            label = advice.without_braces(str(source))
        tables.append({"name": "stars", "label": label, "path": path, "table": part})
    return tables


def _has_many_exposures(suite: dict[str, Any]) -> bool:
    """Whether there are enough files or groups for intervals from one field of each."""
    if len(suite["datasets"]) >= MIN_FIELDS:
        return True
    return len(load_suite(suite, discover(), methods=["idw"]).datasets) >= MIN_FIELDS


def _default_methods(are_images: bool) -> list[str]:
    quick = load_suite("quick", discover())
    plain = [method.label for method in quick.methods if method.entry.track == "psf"]
    if are_images:
        return plain
    return [*plain, *(f"{name}:{_CLIPPING}" for name in plain)]
