"""`bench simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options


@options.taking(options.PLUGINS, options.SEED, options.FIELDS, options.OVERWRITE)
def command(
    suite: options.Suite,
    out: Annotated[Path, options.option("--out", metavar="DIR", help="Where to write.")],
    training: Annotated[
        bool, typer.Option("--training", help="Fields that no race can draw, to train a method on.")
    ] = False,
    **given: Any,
) -> None:
    """Write a suite's fields and their truth as FITS."""
    from bench.cli import display

    with display.progress_bar("fields") as progress:
        written = bench.simulate(suite, out, training=training, progress=progress, **given)
    print(f"Wrote {len(written)} fields and their truth under {out}, starting with {written[0]}.")
    if training:
        print("No race or challenge can draw them. bench.read_fields reads them in Python.")
    else:
        print("These are the race's own fields. To train a method, add --training.")
