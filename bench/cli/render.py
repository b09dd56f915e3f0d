"""`bench render`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options


def command(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="e1, e2, fwhm and perhaps beta.")],
    out: Annotated[Path, options.option("--out", metavar="CUBE.fits", help="A stamp a row.")],
    profile: options.Profile = "auto",
    size: Annotated[int, typer.Option(metavar="PIXELS", help="A stamp's side.")] = 48,
    where: options.Where = None,
    by: options.By = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw the PSFs of a table as a cube of stamps."""
    cube, _ = bench.render_psfs(
        table,
        profile=profile,
        size=size,
        where=where,
        by=by,
        out=out,
        accept=accept or (),
        overwrite=overwrite,
    )
    files = f"a file for each group, beside {out}" if by and by.lower() != "none" else out
    print(f"Wrote {files}: {len(cube)} stamps of {size} x {size} pixels, and their MOMENTS.")
