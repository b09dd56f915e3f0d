"""`bench rank`, and `bench cv`, which is `bench rank stars`."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import flag, option, taking

_MOST_NOTES = 3
_RACE = options.RUN | options.ACCEPT | options.OVERWRITE

app = typer.Typer(no_args_is_help=True, help="Find the best method for your own data.")


@app.command("stars")
@taking(
    options.STARS,
    flag(
        "scheme", "NAME", "kfold, the default; loo (leave one out), jackknife (halves) or blocks."
    ),
    flag("folds", "K", "How many folds; by default 10, or 1 each for 6 or more exposures.", int),
    flag("clip", "SIGMAS", "Do not score outliers beyond this, by default 5; 0 for all.", float),
    flag("star_list", "TABLE", options.STAR_LIST_HELP),
    options.PIXELS,
    _RACE,
)
def rank_stars(
    stars: Annotated[
        list[str], typer.Argument(metavar="STARS...", help="Tables of stars, images or stamps.")
    ],
    no_report: options.NoReport = False,
    **given: Any,
) -> None:
    """Rank interpolators on your own stars, by cross-validation."""
    _rank(bench.rank_stars, stars, given, report=not no_report)


@app.command("galaxies")
@taking(
    options.GALAXIES, flag("redshift", "Z|COL", "The galaxies' mean; else it is estimated."), _RACE
)
def rank_galaxies(
    galaxies: Annotated[str, typer.Argument(metavar="GALAXIES", help="A shear catalogue.")],
    no_report: options.NoReport = False,
    **given: Any,
) -> None:
    """Rank reconstructors on mock skies, seen through your own galaxies."""
    _rank(bench.rank_galaxies, galaxies, given, report=not no_report)


@app.command("samples")
@taking(
    options.SAMPLES,
    flag("sky_rms", "VALUE", "Of the injected sky; else that of yours.", float),
    _RACE,
)
def rank_samples(
    samples: options.Samples,
    beam: Annotated[str, option("--beam", metavar="ANGLE", help="The telescope's FWHM.")],
    no_report: options.NoReport = False,
    **given: Any,
) -> None:
    """Rank gridders and kernel widths on a known sky, at your own positions and noise."""
    _rank(bench.rank_samples, samples, given | {"beam_deg": beam}, report=not no_report)


def _rank(
    rank: Callable[..., "bench.Recommendation"], data: Any, given: dict[str, Any], *, report: bool
) -> None:
    """Show the leaderboards, and end with the advice."""
    from bench.cli import standings

    found = options.counting("jobs", rank, data, report=False, **given)
    datasets = found.run.manifest["suite"]["datasets"]
    for dataset in datasets[:_MOST_NOTES]:
        print(f"{dataset['label']}: {dataset['note']}" if len(datasets) > 1 else dataset["note"])
    try:
        standings.show_runs(found.run, report=report)
    finally:
        _show_advice(found)


def _show_advice(found: "bench.Recommendation") -> None:
    if found.command is None:
        return
    if found.widths is not None and len(found.widths):
        _show_widths(found)
    places = ", with your own positions after --at" if " --at " in found.command else ""
    advice = f"{found.reason} To apply {found.method}{places}:"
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
