"""`bench run` and `compare`, and the data to race on: `bench simulate` and `examples`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bench
from bench.cli import options
from bench.core import idle_imports
from bench.core.errors import listing
from bench.core.units import parse_fraction


@options.taking(
    options.RUN,
    options.TRAINING,
    options.switch("keep_answers", "Keep the answers, to look at or to score anew."),
    options.OVERWRITE,
)
def run(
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
    idle_imports.want("bench.cli.standings", "scipy.special")
    if not no_report:
        idle_imports.want("bench.report.content", "bench.report.drawing")
    found = options.counting("jobs", bench.run_suite, suite, keep=not only, report=False, **given)
    from bench.cli import standings

    standings.show_runs(found, report=not no_report)


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="A run folder.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A run of the same fields.")],
    tolerance: Annotated[
        str,
        options.option(
            "--tolerance",
            metavar="5%",
            help="Let the loss grow this much: 5%, or the fraction 0.05.",
        ),
    ] = "0",
    time: Annotated[
        float | None, options.option("--time", metavar="1.5", help="Also fail if time grows more.")
    ] = None,
    memory: Annotated[
        float | None, options.option("--memory", metavar="1.25", help="And if memory does.")
    ] = None,
) -> None:
    """Compare two runs field by field; exit with 1 on a significant or a gross loss of accuracy."""
    from bench.cli import display
    from bench.report.changes import change_table
    from bench.report.leaderboard import marks_used
    from bench.results.comparing import VANISHED, WORSE

    fraction = parse_fraction(tolerance, "--tolerance")
    changes = bench.compare_runs(old, new, tolerance=fraction, time=time, memory=memory)
    table = change_table(changes)
    display.show_table(table)
    if marks := marks_used([table]):
        display.console().print(f"\n{marks}")
    for change in changes:
        if change.reason:
            display.console().print(f"{change.method} on {change.group}: {change.reason}.")
    if gone := dict.fromkeys(change.method for change in changes if change.verdict == VANISHED):
        bench.warn(f"{new} lacks {listing(gone)}, which {old} has; nothing is known of it there")
    if any(change.verdict == WORSE for change in changes):
        raise typer.Exit(1)


@options.taking(options.PLUGINS, options.SEED, options.FIELDS, options.OVERWRITE)
def simulate(
    suite: options.Suite,
    out: Annotated[Path, options.option("--out", metavar="DIR", help="Where to write.")],
    training: Annotated[
        bool, typer.Option("--training", help="Fields that no race can draw, to train a method on.")
    ] = False,
    **given: Any,
) -> None:
    """Write a suite's fields and their truth as FITS."""
    written = options.counting("fields", bench.simulate, suite, out, training=training, **given)
    print(f"Wrote {len(written)} fields and their truth under {out}, starting with {written[0]}.")
    if training:
        print("No race or challenge can draw them. bench.read_fields reads them in Python.")
    else:
        print("These are the race's own fields. To train a method, add --training.")


@options.taking(options.OVERWRITE)
def examples(
    out: Annotated[
        Path, options.option("--out", metavar="DIR", help="Where to write; by default, examples.")
    ] = Path("examples"),
    **given: Any,
) -> None:
    """Write the small simulated files on which the manual's examples run."""
    from bench.examples import CONTENTS

    paths = bench.write_examples(out, **given)
    width = max(len(str(path)) for path in paths)
    for path in paths:
        print(f"{path!s:{width}}  {CONTENTS[path.name]}")
