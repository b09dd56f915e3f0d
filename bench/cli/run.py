"""`bench run`."""

from typing import Annotated, Any

import bench
from bench.cli import options
from bench.core import idle_imports


@options.taking(
    options.RUN,
    options.TRAINING,
    options.switch("keep_answers", "Keep the answers, to look at or to score anew."),
    options.OVERWRITE,
)
def command(
    suite: options.Suite = "quick",
    only: Annotated[
        bool,
        options.option("--only", help="Leave out the methods of earlier runs into the folder."),
    ] = False,
    no_report: options.NoReport = False,
    **given: Any,
) -> None:
    """Race methods on a suite, rank them and write a report.

    Running again into the same folder resumes: only new, changed and failed jobs run.
    """
    from bench.cli import display

    idle_imports.want("bench.cli.standings", "scipy.special")
    if not no_report:
        idle_imports.want("bench.report.content", "bench.report.drawing")
    with display.progress_bar("jobs") as progress:
        run = bench.run_suite(suite, keep=not only, report=False, progress=progress, **given)
    from bench.cli import standings

    standings.show_runs(run, report=not no_report)
