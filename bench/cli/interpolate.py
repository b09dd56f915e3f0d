"""`bench interpolate`."""

from typing import Annotated

import bench
from bench.cli import options
from bench.core.errors import listing


def command(
    stars: options.Stars,
    at: Annotated[str, options.option("--at", metavar="POSITIONS", help="A table of positions.")],
    out: options.OutTable,
    x: options.X = None,
    y: options.Y = None,
    values: options.Values = None,
    errors: options.Errors = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    method: options.Method = "gp",
    plugins: options.Plugins = None,
    covariates: options.Covariates = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Interpolate your stars' values to other positions."""
    table = bench.interpolate(
        stars,
        at,
        x=x,
        y=y,
        values=values,
        errors=errors,
        where=where,
        by=by,
        unit=unit,
        method=method,
        plugins=plugins or (),
        out=out,
        accept=accept or (),
        overwrite=overwrite,
        covariates=covariates,
    )
    print(f"Wrote {out}: {len(table)} rows of {listing(table.colnames, 12)}, by {method}.")
