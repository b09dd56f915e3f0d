"""`bench massmap` and `bench grid`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import counting, flag, option, switch, taking
from bench.core import aside


@taking(
    options.GALAXIES,
    flag("spectrum", "TABLE", "The prior: columns ell and cl."),
    flag("nside", "N", "A HEALPix map of any footprint, in tiles.", int),
    switch("reduced", "The data are reduced shears, as near a cluster."),
    flag("draws", "N", "Count peaks by scale and height, beside N draws of the noise.", int),
    flag("variance", "MAP", "Of each pixel of a shear map."),
    flag("noise", "MAP", "The RMS of each pixel of a shear map."),
    flag("mask", "MAP", "Positive where a shear map has data."),
    options.PLUGINS | options.WORKERS | options.SCHEDULER | options.ACCEPT | options.OVERWRITE,
)
@aside.importing("bench.apply.galaxies.preview")
def massmap(
    galaxies: Annotated[
        str, typer.Argument(metavar="GALAXIES", help="A shear catalogue, or a map of the shear.")
    ],
    out: Annotated[Path, option("--out", metavar="MAP.fits", help="A PNG goes beside it.")],
    method: options.Method = "halo-wiener",
    **given: Any,
) -> None:
    """Make a mass map and a table of peaks from your galaxies."""
    from bench.apply.galaxies.result import caveats_on, highest_peaks
    from bench.cli import display

    results = counting("steps", bench.mass_map, galaxies, method=method, out=out, **given)
    for label, result, files in display.written(results, out):
        if label:
            print(f"\n{label}")
        print(f"{result}\n")
        if peaks := highest_peaks(result.peaks):
            display.show_table(peaks)
            print()
        print(*caveats_on(result.header, result.peaks), sep="\n")
        counted = ", with the peak counts in COUNTS," if "draws" in given else ""
        print(f"\nWrote {files[0]}{counted} and {files[1]}.")


@taking(
    options.SAMPLES,
    flag("beam_deg", "ANGLE", "The telescope's FWHM, for the header."),
    options.MAP,
    flag("at", "POSITIONS", "Sight lines."),
    flag("nside", "N", "A HEALPix map.", int),
    options.PLUGINS | options.SCHEDULER | options.ACCEPT | options.OVERWRITE,
)
@aside.importing("bench.apply.samples.preview")
def grid(
    samples: options.Samples,
    fwhm: Annotated[
        str, option("--fwhm", metavar="ANGLE", help="The kernel's FWHM; about half a beam.")
    ],
    out: Annotated[Path, option("--out", metavar="FILE", help="FITS; with --at, any table.")],
    kernel: Annotated[
        str, typer.Option(metavar="NAME", help="gauss1d, gauss2d, tapered_sinc or gjinc.")
    ] = "gauss1d",
    support: Annotated[float, typer.Option(metavar="SIGMAS", help="The kernel's reach.")] = 3.0,
    minor_fwhm: Annotated[
        str | None, option("--minor-fwhm", metavar="ANGLE", help="For gauss2d.")
    ] = None,
    pa: Annotated[
        str | None, option("--pa", metavar="ANGLE", help="For gauss2d: east of north.")
    ] = None,
    method: Annotated[
        str | None,
        option("--method", "-m", metavar="METHOD", help="Else convolve, or destripe for drifts."),
    ] = None,
    **given: Any,
) -> None:
    """Grid your samples onto a map, a cube, a HEALPix map or sight lines."""
    from bench.apply.samples.result import caveats_on
    from bench.cli import display

    chosen = bench.Kernel.of_width(kernel, fwhm, support, minor_fwhm, pa)
    results = counting(
        "samples", bench.grid_files, samples, chosen, method=method, out=out, **given
    )
    for _, result, (path, preview) in display.written(results, out):
        print(result, *caveats_on(result.header), sep="\n")
        print(f"Wrote {out if 'at' in given else path} and {preview}.")
