"""What the terminal shows: progress on stderr, results on stdout."""

import contextlib
import itertools
import shlex
import sys
import textwrap
import time
from collections.abc import Iterator

import typer
from rich import box, progress, table
from rich.console import Console
from rich.text import Text

from bench.core.progress import Progress
from bench.report import remarks, scaling, tuned, verdicts
from bench.report.blocks import Cell, TableBlock
from bench.report.leaderboard import leaderboard, marks_used
from bench.results import logs
from bench.results.outcomes import FAILURES
from bench.results.runs import Run
from bench.results.standings import TrackResults

_PLAIN_INTERVAL_SECONDS = 5.0
_MOST_GROUPS = 5
_MOST_TRACEBACKS = 3
_SCORE_COLUMN = 2


def console() -> Console:
    """Standard output, on which users' text is never read as markup."""
    width = None if sys.stdout.isatty() else 130
    return Console(markup=False, highlight=False, emoji=False, width=width)


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """A bar with the time left, or a plain line now and then where stderr is not a terminal."""
    if not sys.stderr.isatty():
        yield _PlainProgress(unit)
        return
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn(f"{unit},"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:

        def update(done: int, total: int) -> None:
            if not bar.task_ids:
                bar.add_task("", total=total, completed=done)
            bar.update(bar.task_ids[0], completed=done, total=total)

        yield update


class _PlainProgress:
    """Prints the first count, the last, and one every few seconds between them."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._first_done: int | None = None
        self._started_at = self._printed_at = 0.0
        self._printed_done = -1

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._first_done is None:
            self._first_done = done
            self._started_at = now
        elif done < total and now - self._printed_at < _PLAIN_INTERVAL_SECONDS:
            return
        if done == self._printed_done:
            return
        line = f"{done}/{total} {self._unit}"
        if self._first_done < done < total:
            seconds_each = (now - self._started_at) / (done - self._first_done)
            line += f", about {seconds_each * (total - done):.0f} s left"
        print(line, file=sys.stderr, flush=True)
        self._printed_at = now
        self._printed_done = done


def show_table(block: TableBlock, details: int | None = None) -> None:
    """Print a report's table, with the details of one column or of all."""
    grid = table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(block.header):
        side = "left" if index < block.text_columns else "right"
        grid.add_column(Text(name), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in block.rows:
        texts = []
        for index, item in enumerate(row):
            cell = item if isinstance(item, Cell) else Cell(item)
            emphasis = "bold" if cell.strong else "dim" if cell.faint else ""
            texts.append(Text(f"{cell.text} {cell.mark}" if cell.mark else cell.text, emphasis))
            if cell.detail and details in (None, index):
                texts[-1].append(f" ({cell.detail})", "dim not bold")
        grid.add_row(*texts)
    console().print(grid)


def show_runs(*runs: Run) -> None:
    """Print the leaderboards and the failures, and exit with 1 if a job failed."""
    for run in runs:
        if len(runs) > 1:
            console().rule(Text(run.manifest["suite"]["title"]))
        _show_run(run)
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
        show_table(messages)
    _show_tracebacks(run)
    page = run.folder / "report.html"
    if page.exists():
        print(f"\nReport: {page}")
    else:
        quoted = shlex.quote(str(run.folder))
        print(f"\nResults: {run.folder}. `bench report {quoted}` draws their report.")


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
    sentences = [verdicts.verdict(results, group) for group in groups]
    if groups and (second := results.second_standings(groups[0])):
        groups.append(second)
        sentences.append(verdicts.second_verdict(results, second))
    tables = [leaderboard(results, group, brief=True) for group in groups]
    for sentence, block in zip(sentences, tables, strict=True):
        out.print(f"\n{sentence}\n")
        show_table(block, details=_SCORE_COLUMN)
    if marks := marks_used(tables):
        out.print(f"\n{marks}", style="dim")
    if settings := tuned.settings_table(results):
        out.print("\nTuned settings\n", style="bold")
        show_table(settings)
