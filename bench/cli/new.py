"""`bench new`."""

from typing import Annotated

import typer

import bench
from bench.cli import options


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Of the folder and of the method.")],
    track: Annotated[str, options.option("--track", metavar="psf|shear|grid", help="Its track.")],
) -> None:
    """Start a plugin: an installable package with a working method and a test."""
    folder = bench.new_plugin(name, track)
    print(f"Wrote {folder}/. Next:\n")
    print(f"  pip install -e ./{folder}")
    print(f"  bench check {name}")
    print(f"  bench run -m {name} --out runs/{name}")
    print("\nIts README.md goes on from there.")
