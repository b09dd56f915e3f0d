"""`bench compare`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.core.errors import listing
from bench.core.units import parse_fraction


def command(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A run folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A run of the same fields.")],
    tolerance: Annotated[
        str,
        options.option(
            "--tolerance",
            metavar="5%",
            help="Let the loss grow this much: 5%, or the fraction 0.05.",
        ),
    ] = "0",
    time: Annotated[
        float | None, options.option("--time", metavar="1.5", help="Also fail if time grows more.")
    ] = None,
    memory: Annotated[
        float | None, options.option("--memory", metavar="1.25", help="And if memory does.")
    ] = None,
) -> None:
    """Compare two runs field by field; exit with 1 on a significant or a gross loss of accuracy."""
    from bench.cli import display
    from bench.report.changes import change_table
    from bench.report.leaderboard import marks_used
    from bench.results.comparing import VANISHED, WORSE

    fraction = parse_fraction(tolerance, "--tolerance")
    changes = bench.compare_runs(old, new, tolerance=fraction, time=time, memory=memory)
    table = change_table(changes)
    display.show_table(table)
    if marks := marks_used([table]):
        display.console().print(f"\n{marks}")
    for change in changes:
        if change.reason:
            display.console().print(f"{change.method} on {change.group}: {change.reason}.")
    if gone := dict.fromkeys(change.method for change in changes if change.verdict == VANISHED):
        bench.warn(f"{new} lacks {listing(gone)}, which {old} has; nothing is known of it there")
    if any(change.verdict == WORSE for change in changes):
        raise typer.Exit(1)
