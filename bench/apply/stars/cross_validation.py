"""Choosing a method for a user's stars, by cross-validation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench.apply.stars.star_table import Names
from bench.discovery.registry import discover
from bench.io.fits_files import split_source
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
    scheme: str = "kfold",
    folds: int = 10,
    clip: float = 5.0,
    methods: Sequence[str] = (),
    out: str | Path | None = None,
    **options: Any,
) -> Run:
    """Rank interpolators on held-out stars of a table.

    The default methods are the interpolators of the suite `quick`. `options` go to `run_suite`.
    """
    path, part = split_source(stars)
    name = path.name.split(".")[0] or "stars"
    dataset = {"path": path, "table": part, "x": x, "y": y}
    dataset |= {"values": _joined(values), "errors": _joined(errors)}
    suite = {
        "title": f"Cross-validation on {path.name}",
        "datasets": dataset
        | {"name": "stars", "label": path.name.replace("{", "(").replace("}", ")")}
        | {"scheme": scheme, "folds": folds, "clip": clip},
    }
    if not methods:
        registry = discover()
        methods = [m.label for m in load_suite("quick", registry).methods if m.entry.track == "psf"]
    return run_suite(suite, methods=methods, out=out or Path("runs", f"cv-{name}"), **options)


def _joined(names: Names) -> str | None:
    return names if names is None or isinstance(names, str) else ",".join(names)
