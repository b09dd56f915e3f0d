"""A finished run in the terminal, and then its report."""

import itertools
import shlex
import sys
import textwrap
from dataclasses import replace

import typer
from rich.text import Text

from bench.cli.display import console, show_table
from bench.cli.options import with_flags
from bench.report import credits, remarks, scaling, tuned, verdicts
from bench.report.blocks import Cell
from bench.report.leaderboard import MEANS_DIFFER, gate_sentences, leaderboard, marks_used
from bench.report.render import render
from bench.results import logs
from bench.results.outcomes import FAILURES
from bench.results.runs import Run
from bench.results.standings import TrackResults
from bench.tracks.protocol import FLOOR

_MOST_GROUPS = 5
_MOST_TRACEBACKS = 3
_SCORE_COLUMN = 2


def show_runs(*runs: Run, report: bool) -> None:
    """Print the first run's leaderboards, then draw all reports; exit with 1 if a job failed.

    So a challenge's final leaderboard is printed only where it alone was asked for.
    """
    if len(runs) > 1:
        console().rule(Text(runs[0].manifest["suite"]["title"]))
    _show_run(runs[0])
    sys.stdout.flush()
    for run in runs:
        if report:
            page = run.folder / "report.html"
            render(run, page, "html")
            print(f"\nReport: {page}")
        else:
            quoted = shlex.quote(str(run.folder))
            print(f"\nResults: {run.folder}. `bench report {quoted}` draws their report.")
    if any(run.failed for run in runs):
        raise typer.Exit(1)


def _show_run(run: Run) -> None:
    out = console()
    for results in run.tracks:
        out.print(f"\n{results.track.title}", style="bold underline")
        for sentence in scaling.verdicts(results):
            out.print(sentence)
        _show_leaderboards(results)
    if messages := remarks.message_table(run):
        out.print("\nFailures and remarks\n", style="bold underline")
        rows = [[*row[:2], _spelled(row[2]), row[3]] for row in messages.rows]
        show_table(replace(messages, rows=rows))
    _show_tracebacks(run)


def _spelled(message: Cell | str) -> Cell | str:
    return replace(message, text=with_flags(message.text)) if isinstance(message, Cell) else message


def _show_tracebacks(run: Run) -> None:
    for failure in itertools.islice(remarks.tracebacks(run), _MOST_TRACEBACKS):
        print(f"\n{failure.caption}:\n\n{textwrap.indent(failure.text, '    ')}")
    if (run.folder / logs.FILE_NAME).exists():
        print(f"\nWhat the jobs printed: {run.folder / logs.FILE_NAME}")
    failed = run.jobs[run.jobs["status"].isin(FAILURES)]
    if len(failed) and run.manifest["seed"] is not None:
        words = ["bench", "debug", str(run.folder), "-m", failed["method"].iloc[0]]
        print(f"\nTo run a failed job again in one process: {shlex.join(words)}")


def _show_leaderboards(results: TrackResults) -> None:
    out = console()
    groups = results.headline_groups()[:_MOST_GROUPS]
    sentences = [verdicts.verdict(results, group) for group in groups[:1]]
    sentences += [verdicts.short_verdict(results, group) for group in groups[1:]]
    if groups and (second := results.second_standings(groups[0])):
        groups.append(second)
        sentences.append(verdicts.second_verdict(results, second))
    tables = [leaderboard(results, group, brief=True) for group in groups]
    for sentence, block in zip(sentences, tables, strict=True):
        out.print(f"\n{sentence}\n")
        show_table(block, details=_SCORE_COLUMN)
    if marks := marks_used(tables):
        out.print(f"\n{marks}", style="dim")
    for sentence in gate_sentences(groups):
        out.print(sentence)
    if any(FLOOR in group.controls for group in groups):
        out.print("The floor is the best that any method could do.", style="dim")
    if any(len(group.datasets) > 1 for group in groups):
        out.print(MEANS_DIFFER, style="dim")
    for sentence in credits.sentences(results):
        out.print(sentence, style="dim")
    if settings := tuned.settings_table(results):
        out.print("\nTuned settings\n", style="bold")
        show_table(settings)
