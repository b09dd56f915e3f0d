"""`bench rank`, and `bench cv`, which is `bench rank stars`."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import angle_arcmin, angle_deg, option
from bench.core.units import parse_angle

_MOST_NOTES = 3
_ROW_FLAGS = ("where", "by", "unit")
_RUN_FLAGS = ("out", "seed", "fields", "rank_by", "tune", "overwrite")
_JOB_FLAGS = ("workers", "threads", "timeout", "memory", "scheduler")

app = typer.Typer(no_args_is_help=True, help="Find the best method for your own data.")


@app.command("stars")
def rank_stars(
    context: typer.Context,
    stars: Annotated[
        list[str], typer.Argument(metavar="STARS...", help="Tables of stars, images or stamps.")
    ],
    x: options.X = None,
    y: options.Y = None,
    values: options.Values = None,
    errors: options.Errors = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    scheme: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="kfold, loo (leave one out), jackknife (halves) or blocks (whole regions).",
        ),
    ] = "kfold",
    folds: Annotated[
        int | None,
        option(
            "--folds",
            metavar="K",
            help="How many folds; by default 10, or 1 each for 6 or more exposures.",
        ),
    ] = None,
    clip: Annotated[
        float, typer.Option(metavar="SIGMAS", help="Do not score outliers beyond this; 0 for all.")
    ] = 5.0,
    methods: options.Methods = None,
    plugins: options.Plugins = None,
    out: options.RunFolder = None,
    seed: options.Seed = None,
    fields: options.Fields = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    timeout: options.Timeout = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    rank_by: options.RankBy = None,
    tune: options.Tune = False,
    rerun: options.Rerun = None,
    no_report: options.NoReport = False,
    covariates: options.Covariates = None,
    star_list: options.StarList = None,
    gain: options.Gain = None,
    mask_bits: options.MaskBits = None,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank interpolators on your own stars, by cross-validation."""
    own = {"x": x, "y": y, "values": values, "errors": errors, "covariates": covariates}
    of_images = {"star_list": star_list, "gain": gain, "mask_bits": mask_bits}
    own_scheme = {"scheme": scheme, "folds": folds, "clip": clip}
    _rank(context, bench.rank_stars, stars, **own, **of_images, **own_scheme)


@app.command("galaxies")
def rank_galaxies(
    context: typer.Context,
    galaxies: options.Galaxies,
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
    aperture: options.Aperture = None,
    redshift: Annotated[
        str | None,
        option("--redshift", metavar="Z|COL", help="The galaxies' mean; else it is estimated."),
    ] = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    methods: options.Methods = None,
    plugins: options.Plugins = None,
    out: options.RunFolder = None,
    seed: options.Seed = None,
    fields: options.Fields = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    timeout: options.Timeout = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    rank_by: options.RankBy = None,
    tune: options.Tune = False,
    rerun: options.Rerun = None,
    no_report: options.NoReport = False,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank reconstructors on mock skies, seen through your own galaxies."""
    _rank(
        context,
        bench.rank_galaxies,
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
        pixel_deg=angle_deg(pixel, "--pixel"),
        aperture_arcmin=angle_arcmin(aperture, "--aperture"),
        redshift=redshift,
    )


@app.command("samples")
def rank_samples(
    context: typer.Context,
    samples: options.Samples,
    beam: Annotated[str, option("--beam", metavar="ANGLE", help="The telescope's FWHM.")],
    lon: options.Lon = None,
    lat: options.Lat = None,
    values: options.Values = None,
    weight: options.SampleWeight = None,
    specsys: options.Specsys = None,
    channels: options.Channels = None,
    average: options.Average = 1,
    sky_rms: Annotated[
        float | None,
        option("--sky-rms", metavar="VALUE", help="Of the injected sky; else that of yours."),
    ] = None,
    where: options.Where = None,
    by: options.By = None,
    unit: options.Unit = None,
    methods: options.Methods = None,
    plugins: options.Plugins = None,
    out: options.RunFolder = None,
    seed: options.Seed = None,
    fields: options.Fields = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    timeout: options.Timeout = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
    rank_by: options.RankBy = None,
    tune: options.Tune = False,
    rerun: options.Rerun = None,
    no_report: options.NoReport = False,
    accept: options.Accept = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank gridders and kernel widths on a known sky, at your own positions and noise."""
    _rank(
        context,
        bench.rank_samples,
        samples,
        beam_deg=parse_angle(beam, "--beam"),
        lon=lon,
        lat=lat,
        values=values,
        weight=weight,
        specsys=specsys,
        channels=channels,
        average=average,
        sky_rms=sky_rms,
    )


def _rank(
    context: typer.Context, rank: Callable[..., "bench.Recommendation"], data: Any, **own: Any
) -> None:
    """Rank with a command's own flags and those that all three have, and end with the advice."""
    from bench.cli import display, standings

    given = context.params
    with display.progress_bar("jobs") as progress:
        found = rank(
            data,
            **own,
            **{name: given[name] for name in (*_ROW_FLAGS, *_RUN_FLAGS, *_JOB_FLAGS)},
            methods=given["methods"] or (),
            plugins=given["plugins"] or (),
            rerun=given["rerun"] or (),
            accept=given["accept"] or (),
            report=False,
            progress=progress,
        )
    datasets = found.run.manifest["suite"]["datasets"]
    for dataset in datasets[:_MOST_NOTES]:
        print(f"{dataset['label']}: {dataset['note']}" if len(datasets) > 1 else dataset["note"])
    try:
        standings.show_runs(found.run, report=not given["no_report"])
    finally:
        _show_advice(found)


def _show_advice(found: "bench.Recommendation") -> None:
    if found.command is None:
        return
    if found.widths is not None and len(found.widths):
        _show_widths(found)
    places = ", with your own positions after --at" if " --at " in found.command else ""
    group = found.run.tracks[0].group("all")
    doubt = "No method clearly beats ignoring the data." if group.no_better_than_null.all() else ""
    reason = doubt or found.reason
    advice = f"{reason} To apply {found.method}{places}:"
    print(f"\n{advice.strip()}\n\n{found.command}")


def _show_widths(found: "bench.Recommendation") -> None:
    from bench.cli import display
    from bench.report.blocks import Cell, TableBlock, rounded

    assert found.widths is not None
    own = found.widths[found.widths["method"] == found.method]
    nearest = (own["fwhm_deg"] - found.fwhm_deg).abs().idxmin() if len(own) else None
    rows = []
    for row in found.widths.itertuples():
        numbers = (60 * row.fwhm_deg, 60 * row.resolution_deg, row.noise, row.rmse)
        is_chosen = row.Index == nearest
        texts = [row.method, *map(rounded, numbers), f"{1 - row.coverage:.0%}", "best" * is_chosen]
        rows.append([Cell(text, strong=is_chosen) for text in texts])
    print("\nWhat each kernel costs in resolution and gains in noise. Widths are FWHM in arcmin.\n")
    header = ["Method", "Kernel", "Resolution", "Noise", "RMSE", "Blank", ""]
    display.show_table(TableBlock(header, rows))
