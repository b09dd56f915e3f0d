"""`bench massmap`."""

from pathlib import Path
from typing import Annotated

import bench
from bench.apply.angles import ARCMIN_PER_DEG
from bench.cli import options
from bench.cli.options import angle_deg, option

_PEAKS_SHOWN = 5


def command(
    galaxies: options.Galaxies,
    out: Annotated[Path, option("--out", metavar="MAP.fits", help="A PNG goes beside it.")],
    ra: options.Ra = None,
    dec: options.Dec = None,
    g1: options.G1 = None,
    g2: options.G2 = None,
    weight: options.Weight = None,
    response: options.Response = "auto",
    flip_g1: options.FlipG1 = False,
    flip_g2: options.FlipG2 = False,
    header: options.Header = None,
    pixel: options.Pixel = None,
    spectrum: Annotated[
        str | None, option("--spectrum", metavar="TABLE", help="The prior: columns ell and cl.")
    ] = None,
    aperture: options.Aperture = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    method: options.Method = "wiener",
    plugins: options.Plugins = None,
) -> None:
    """Make a mass map and a table of peaks from your galaxies."""
    from bench.apply.grouping import group_paths
    from bench.cli import display
    from bench.io.writers import preview_path

    pixel_deg = angle_deg(pixel, "--pixel")
    aperture_arcmin = options.angle_arcmin(aperture, "--aperture")
    with display.progress_bar("reconstructions") as progress:
        result = bench.mass_map(
            galaxies,
            ra=ra,
            dec=dec,
            g1=g1,
            g2=g2,
            weight=weight,
            response=response,
            flip_g1=flip_g1,
            flip_g2=flip_g2,
            header=header,
            pixel_deg=pixel_deg,
            spectrum=spectrum,
            aperture_arcmin=aperture_arcmin,
            where=where,
            by=by,
            unit=unit,
            method=method,
            plugins=plugins or (),
            out=out,
            progress=progress,
        )
    results = result if isinstance(result, dict) else {"": result}
    for path, (label, each) in zip(group_paths(out, list(results)), results.items(), strict=True):
        if label:
            print(f"\n{label}")
        _show_summary(each)
        _show_peaks(each)
        print(f"\nWrote {path} and {preview_path(path)}.")


def _show_summary(result: "bench.MassMap") -> None:
    cards = result.header
    rows, columns = result.sky_map.shape
    pixel_arcmin = ARCMIN_PER_DEG * result.sky_map.pixel_deg
    print(
        f"{cards['NGAL']} galaxies ({cards['COLUMNS']}) "
        f"on {columns} x {rows} pixels of {pixel_arcmin:.3g} arcmin."
    )
    print(
        f"E power exceeds B by {cards['EBSIGMA']:.1f} sigma; "
        f"the prior was scaled by {cards['PRIORAMP']:.2f}."
    )
    print(f"The null test {cards['NULLTEST']}: B power is at {cards['BSIGMA']:+.1f} sigma.\n")


def _show_peaks(result: "bench.MassMap") -> None:
    from bench.cli import display
    from bench.report.blocks import TableBlock

    rows = [
        [
            f"{peak['ra']:.4f}",
            f"{peak['dec']:+.4f}",
            f"{peak['snr']:.1f}",
            "in a masked hole" if peak["masked"] else "",
        ]
        for peak in result.peaks[:_PEAKS_SHOWN]
    ]
    display.show_table(TableBlock(["Peak's RA", "Dec", "S/N", ""], rows, text_columns=0))
