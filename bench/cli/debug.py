"""`bench debug`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli import options
from bench.core.errors import Skip, describe


@options.taking(options.PLUGINS)
def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    method: options.Method,
    dataset: Annotated[
        str | None, options.option("--dataset", metavar="LABEL", help="As in results.csv.")
    ] = None,
    field: Annotated[
        int | None, options.option("--field", metavar="N", help="Counted from 0.")
    ] = None,
    pdb: Annotated[bool, typer.Option("--pdb", help="Open the debugger where it fails.")] = False,
    **given: Any,
) -> None:
    """Run one job again in this process, with its prints and its traceback.

    By default it is the first job on which the method failed. The run's plugin files are loaded.
    """
    from bench.report.blocks import rounded
    from bench.run.debugging import find_job
    from bench.run.processes.tracebacks import from_authors_frame

    job = find_job(run, method, dataset, field, given.get("plugins", ()))
    try:
        metrics = job.run()
    except Skip as reason:
        print(f"skipped: {reason}")
        return
    except (Exception, SystemExit) as error:
        print(from_authors_frame(error) or describe(error), file=sys.stderr)
        if pdb:
            from pdb import post_mortem

            post_mortem(error.__traceback__)
        raise typer.Exit(1) from None
    width = max(map(len, metrics))
    for name, value in metrics.items():
        print(f"{name:{width}}  {rounded(value)}")
