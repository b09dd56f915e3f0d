"""`bench check`."""

import textwrap
from collections import Counter
from typing import Annotated

import typer

from bench.cli import options


def command(
    method: Annotated[str, typer.Argument(metavar="METHOD", help=options.METHOD_HELP)],
    plugins: options.Plugins = None,
    only: Annotated[
        list[str] | None, options.option("--only", metavar="CHECK", help="Run just this check.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="For each check.")] = 120.0,
) -> None:
    """Check that a method keeps its track's contract."""
    from bench.testing import Verdict, run_checks

    tally: Counter[Verdict] = Counter()
    for result in run_checks(method, plugins=plugins or (), only=only or (), timeout=timeout):
        tally[result.verdict] += 1
        print(f"{result.name:18}{result.verdict}", flush=True)
        if result.message:
            print(textwrap.indent(result.message, "    "))
    counts = ", ".join(f"{count} {verdict}" for verdict, count in tally.items())
    print(f"\n{method}: {counts}")
    if tally[Verdict.FAILED]:
        raise typer.Exit(1)
