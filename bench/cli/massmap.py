"""`bench massmap`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.cli.options import angle_deg, option
from bench.core.units import ARCMIN_PER_DEG

_PEAKS_SHOWN = 5
_LEAST_KEPT_SHARE = 0.5


def command(
    galaxies: Annotated[
        str, typer.Argument(metavar="GALAXIES", help="A shear catalogue, or a map of the shear.")
    ],
    out: Annotated[Path, option("--out", metavar="MAP.fits", help="A PNG goes beside it.")],
    ra: options.Ra = None,
    dec: options.Dec = None,
    g1: options.G1 = None,
    g2: options.G2 = None,
    weight: options.Weight = None,
    response: options.Response = "auto",
    flip_g1: options.FlipG1 = None,
    flip_g2: options.FlipG2 = None,
    header: options.Header = None,
    pixel: options.Pixel = None,
    spectrum: Annotated[
        str | None, option("--spectrum", metavar="TABLE", help="The prior: columns ell and cl.")
    ] = None,
    aperture: options.Aperture = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    method: options.Method = "halo-wiener",
    plugins: options.Plugins = None,
    nside: Annotated[
        int | None, option("--nside", metavar="N", help="A HEALPix map of any footprint, in tiles.")
    ] = None,
    reduced: Annotated[
        bool, typer.Option("--reduced", help="The data are reduced shears, as near a cluster.")
    ] = False,
    variance: Annotated[
        str | None, option("--variance", metavar="MAP", help="Of each pixel of a shear map.")
    ] = None,
    noise: Annotated[
        str | None, option("--noise", metavar="MAP", help="The RMS of each pixel of a shear map.")
    ] = None,
    mask: Annotated[
        str | None, option("--mask", metavar="MAP", help="Positive where a shear map has data.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Make a mass map and a table of peaks from your galaxies."""
    from bench.apply.grouping import group_paths
    from bench.cli import display
    from bench.io.write.writers import preview_path

    pixel_deg = angle_deg(pixel, "--pixel")
    aperture_arcmin = options.angle_arcmin(aperture, "--aperture")
    with display.progress_bar("steps") as progress:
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
            accept=accept or (),
            overwrite=overwrite,
            progress=progress,
            nside=nside,
            reduced=reduced,
            variance=variance,
            noise=noise,
            mask=mask,
            workers=workers,
            scheduler=scheduler,
        )
    results = result if isinstance(result, dict) else {"": result}
    for path, (label, each) in zip(group_paths(out, list(results)), results.items(), strict=True):
        if label:
            print(f"\n{label}")
        _show_summary(each)
        _show_peaks(each)
        print(f"\nWrote {path} and {preview_path(path)}.")


def _show_summary(result: "bench.MassMap | bench.HealpixMassMap") -> None:
    cards = result.header
    read = f"{cards['NGAL']} {cards['COUNTED']} ({cards['COLUMNS']})"
    if isinstance(result, bench.MassMap):
        rows, columns = result.sky_map.shape
        pixel_arcmin = ARCMIN_PER_DEG * result.sky_map.pixel_deg
        print(f"{read} on {columns} x {rows} pixels of {pixel_arcmin:.3g} arcmin.")
    else:
        side_deg = cards["TILESIZE"]
        tiles = "one tile" if cards["NTILES"] == 1 else f"{cards['NTILES']} tiles"
        print(f"{read} in {tiles}, with pixels of {cards['TILEPIX']:.3g} arcmin.")
        print(
            f"A tile is {side_deg:.3g} degrees wide, so the map lacks structure wider than that "
            f"(ell < {360 / side_deg:.0f}), and is weakened up to ell = {720 / side_deg:.0f}."
        )
    print(
        f"E power exceeds B by {cards['EBSIGMA']:.1f} sigma; "
        f"the filter expects {cards['PRIORAMP']:.2f} times the prior spectrum's power."
    )
    verdict = cards["NULLTEST"].replace("undecided", "is undecided")
    print(f"The null test {verdict}: B power is at {cards['BSIGMA']:+.1f} sigma.\n")


def _show_peaks(result: "bench.MassMap | bench.HealpixMassMap") -> None:
    from bench.cli import display
    from bench.report.blocks import TableBlock

    shown = result.peaks[:_PEAKS_SHOWN]
    if not len(shown):
        print("No peak reaches an S/N of 2.")
        return
    is_plane = "plane_x" in shown.colnames
    rows = [
        [
            str(number),
            f"{peak['plane_x']:.6g}" if is_plane else f"{peak['ra']:.4f}",
            f"{peak['plane_y']:.6g}" if is_plane else f"{peak['dec']:+.4f}",
            f"{peak['snr']:.1f}",
            f"{peak['aperture_mass']:.4f} ± {peak['aperture_mass_err']:.4f}",
            f"{peak['kappa']:.3f} ± {peak['kappa_err']:.3f}",
            "in a masked hole" if peak["masked"] else "",
        ]
        for number, peak in enumerate(shown, 1)
    ]
    place = ["x", "y"] if is_plane else ["RA", "Dec"]
    header = ["Peak", *place, "S/N", "Aperture mass", "Kappa", ""]
    display.show_table(TableBlock(header, rows, text_columns=0))
    cards = result.header
    print(
        f"\nThe aperture mass is measured on the data, within {cards['APERTURE']:.3g} arcmin. "
        f"Kappa is that of {cards['METHOD']}.\nThe S/N is that of {cards['SNRFROM']}, whose "
        f"highest peak in pure noise has about {cards['NOISETOP']:.1f}."
    )
    kept = shown[0]["map_e"] / shown[0]["aperture_mass"]
    if 0 < kept < _LEAST_KEPT_SHARE and cards["METHOD"] == cards["SNRFROM"]:
        print(f"A linear filter shrinks peaks: the highest keeps {kept:.0%} of its aperture mass.")
