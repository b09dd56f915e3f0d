"""`bench massmap`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.apply.angles import ARCMIN_PER_DEG
from bench.cli import options
from bench.cli.options import angle_deg, option

_PEAKS_SHOWN = 5
_LEAST_KEPT_SHARE = 0.9
_CLEAR_SIGMAS = 3
_MOST_LINEAR_GAIN = 2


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
) -> None:
    """Make a mass map and a table of peaks from your galaxies."""
    from bench.apply.grouping import group_paths
    from bench.cli import display
    from bench.io.writers import preview_path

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
    from bench.apply.galaxies.null_test import FAILING_SIGMAS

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
    print(f"The null test {cards['NULLTEST']}: B power is at {cards['BSIGMA']:+.1f} sigma.")
    if cards["BSIGMA"] < -FAILING_SIGMAS:
        print("That is far below what noise gives, so the test could miss a weak B mode.")
    print()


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
            f"{peak['map_e']:.4f}",
            _remark(peak),
        ]
        for number, peak in enumerate(shown, 1)
    ]
    place = ["x", "y"] if is_plane else ["RA", "Dec"]
    header = ["Peak", *place, "S/N", "Aperture mass", "Filtered", ""]
    display.show_table(TableBlock(header, rows, text_columns=0))
    of_noise = result.header["NOISETOP"]
    print("\nThe aperture mass is measured on the data. Filtered and S/N are those of the map.")
    print(
        f"The aperture's radius is {result.header['APERTURE']:.3g} arcmin. In pure noise, this "
        f"method's highest peak has an S/N of about {of_noise:.1f}."
    )
    measured = shown[0]["aperture_mass"]
    sigmas = measured / shown[0]["aperture_mass_err"]
    if shown[0]["snr"] > _MOST_LINEAR_GAIN * max(sigmas, _CLEAR_SIGMAS):
        print(f"The S/N is no Gaussian significance: peak 1 is at {sigmas:.1f} sigma in the data.")
    if shown[0]["map_e"] < _LEAST_KEPT_SHARE * measured:
        method = result.header["METHOD"]
        cure = "" if method.startswith("halo-wiener") else "; -m halo-wiener shrinks clusters less"
        print(
            f"{method} shrinks the highest peak to {shown[0]['map_e'] / measured:.0%} of its "
            f"aperture mass in the data.\nFor amplitudes use the column aperture_mass{cure}."
        )


def _remark(peak: Any) -> str:
    """A filter that is not linear can raise a peak of the noise to a high S/N."""
    if peak["masked"]:
        return "in a masked hole"
    is_weak = peak["aperture_mass"] < _CLEAR_SIGMAS * peak["aperture_mass_err"]
    return f"under {_CLEAR_SIGMAS} sigma in the data" if is_weak else ""
