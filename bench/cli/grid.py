"""`bench grid`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.cli.options import angle_deg, option
from bench.core import aside


@aside.importing("bench.apply.samples.preview")
def command(
    samples: options.Samples,
    fwhm: Annotated[
        str, option("--fwhm", metavar="ANGLE", help="The kernel's FWHM; about half a beam.")
    ],
    out: Annotated[Path, option("--out", metavar="FILE", help="FITS; with --at, any table.")],
    lon: options.Lon = None,
    lat: options.Lat = None,
    values: options.Values = None,
    weight: options.SampleWeight = None,
    beam: Annotated[
        str | None, option("--beam", metavar="ANGLE", help="The telescope's FWHM, for the header.")
    ] = None,
    specsys: options.Specsys = None,
    channels: options.Channels = None,
    average: options.Average = 1,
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
    header: options.Header = None,
    at: Annotated[str | None, option("--at", metavar="POSITIONS", help="Sight lines.")] = None,
    nside: Annotated[int | None, option("--nside", metavar="N", help="A HEALPix map.")] = None,
    pixel: options.Pixel = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    method: options.Method = "convolve",
    plugins: options.Plugins = None,
    scheduler: options.Scheduler = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Grid your samples onto a map, a cube, a HEALPix map or sight lines."""
    from bench.apply.grouping import group_paths
    from bench.cli import display
    from bench.core.units import parse_angle
    from bench.io.write.writers import preview_path

    fwhm_deg = parse_angle(fwhm, "--fwhm")
    minor_fwhm_deg = angle_deg(minor_fwhm, "--minor-fwhm")
    position_angle_deg = angle_deg(pa, "--pa", signed=True)
    chosen = bench.Kernel.of_width(kernel, fwhm_deg, support, minor_fwhm_deg, position_angle_deg)
    with display.progress_bar("samples") as progress:
        gridded = bench.grid_files(
            samples,
            chosen,
            lon=lon,
            lat=lat,
            values=values,
            weight=weight,
            specsys=specsys,
            channels=channels,
            average=average,
            beam_deg=angle_deg(beam, "--beam"),
            header=header,
            at=at,
            nside=nside,
            pixel_deg=angle_deg(pixel, "--pixel"),
            where=where,
            by=by,
            unit=unit,
            method=method,
            plugins=plugins or (),
            out=out,
            accept=accept or (),
            overwrite=overwrite,
            progress=progress,
            scheduler=scheduler,
        )
    results = gridded if isinstance(gridded, dict) else {"": gridded}
    for path, each in zip(group_paths(out, list(results)), results.values(), strict=True):
        _show(each, out if at else path, preview_path(path))


def _show(gridded: "bench.Gridded", path: Path, preview: Path) -> None:
    header = gridded.header
    weights = "equal" if header["WEIGHT"] == "none" else header["WEIGHT"]
    print(f"Gridded {header['COLUMNS']}; the samples' weights: {weights}.")
    if "NRESAMP" in header:
        print(f"Resampled {header['NRESAMP']} spectra onto one axis.")
    if "BEAMGAIN" in header:
        print(f"Multiplied by {header['BEAMGAIN']:.3f}, so that the values are per gridded beam.")
    size = " x ".join(str(length) for length in reversed(gridded.values.shape))
    frame = f", {header['SPECSYS']}" if "SPECSYS" in header else ""
    print(f"Wrote {path} ({size}{frame}) and {preview}.")
