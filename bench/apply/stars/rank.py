"""Choosing a method for a user's stars, by cross-validation."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench.apply import advice
from bench.apply.advice import Recommendation, joined
from bench.apply.stars.read.stamps import holds_pixels
from bench.core import calls
from bench.core.consent import Accepted, consenting
from bench.core.errors import InputError
from bench.discovery.registry import discover
from bench.io.sources import split_source
from bench.io.tables.reader import read_tables
from bench.io.tables.selection import Names
from bench.results.halves import MIN_FIELDS
from bench.results.runs import Run
from bench.run.runner import run_suite
from bench.suites.loading import load_suite

_FOLDS = 10
_FOLDS_OF_AN_EXPOSURE = 4
_CLIPPING = "clip=5"


@consenting
def rank_stars(
    stars: str | Path | Sequence[str | Path],
    *,
    x: str | None = None,
    y: str | None = None,
    values: Names = None,
    errors: Names = None,
    where: str | None = None,
    unit: str | None = None,
    by: Names = None,
    scheme: str = "kfold",
    folds: int | None = None,
    clip: float = 5.0,
    methods: Sequence[str] = (),
    out: str | Path | None = None,
    covariates: Names = None,
    star_list: str | Path | None = None,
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
    stars : str or Path, or a sequence of them
        Tables of stars in any format; `"file.fits[2]"` chooses among several in a file. Or images
        or stamps, as `model_psf` takes them. Unless `values` names columns, each method then makes
        a whole PSF model, and is scored on the adaptive moments of star minus model.
    x, y : str, optional
        The columns of the position, in a plane or on the sky. By default, those with usual names.
        Wherever a column is named, arithmetic on columns will do, such as `"ixx + iyy"`.
    values : str or sequence of str, optional
        The columns of the values, as a list or joined by commas. By default, the ellipticity, the
        size and a Moffat's beta, where they have usual names or follow from second moments.
    errors : str or sequence of str, optional
        The columns of the values' standard errors, one for each and in the same order. They are
        never guessed.
    where : str, optional
        The rows to use, such as `"flags == 0 and mag < 21"`. Flagged rows and galaxies are left
        out in any case, unless this names the column that marks them.
    unit : str, optional
        That of positions which have none, such as `"arcmin"` or `"0.2arcsec"`.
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
    methods : sequence of str, optional
        Interpolators, as `NAME` or `NAME:key=value,...`. By default, those of the suite `quick`,
        each also with `clip=5`, which sets gross outliers aside.
    out : str or Path, optional
        The run's folder. By default `runs/cv-NAME`, after the table's file.
    covariates : str or sequence of str, optional
        Columns of the stars' own properties, such as brightness or colour, on which the values
        depend too.
    star_list, gain, mask_bits : optional
        For images, as `stars`, `gain` and `mask_bits` of `model_psf`.
    accept : str or sequence of str, optional
        The doubts that are not to stop it. A refusal names its own.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.
    **options
        Passed on to `run_suite`: `plugins`, `tune`, `rank_by`, `workers` and the rest.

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
    sources = [stars] if isinstance(stars, str | Path) else list(stars)
    if not sources:
        raise InputError("there are no tables of stars")
    folder = advice.run_folder(out, "cv", sources[0])
    sources = [advice.lasting(source, folder) for source in sources]
    star_list = star_list and advice.lasting(star_list, folder)
    columns = {"x": x, "y": y, "values": joined(values), "errors": joined(errors)}
    columns |= {"where": where, "unit": unit, "by": joined(by)}
    columns["covariates"] = joined(covariates)
    of_images = {"stars": star_list, "gain": gain, "mask_bits": mask_bits}
    are_images = _are_images(sources, columns, of_images)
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
    run = run_suite(suite, methods=methods or _default_methods(are_images), out=folder, **options)

    contenders = advice.contenders(run.tracks[0].group("all"))
    if not contenders:
        return Recommendation(run, None, None)
    method = advice.with_setting(run, contenders[0])
    flags: dict[str, Any] = {} if are_images else {"--at": sources[0]}
    flags |= {f"--{name.replace('_', '-')}": text for name, text in (columns | of_images).items()}
    flags |= {"-m": method, "--plugin": list(options.get("plugins", ()))}
    verb, file = ("model", "model.fits") if are_images else ("interpolate", "interpolated.fits")
    if not are_images and not _suits_fits(sources[0]):
        file = "interpolated.ecsv"
    flags["--out"] = folder / file
    return Recommendation(run, method, advice.command_line(verb, sources[:1], flags))


def cross_validate(
    stars: str | Path | Sequence[str | Path],
    *,
    x: str | None = None,
    y: str | None = None,
    values: Names = None,
    errors: Names = None,
    where: str | None = None,
    unit: str | None = None,
    by: Names = None,
    scheme: str = "kfold",
    folds: int = 10,
    clip: float = 5.0,
    methods: Sequence[str] = (),
    out: str | Path | None = None,
    **options: Any,
) -> Run:
    """Rank interpolators on held-out stars: `rank_stars`, for its run alone.

    Parameters
    ----------
    stars, x, y, values, errors, where, unit, by : str
        The tables, and their columns and rows, as for `rank_stars`.
    scheme, folds, clip, methods, out : optional
        How stars are held out, what is raced and where the results go, as for `rank_stars`.
    **options
        Passed on to `run_suite`.

    Returns
    -------
    Run
        The results.

    Raises
    ------
    InputError
        If a table is ambiguous or has too few usable stars, or a method or setting is invalid.
    """
    return rank_stars(
        stars,
        x=x,
        y=y,
        values=values,
        errors=errors,
        where=where,
        unit=unit,
        by=by,
        scheme=scheme,
        folds=folds,
        clip=clip,
        methods=methods,
        out=out,
        **options,
    ).run


def _suits_fits(source: str | Path) -> bool:
    """Whether a file's names and text, which are handed on, are all ASCII."""
    for table in read_tables(source):
        texts = [table.text(name).ravel() for name in table.names if table.is_text(name)]
        if not all("".join(text).isascii() for text in (table.names, *texts)):
            return False
    return True


def _are_images(
    sources: list[str | Path], columns: dict[str, Any], of_images: dict[str, Any]
) -> bool:
    """Whether the stars' pixels are to be modelled. Flags for the other kind are refused."""
    kinds = {columns["values"] is None and holds_pixels(source) for source in sources}
    if len(kinds) > 1:
        raise InputError("some of the files hold images and some tables; rank each kind alone")
    (are_images,) = kinds
    misplaced = {name: columns[name] for name in ("x", "y", "errors")} if are_images else of_images
    for name, given in misplaced.items():
        if given is not None:
            kind = "images, unless --values names columns" if are_images else "a table of values"
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}")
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
