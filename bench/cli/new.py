"""`bench new`."""

from typing import Annotated

import typer

import bench
from bench.cli import options


def command(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="Of the folder, and of what it offers.")
    ],
    track: Annotated[
        str | None, options.option("--track", metavar="TRACK", help="Its track, from `bench list`.")
    ] = None,
    kind: Annotated[
        str, options.option("--kind", metavar="method|metric|dataset|track", help="What to start.")
    ] = "method",
) -> None:
    """Start a plugin: an installable package that works, with a test."""
    folder = bench.new_plugin(name, track, kind=kind)
    print(f"Wrote {folder}/. Next:\n")
    print(f"  pip install -e ./{folder}")
    if kind == "method":
        print(f"  bench check {name}")
    elif kind == "metric":
        print(f"  bench run --rank-by {name}")
    else:
        print(f"  bench run {name}")
    print("\nIts README.md goes on from there.")
