"""Choosing a method for a user's stars, by cross-validation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench.discovery.registry import discover
from bench.io.fits_files import split_source
from bench.io.selection import Names
from bench.results.runs import Run
from bench.run.runner import run_suite
from bench.suites.loading import load_suite


def cross_validate(
    stars: str | Path,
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
    """Rank interpolators on held-out stars of a table.

    It is a run like any other, in which each field is one fold, and each group one dataset.

    Parameters
    ----------
    stars : str or Path
        A table of stars in any format; `"file.fits[2]"` chooses among several.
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
        The number of folds, halvings or regions; at least 2.
    clip : float, optional
        A star that lies more than so many robust sigmas, in any column, from the median of its 20
        neighbours is given to the methods but never scored. With 0, all are scored.
    methods : sequence of str, optional
        Interpolators, as `NAME` or `NAME:key=value,...`. By default, those of the suite `quick`.
    out : str or Path, optional
        The run's folder. By default `runs/cv-NAME`, after the table's file.
    **options
        Passed on to `run_suite`: `plugins`, `tune`, `rank_by`, `workers` and the rest.

    Returns
    -------
    Run
        The results, scored by `MSE`: the mean over the columns of the mean squared residual, each
        column in units of its robust scatter.

    Raises
    ------
    InputError
        If the table is ambiguous or has too few usable stars, or a method or setting is invalid.
    """
    path, part = split_source(stars)
    dataset = {
        "name": "stars",
        # Braces in a label would be filled in with parameters.
        "label": path.name.replace("{", "(").replace("}", ")"),
        "path": path,
        "table": part,
        "x": x,
        "y": y,
        "values": _joined(values),
        "errors": _joined(errors),
        "where": where,
        "unit": unit,
        "by": _joined(by),
        "scheme": scheme,
        "folds": folds,
        "clip": clip,
    }
    suite = {"title": f"Cross-validation on {path.name}", "datasets": dataset}
    methods = methods or _default_methods()
    out = out or _default_folder(path)
    return run_suite(suite, methods=methods, out=out, **options)


def _default_methods() -> list[str]:
    quick = load_suite("quick", discover())
    return [method.label for method in quick.methods if method.entry.track == "psf"]


def _default_folder(table: Path) -> Path:
    stem, _, _ = table.name.partition(".")
    return Path("runs", f"cv-{stem or 'stars'}")


def _joined(names: Names) -> str | None:
    """The names as one string, as a suite would take a list for a sweep."""
    if names is None or isinstance(names, str):
        return names
    return ",".join(names)
