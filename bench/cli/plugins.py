"""A plugin author's commands: `bench list`, `new`, `check`, `debug` and `speed`."""

import json
import math
import sys
import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bench
from bench.cli import options
from bench.cli.options import flag, taking, with_flags
from bench.core.errors import Skip, describe

if TYPE_CHECKING:
    from bench.speed import Measured


@taking(options.PLUGINS)
def listing(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, **given: Any
) -> None:
    """List the tracks, methods, metrics, datasets and suites that the plugins offer."""
    found = bench.list_plugins(**given)
    if as_json:
        print(json.dumps(found, indent=2, default=str))
        return
    for kind in filter(found.get, ("tracks", "methods", "metrics", "datasets", "suites")):
        _show(kind, found[kind])
        print()
    print("A program in any language races as -m command:run=./prog.")


def _show(kind: str, items: list[dict[str, Any]]) -> None:
    from bench.cli import display
    from bench.report.blocks import TableBlock

    track_heading = "" if kind in ("tracks", "suites") else "Track"
    header = [kind.capitalize(), track_heading, "Description", "From"]
    rows = []
    for item in items:
        distribution, _, _ = item["origin"].partition(" (")
        rows.append(
            [item["name"], item["track"] if track_heading else "", _about(item), distribution]
        )
    display.show_table(TableBlock(header, rows, text_columns=len(header)))


def _about(item: dict[str, Any]) -> str:
    """The summary, the parameters and any reason why it cannot run, each on a line."""
    from bench.discovery.entries import CREDITS
    from bench.discovery.labels import spelled

    settings = []
    for key, default in item.get("parameters", {}).items():
        shown = "(required)" if key in item["required"] else spelled(default)
        settings.append(f"{key}={shown}")
    lines = []
    if item["summary"]:
        lines.append(item["summary"])
    if credit := [item["about"][key] for key in CREDITS if key in item.get("about", {})]:
        lines.append("  " + "; ".join(credit))
    if settings:
        lines.append("  " + " ".join(settings).rstrip())
    if item.get("unavailable"):
        lines.append(f"  unavailable: {item['unavailable']}")
    return "\n".join(lines)


def new(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="Of the folder, and of what it offers.")
    ],
    track: Annotated[
        str | None, options.option("--track", metavar="TRACK", help="Its track, from `bench list`.")
    ] = None,
    kind: Annotated[
        str, options.option("--kind", metavar="method|metric|dataset|track", help="What to start.")
    ] = "method",
) -> None:
    """Start a plugin: an installable package that works, with a test."""
    folder = bench.new_plugin(name, track, kind=kind)
    print(f"Wrote {folder}/. Next:\n")
    print(f"  pip install -e ./{folder}")
    if kind == "method":
        print(f"  bench check {name}")
    elif kind == "metric":
        print(f"  bench run --rank-by {name}")
    else:
        print(f"  bench run {name}")
    print("\nIts README.md goes on from there.")


@taking(options.PLUGINS)
def check(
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


@taking(
    flag("dataset", "LABEL", "As in results.csv."),
    flag("field", "N", "Counted from 0.", int),
    options.PLUGINS,
)
def debug(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    method: options.Method,
    pdb: Annotated[bool, typer.Option("--pdb", help="Open the debugger where it fails.")] = False,
    **given: Any,
) -> None:
    """Run one job again in this process, with its prints and its traceback.

    By default it is the first job on which the method failed. The run's plugin files are loaded.
    """
    from bench.report.blocks import rounded
    from bench.run.debugging import find_job
    from bench.run.processes.tracebacks import from_authors_frame

    job = find_job(run, method, given.get("dataset"), given.get("field"), given.get("plugins", ()))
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


@taking(
    flag("base", "REV", "By default the commit before."),
    flag("history", "N", "Measure and draw the last N commits.", int),
)
def speed(**given: Any) -> None:
    """In a plugin's folder: exit with 1 if a method has become slower, larger or less accurate."""
    from bench.cli import display
    from bench.report.blocks import TableBlock

    measured = bench.compare_speed(**given)
    header = ["Method", "Quantity", "Verdict", "Old", "New", "Ratio"]
    display.show_table(TableBlock(header, list(map(_row, measured)), text_columns=3))
    print()
    regressions = [row for row in measured if row.is_worse]
    for row in regressions:
        change = "it fails, or is gone" if math.isnan(row.new) else " to ".join(_values(row))
        since = f", since {row.since}" if row.since else ""
        print(f"{row.method} has regressed in {row.quantity}: {change}{since}.")
    if regressions:
        raise typer.Exit(1)
    print("No method is slower, larger or less accurate.")


def _values(row: "Measured") -> list[str]:
    from bench.report.blocks import duration, rounded

    spelled = {
        "time": duration,
        "memory": lambda size: f"{size / 1e6:.0f} MB",
        "score": rounded,
        "training": duration,
    }
    return [
        "–" if math.isnan(value) else spelled[row.quantity](value) for value in (row.old, row.new)
    ]


def _row(row: "Measured") -> list[str]:
    verdict = "worse" if row.is_worse else "not compared" if math.isnan(row.old) else "passes"
    ratio = f"{row.new / row.old:.2f}" if row.old and not math.isnan(row.new + row.old) else ""
    return [row.method, row.quantity, verdict, *_values(row), ratio]
