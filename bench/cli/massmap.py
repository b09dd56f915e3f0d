"""`bench massmap`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import flag, option, switch, taking


@taking(
    options.GALAXIES,
    flag("spectrum", "TABLE", "The prior: columns ell and cl."),
    flag("nside", "N", "A HEALPix map of any footprint, in tiles.", int),
    switch("reduced", "The data are reduced shears, as near a cluster."),
    flag("variance", "MAP", "Of each pixel of a shear map."),
    flag("noise", "MAP", "The RMS of each pixel of a shear map."),
    flag("mask", "MAP", "Positive where a shear map has data."),
    options.PLUGINS | options.WORKERS | options.SCHEDULER | options.ACCEPT | options.OVERWRITE,
)
def command(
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

    with display.progress_bar("steps") as progress:
        results = bench.mass_map(galaxies, method=method, out=out, progress=progress, **given)
    for label, result, files in display.written(results, out):
        if label:
            print(f"\n{label}")
        print(f"{result}\n")
        if peaks := highest_peaks(result.peaks):
            display.show_table(peaks)
            print()
        print(*caveats_on(result.header, result.peaks), sep="\n")
        print(f"\nWrote {files[0]} and {files[1]}.")
