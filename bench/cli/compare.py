"""`bench compare`."""

from pathlib import Path
from typing import Annotated

import typer

import bench


def command(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A run folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A run of the same fields.")],
) -> None:
    """Compare two runs field by field; exit with 1 on a significant loss of accuracy."""
    from bench.cli import display
    from bench.report.blocks import Cell, TableBlock, rounded

    changes = bench.compare_runs(old, new)
    rows: list[list[Cell | str]] = []
    for change in changes:
        value, low, high = (f"{x:+.2g}%" if abs(x) < 10 else f"{x:+.0f}%" for x in change.percent)
        percent = Cell(value.replace("+nan%", "–"), "" if "nan" in low else f"{low} to {high}")
        rows.append([change.track, change.group, change.method, change.metric, change.verdict])
        rows[-1] += [rounded(change.old), rounded(change.new), percent]
    header = [
        "Track",
        "Group",
        "Method",
        "Metric",
        "Verdict",
        "Old",
        "New",
        "Change (95% interval)",
    ]
    display.show_table(TableBlock(header, rows, text_columns=5))
    if any(change.verdict == "worse" for change in changes):
        raise typer.Exit(1)
