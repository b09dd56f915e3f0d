"""What the terminal shows: progress on stderr, results on stdout."""

import contextlib
import sys
import time
from collections.abc import Iterator

import typer
from rich import box, progress, table
from rich.console import Console
from rich.text import Text

from bench.core.progress import Progress
from bench.report import content, scaling, verdicts
from bench.report.blocks import Cell, TableBlock
from bench.report.leaderboard import leaderboard
from bench.results.runs import Run

_PLAIN_INTERVAL_SECONDS = 5.0


def console() -> Console:
    width = None if sys.stdout.isatty() else 130
    return Console(markup=False, highlight=False, emoji=False, width=width)


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """A bar with the time left, or a plain line now and then where stderr is not a terminal."""
    if not sys.stderr.isatty():
        yield _plain_progress(unit)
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


def _plain_progress(unit: str) -> Progress:
    start: tuple[float, int] | None = None
    printed = 0.0, -1

    def update(done: int, total: int) -> None:
        nonlocal start, printed
        now = time.monotonic()
        due = start is None or done == total or now - printed[0] >= _PLAIN_INTERVAL_SECONDS
        start = start or (now, done)
        if due and done != printed[1]:
            left = ""
            if start[1] < done < total:
                left = f", about {(now - start[0]) * (total - done) / (done - start[1]):.0f} s left"
            print(f"{done}/{total} {unit}{left}", file=sys.stderr, flush=True)
            printed = now, done

    return update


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
            texts.append(Text(cell.text, "bold" if cell.strong else ""))
            if cell.detail and details in (None, index):
                texts[-1].append(f" ({cell.detail})", "dim not bold")
        grid.add_row(*texts)
    console().print(grid)


def show_runs(*runs: Run) -> None:
    """Print the leaderboards and the failures, and exit with 1 if a job failed."""
    for run in runs:
        if runs[1:]:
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
        for group in results.headline_groups()[:5]:
            out.print(f"\n{verdicts.verdict(results, group)}\n")
            show_table(leaderboard(results, group, brief=True), details=2)
    if remarks := content.remarks(run):
        out.print("\nFailures and remarks\n", style="bold underline")
        show_table(remarks)
    page = run.folder / "report.html"
    if page.exists():
        print(f"\nReport: {page}")
    else:
        print(f"\nResults: {run.folder}. `bench report {run.folder}` draws their report.")
