"""`bench simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options


def command(
    suite: options.Suite,
    out: Annotated[Path, options.option("--out", metavar="DIR", help="Where to write.")],
    plugins: options.Plugins = None,
    seed: options.Seed = None,
    fields: options.Fields = None,
    training: Annotated[
        bool, typer.Option("--training", help="Fields that no race can draw, to train a method on.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a suite's fields and their truth as FITS."""
    from bench.cli import display

    with display.progress_bar("fields") as progress:
        written = bench.simulate(
            suite,
            out,
            plugins=plugins or (),
            seed=seed,
            fields=fields,
            training=training,
            overwrite=overwrite,
            progress=progress,
        )
    print(f"Wrote {len(written)} fields and their truth under {out}, starting with {written[0]}.")
    if training:
        print("No race or challenge can draw them. bench.read_fields reads them in Python.")
    else:
        print("These are the race's own fields. To train a method, add --training.")
