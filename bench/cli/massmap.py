"""`bench massmap`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.cli.options import column, option
from bench.core.units import parse_angle


def command(
    galaxies: Annotated[str, typer.Argument(metavar="GALAXIES", help="A shear catalogue.")],
    out: Annotated[Path, option("--out", metavar="MAP.fits", help="A PNG goes beside it.")],
    ra: Annotated[str | None, column("--ra", "right ascension")] = None,
    dec: Annotated[str | None, column("--dec", "declination")] = None,
    g1: Annotated[str | None, column("--g1", "g1, positive along east-west")] = None,
    g2: Annotated[str | None, column("--g2", "g2, positive along north-west")] = None,
    weight: options.Weight = None,
    flip_g1: Annotated[bool, typer.Option("--flip-g1", help="Negate g1.")] = False,
    flip_g2: Annotated[bool, typer.Option("--flip-g2", help="Negate g2.")] = False,
    header: options.Header = None,
    pixel: options.Pixel = None,
    spectrum: Annotated[
        str | None, option("--spectrum", metavar="TABLE", help="The prior: columns ell and cl.")
    ] = None,
    aperture: Annotated[
        str | None, option("--aperture", metavar="ANGLE", help="The filter's radius; 5.6arcmin.")
    ] = None,
    method: options.Method = "wiener",
    plugins: options.Plugins = None,
) -> None:
    """Make a mass map and a table of peaks from your galaxies."""
    from bench.cli import display
    from bench.io.writers import preview_path
    from bench.report.blocks import TableBlock

    with display.progress_bar("reconstructions") as progress:
        result = bench.mass_map(
            galaxies,
            ra=ra,
            dec=dec,
            g1=g1,
            g2=g2,
            weight=weight,
            flip_g1=flip_g1,
            flip_g2=flip_g2,
            header=header,
            pixel_deg=parse_angle(pixel, "--pixel") if pixel else None,
            spectrum=spectrum,
            aperture_arcmin=60 * parse_angle(aperture, "--aperture") if aperture else None,
            method=method,
            plugins=plugins or (),
            out=out,
            progress=progress,
        )
    cards, (rows, columns) = result.header, result.sky_map.shape
    print(
        f"{cards['NGAL']} galaxies ({cards['COLUMNS']}) on {columns} x {rows} pixels of "
        f"{60 * result.sky_map.pixel_deg:.3g} arcmin.\nE power exceeds B by {cards['EBSIGMA']:.1f} "
        f"sigma; the prior was scaled by {cards['PRIORAMP']:.2f}.\n"
    )
    peaks = [[f"{p['ra']:.4f}", f"{p['dec']:+.4f}", f"{p['snr']:.1f}"] for p in result.peaks[:5]]
    display.show_table(TableBlock(["Peak's RA", "Dec", "S/N"], peaks, text_columns=0))
    print(f"\nWrote {out} and {preview_path(out)}.")
