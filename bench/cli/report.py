"""`bench report` and `bench table`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import flag, option, taking

_Runs = Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")]
_Methods = Annotated[
    list[str] | None,
    option("-m", "--method", metavar="METHOD", help="Show only this method. Repeatable."),
]
_Names = Annotated[
    list[str] | None,
    option("--name", metavar="METHOD=NAME", help="Show a method by a short name. Repeatable."),
]


@taking(
    flag("format", "html|md|tex", "By default as --out, or html."),
    flag("out", "PATH", "A .pdf, .svg or .png gets the leaderboard's figure.", Path),
    flag("figures", "png|pdf|svg", "Write each figure as a file."),
    options.OVERWRITE,
)
def report(runs: _Runs, methods: _Methods = None, names: _Names = None, **given: Any) -> None:
    """Render a report as HTML, Markdown or LaTeX, merging runs of the same fields."""
    short_names = _short_names(runs, names)
    path = bench.write_report(*runs, methods=methods or (), names=short_names, **given)
    print(f"Report: {path}")


@taking(options.OVERWRITE)
def table(
    runs: _Runs,
    out: Annotated[
        Path | None, option("--out", metavar="FILE", help="A .tex, .md or .csv; by default, print.")
    ] = None,
    columns: Annotated[
        str, option("--columns", metavar="METRIC,...", help="For each dataset; by default score.")
    ] = "",
    datasets: Annotated[
        list[str] | None, option("--dataset", metavar="LABEL", help="Or a tag, or all. Repeatable.")
    ] = None,
    methods: _Methods = None,
    names: _Names = None,
    **given: Any,
) -> None:
    """Make one table of methods by datasets, also across runs on different data."""
    from bench.cli import display
    from bench.report import across

    shown: dict[str, Any] = {
        "columns": [name.strip() for name in columns.split(",") if name.strip()],
        "datasets": datasets or (),
        "methods": methods or (),
        "names": _short_names(runs, names),
    }
    if out is not None:
        print(f"Table: {bench.write_table(*runs, out=out, **shown, **given)}")
        return
    block = across.table_of(across.columns_of(runs, **shown))
    display.show_table(block)
    display.console().print(f"\n{block.caption}")


def _short_names(runs: list[Path], names: list[str] | None) -> dict[str, str]:
    suites = [bench.load_run(run).manifest["suite"] for run in runs] if names else []
    labels = [method["label"] for suite in suites for method in suite["methods"]]
    return dict(_label_and_name(text, labels) for text in names or ())


def _label_and_name(text: str, labels: list[str]) -> tuple[str, str]:
    """Both may hold signs of equality. Where no known label fits, the last one divides."""
    if fitting := [label for label in labels if text.startswith(f"{label}=")]:
        label = max(fitting, key=len)
        return label, text[len(label) + 1 :]
    label, equals, name = text.rpartition("=")
    if not equals:
        raise bench.InputError(f"--name takes METHOD=NAME, as in idw:power=3=IDW, not {text!r}")
    return label, name
