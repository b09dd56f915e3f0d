"""`bench report`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders.")],
    format: Annotated[
        str | None, options.option("--format", metavar="html|md", help="By default html.")
    ] = None,
    out: Annotated[
        Path | None, options.option("--out", metavar="PATH", help="By default in the run's folder.")
    ] = None,
) -> None:
    """Render a report as HTML or Markdown, merging runs of the same fields."""
    path = bench.write_report(*runs, format=format, out=out)
    print(f"Report: {path}")
