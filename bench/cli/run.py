"""`bench run`."""

from typing import Annotated

import typer

import bench
from bench.cli import options
from bench.core import idle_imports


def command(
    suite: options.Suite = "quick",
    methods: options.Methods = None,
    plugins: options.Plugins = None,
    out: options.RunFolder = None,
    seed: options.Seed = None,
    fields: options.Fields = None,
    workers: options.Workers = None,
    threads: options.Threads = None,
    timeout: options.Timeout = None,
    memory: options.Memory = None,
    training_timeout: options.TrainingTimeout = None,
    training_memory: options.TrainingMemory = None,
    scheduler: options.Scheduler = None,
    rank_by: options.RankBy = None,
    tune: options.Tune = False,
    rerun: options.Rerun = None,
    only: Annotated[
        bool, typer.Option("--only", help="Leave out the methods of earlier runs into the folder.")
    ] = False,
    keep_answers: Annotated[
        bool, typer.Option("--keep-answers", help="Keep the answers, to look at or to score anew.")
    ] = False,
    no_report: options.NoReport = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Race methods on a suite, rank them and write a report.

    Running again into the same folder resumes: only new, changed and failed jobs run.
    """
    from bench.cli import display

    idle_imports.want("bench.cli.standings", "scipy.special")
    if not no_report:
        idle_imports.want("bench.report.content", "bench.report.drawing")
    with display.progress_bar("jobs") as progress:
        run = bench.run_suite(
            suite,
            methods=methods or (),
            plugins=plugins or (),
            out=out,
            overwrite=overwrite,
            seed=seed,
            fields=fields,
            workers=workers,
            threads=threads,
            timeout=timeout,
            memory=memory,
            training_timeout=training_timeout,
            training_memory=training_memory,
            scheduler=scheduler,
            rank_by=rank_by,
            tune=tune,
            rerun=rerun or (),
            keep=not only,
            keep_answers=keep_answers,
            report=False,
            progress=progress,
        )
    from bench.cli import standings

    standings.show_runs(run, report=not no_report)
