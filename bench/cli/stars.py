"""`bench interpolate`, `fit`, `model` and `render`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import flag, option, taking
from bench.core import aside
from bench.core.errors import listing

_CONSENT = options.ACCEPT | options.OVERWRITE


@taking(options.STARS, options.PLUGINS, _CONSENT)
@aside.importing("bench.apply.stars.preview")
def interpolate(
    stars: Annotated[str, typer.Argument(metavar="STARS", help="A table of stars, in any format.")],
    at: Annotated[str, option("--at", metavar="POSITIONS", help="A table of positions.")],
    out: options.OutTable,
    method: options.Method = "gp",
    **given: Any,
) -> None:
    """Interpolate your stars' values to other positions."""
    table = bench.interpolate(stars, at, method=method, out=out, **given)
    print(f"Wrote {out}: {len(table)} rows of {listing(table.colnames, 12)}, by {method}.")
    _name_preview(table, out)


@taking(flag("at", "POSITIONS", options.STAR_LIST_HELP), options.ROWS, options.PIXELS, _CONSENT)
def fit(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="IMAGE|STAMPS...", help="An image, a cube, a VIGNET table, or cutouts."
        ),
    ],
    out: options.OutTable,
    profile: options.Profile = "auto",
    **given: Any,
) -> None:
    """Fit your stars' images with a Moffat or Airy profile."""
    table = bench.fit_stars(sources, profile=profile, out=out, **given)
    print(f"Wrote {out}: {len(table)} stars, fitted with the {table.meta['PROFILE']} profile.")
    _name_preview(table, out)


@taking(
    flag("at", "POSITIONS", "Where to draw; else at the stars."),
    flag("stars", "TABLE", options.STAR_LIST_HELP),
    flag("size", "N", "A stamp's side.", int),
    flag("components", "N", "Else chosen on held-out stars.", int),
    options.COVARIATES | options.ROWS | options.PIXELS | options.PLUGINS | _CONSENT,
)
def model(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="IMAGE|STAMPS...",
            help="An image, a cube, a VIGNET table, cutouts, or an earlier model.",
        ),
    ],
    out: Annotated[Path, option("--out", metavar="CUBE.fits", help="The stamps and the model.")],
    method: Annotated[
        str | None, option("--method", "-m", metavar="METHOD", help="The interpolator; else gp.")
    ] = None,
    **given: Any,
) -> None:
    """Learn the PSF from your stars' pixels, and draw it anywhere."""
    from bench.cli import display

    results = bench.model_psf(sources, method=method, out=out, **given)
    for _, result, (path, preview) in display.written(results, out):
        print(f"{result}\nWrote {path} and {preview}.")


@taking(options.WHERE, options.BY, _CONSENT)
def render(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="e1, e2, fwhm and perhaps beta.")],
    out: Annotated[Path, option("--out", metavar="CUBE.fits", help="A stamp a row.")],
    profile: options.Profile = "auto",
    size: Annotated[int, typer.Option(metavar="PIXELS", help="A stamp's side.")] = 48,
    **given: Any,
) -> None:
    """Draw the PSFs of a table as a cube of stamps."""
    cube, _ = bench.render_psfs(table, profile=profile, size=size, out=out, **given)
    is_grouped = given.get("by", "none").lower() != "none"
    files = f"a file for each group, beside {out}" if is_grouped else out
    print(f"Wrote {files}: {len(cube)} stamps of {size} x {size} pixels, and their MOMENTS.")


def _name_preview(table: Any, out: Path) -> None:
    from bench.io.write.writers import preview_path

    if "PREVIEW" in table.meta:
        print(f"Wrote {preview_path(out)}: which sources were taken for stars.")
