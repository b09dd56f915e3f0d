"""`bench speed`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

import bench
from bench.cli.options import option

if TYPE_CHECKING:
    from bench.speed import Measured


def command(
    base: Annotated[
        str | None, option("--base", metavar="REV", help="By default the commit before.")
    ] = None,
    history: Annotated[
        int | None, option("--history", metavar="N", help="Measure and draw the last N commits.")
    ] = None,
) -> None:
    """In a plugin's folder: exit with 1 if a method has become slower, larger or less accurate."""
    from bench.cli import display
    from bench.report.blocks import TableBlock

    measured = bench.compare_speed(base=base, history=history)
    header = ["Method", "Quantity", "Verdict", "Old", "New", "Ratio"]
    display.show_table(TableBlock(header, list(map(_row, measured)), text_columns=3))
    print()
    regressions = [row for row in measured if row.is_worse]
    for row in regressions:
        change = "it fails, or is gone" if math.isnan(row.new) else " to ".join(_values(row))
        since = f", since {row.since}" if row.since else ""
        print(f"{row.method} has regressed in {row.quantity}: {change}{since}.")
    if regressions:
        raise typer.Exit(1)
    print("No method is slower, larger or less accurate.")


def _values(row: "Measured") -> list[str]:
    from bench.report.blocks import duration, rounded

    spelled = {
        "time": duration,
        "memory": lambda size: f"{size / 1e6:.0f} MB",
        "score": rounded,
        "training": duration,
    }
    return [
        "–" if math.isnan(value) else spelled[row.quantity](value) for value in (row.old, row.new)
    ]


def _row(row: "Measured") -> list[str]:
    verdict = "worse" if row.is_worse else "not compared" if math.isnan(row.old) else "passes"
    ratio = f"{row.new / row.old:.2f}" if row.old and not math.isnan(row.new + row.old) else ""
    return [row.method, row.quantity, verdict, *_values(row), ratio]
