"""`bench fit`."""

from typing import Annotated

import typer

import bench
from bench.cli import options


def command(
    source: Annotated[
        str, typer.Argument(metavar="IMAGE|STAMPS", help="An image, a cube, or a VIGNET table.")
    ],
    out: options.OutTable,
    at: Annotated[
        str | None,
        options.option("--at", metavar="POSITIONS", help="The stars; else they are found."),
    ] = None,
    profile: options.Profile = "auto",
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    mask_bits: options.MaskBits = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit your stars' images with a Moffat or Airy profile."""
    table = bench.fit_stars(
        source,
        at=at,
        profile=profile,
        where=where,
        by=by,
        unit=unit,
        gain=gain,
        mask_bits=mask_bits,
        out=out,
        accept=accept or (),
        overwrite=overwrite,
    )
    print(f"Wrote {out}: {len(table)} stars, fitted with the {table.meta['PROFILE']} profile.")
