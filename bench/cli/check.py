"""`bench check`."""

import textwrap
from collections import Counter
from typing import Annotated, Any

import typer

from bench.cli import options
from bench.cli.options import with_flags


@options.taking(options.PLUGINS)
def command(
    method: Annotated[str, typer.Argument(metavar="METHOD", help=options.METHOD_HELP)],
    only: Annotated[
        list[str] | None, options.option("--only", metavar="CHECK", help="Run just this check.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="For each check.")] = 120.0,
    **given: Any,
) -> None:
    """Check that a method keeps its track's contract."""
    from bench.testing import Verdict, run_checks

    tally: Counter[Verdict] = Counter()
    for result in run_checks(method, only=only or (), timeout=timeout, **given):
        tally[result.verdict] += 1
        print(f"{result.name:18}{result.verdict}", flush=True)
        if result.message:
            print(textwrap.indent(with_flags(result.message), "    "))
    counts = ", ".join(f"{count} {verdict}" for verdict, count in tally.items())
    print(f"\n{method}: {counts}")
    if tally[Verdict.FAILED]:
        raise typer.Exit(1)
