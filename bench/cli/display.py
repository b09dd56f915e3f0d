"""The terminal: progress on stderr, and tables on stdout."""

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich import box, progress, table
from rich.console import Console
from rich.text import Text

from bench.core.progress import Progress
from bench.report.blocks import Cell, TableBlock

_PLAIN_INTERVAL_SECONDS = 5.0
_ESTIMATE_FROM_SHARE = 0.1
"""The first jobs also load and compile, so they say little of the time that the rest will take."""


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
        done_here = done - self._first_done
        if done < total and done_here > _ESTIMATE_FROM_SHARE * (total - self._first_done):
            seconds_each = (now - self._started_at) / done_here
            line += f", about {seconds_each * (total - done):.0f} s left"
        print(line, file=sys.stderr, flush=True)
        self._printed_at = now
        self._printed_done = done


def written(results: Any, out: Path) -> Iterator[tuple[str, Any, list[Path]]]:
    """Of one result or a dict of them: each group's label, its result, and its file and preview."""
    from bench.apply.grouping import group_paths
    from bench.io.write.writers import with_previews

    by_label = results if isinstance(results, dict) else {"": results}
    for path, label in zip(group_paths(out, list(by_label)), by_label, strict=True):
        yield label, by_label[label], with_previews([path])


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
