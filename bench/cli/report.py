"""`bench report`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.cli.options import option


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    format: Annotated[
        str | None, option("--format", metavar="html|md|tex", help="By default as --out, or html.")
    ] = None,
    out: Annotated[
        Path | None,
        option("--out", metavar="PATH", help="A .pdf, .svg or .png gets the leaderboard's figure."),
    ] = None,
    figures: Annotated[
        str | None, option("--figures", metavar="png|pdf|svg", help="Write each figure as a file.")
    ] = None,
    methods: Annotated[
        list[str] | None,
        option("-m", "--method", metavar="METHOD", help="Show only this method. Repeatable."),
    ] = None,
    names: Annotated[
        list[str] | None,
        option("--name", metavar="METHOD=NAME", help="Show a method by a short name. Repeatable."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Render a report as HTML, Markdown or LaTeX, merging runs of the same fields."""
    suites = [bench.load_run(run).manifest["suite"] for run in runs] if names else []
    labels = [method["label"] for suite in suites for method in suite["methods"]]
    short_names = dict(_label_and_name(text, labels) for text in names or ())
    path = bench.write_report(
        *runs,
        format=format,
        out=out,
        overwrite=overwrite,
        figures=figures,
        methods=methods or (),
        names=short_names,
    )
    print(f"Report: {path}")


def _label_and_name(text: str, labels: list[str]) -> tuple[str, str]:
    """Both may hold signs of equality. Where no known label fits, the last one divides."""
    if fitting := [label for label in labels if text.startswith(f"{label}=")]:
        label = max(fitting, key=len)
        return label, text[len(label) + 1 :]
    label, equals, name = text.rpartition("=")
    if not equals:
        raise bench.InputError(f"--name takes METHOD=NAME, as in idw:power=3=IDW, not {text!r}")
    return label, name
