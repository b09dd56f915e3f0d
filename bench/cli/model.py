"""`bench model`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.cli.options import option


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="IMAGE|STAMPS", help="An image, a cube, a VIGNET table, or an earlier model."
        ),
    ],
    out: Annotated[Path, option("--out", metavar="CUBE.fits", help="The stamps and the model.")],
    at: Annotated[
        str | None, option("--at", metavar="POSITIONS", help="Where to draw; else at the stars.")
    ] = None,
    stars: options.StarList = None,
    size: Annotated[int | None, option("--size", metavar="N", help="A stamp's side.")] = None,
    components: Annotated[
        int | None, option("--components", metavar="N", help="Else chosen on held-out stars.")
    ] = None,
    covariates: options.Covariates = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    gain: options.Gain = None,
    mask_bits: options.MaskBits = None,
    method: Annotated[
        str | None, option("--method", "-m", metavar="METHOD", help="The interpolator; else gp.")
    ] = None,
    plugins: options.Plugins = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Learn the PSF from your stars' pixels, and draw it anywhere."""
    from bench.apply.grouping import group_paths
    from bench.io.write.writers import preview_path

    result = bench.model_psf(
        source,
        at,
        stars=stars,
        size=size,
        components=components,
        covariates=covariates,
        where=where,
        by=by,
        unit=unit,
        gain=gain,
        mask_bits=mask_bits,
        method=method,
        plugins=plugins or (),
        out=out,
        accept=accept or (),
        overwrite=overwrite,
    )
    results = result if isinstance(result, dict) else {"": result}
    for path, each in zip(group_paths(out, list(results)), results.values(), strict=True):
        if model := each.model:
            print(
                f"The model has the mean image of {len(model.star_positions)} stars, its size and "
                f"shear, and {model.components} more components, carried by {model.method}."
            )
        count, side, _ = each.stamps.shape
        print(f"Wrote {path} ({count} stamps of {side} x {side} pixels) and {preview_path(path)}.")
