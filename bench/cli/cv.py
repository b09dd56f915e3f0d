"""`bench cv`."""

from typing import Annotated

import typer

import bench
from bench.cli import options

_MOST_NOTES = 5


def command(
    stars: options.Stars,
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
    folds: Annotated[int, typer.Option(metavar="K", help="Folds, halvings or blocks.")] = 10,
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
    no_report: options.NoReport = False,
) -> None:
    """Rank interpolators on your own stars, by cross-validation."""
    from bench.cli import display

    with display.progress_bar("jobs") as progress:
        run = bench.cross_validate(
            stars,
            x=x,
            y=y,
            values=values,
            errors=errors,
            where=where,
            by=by,
            unit=unit,
            scheme=scheme,
            folds=folds,
            clip=clip,
            methods=methods or (),
            plugins=plugins or (),
            out=out,
            seed=seed,
            fields=fields,
            workers=workers,
            threads=threads,
            timeout=timeout,
            memory=memory,
            scheduler=scheduler,
            rank_by=rank_by,
            tune=tune,
            report=not no_report,
            progress=progress,
        )
    datasets = run.manifest["suite"]["datasets"]
    for dataset in datasets[:_MOST_NOTES]:
        print(f"{dataset['label']}: {dataset['note']}" if len(datasets) > 1 else dataset["note"])
    display.show_runs(run)
