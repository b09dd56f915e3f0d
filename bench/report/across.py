"""`write_table`: methods by datasets, also across runs on different data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bench.core.consent import consenting
from bench.core.errors import InputError, listing, unknown, warn
from bench.io.write.outputs import write_bytes
from bench.io.write.writers import inert
from bench.report.blocks import Cell, TableBlock, duration, number
from bench.report.leaderboard import marks_of, marks_used
from bench.report.render import table_text
from bench.results import merging, selecting
from bench.results.groups import Group
from bench.results.layout import SUMMARY_COLUMNS
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.results.scores import SCORE
from bench.results.standings import TrackResults

_EXTENSIONS = ("tex", "md", "csv")


@dataclass(frozen=True)
class Column:
    """One metric on one dataset."""

    dataset: str
    metric: str
    results: TrackResults
    group: Group


@consenting
def write_table(
    *runs: str | Path,
    out: str | Path,
    columns: Sequence[str] = (),
    datasets: Sequence[str] = (),
    methods: Sequence[str] = (),
    names: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one table with a row for each method, and columns for each dataset.

    Parameters
    ----------
    *runs : str or Path
        Run folders. Those of the same fields are merged, and the others stand side by side.
    out : str or Path
        A file that ends in `.tex`, for one `tabular` that needs the package booktabs, or in `.md`;
        or in `.csv`, which has a row for each figure, as `summary.csv` does.
    columns : sequence of str, optional
        The metrics to show for each dataset, such as `"score"`, `"map_rmse"` or `"seconds"`. By
        default, what ranks it.
    datasets : sequence of str, optional
        The datasets or tags to show, in this order, or `"all"` for each run as a whole. By default,
        every dataset.
    methods : sequence of str, optional
        The labels of the methods to show, which are ranked among themselves. By default, all.
    names : mapping of str to str, optional
        Short names to show in place of some labels.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If a column, a dataset or a method is in none of the runs, or the extension is another.
    """
    path = Path(out)
    extension = path.suffix[1:].lower()
    if extension not in _EXTENSIONS:
        raise unknown("extension", extension, _EXTENSIONS, str(path))
    chosen = columns_of(runs, columns, datasets, methods, names or {})
    write_bytes(
        path, _csv(chosen) if extension == "csv" else table_text(table_of(chosen), extension)
    )
    return path


def columns_of(
    folders: Sequence[str | Path],
    columns: Sequence[str],
    datasets: Sequence[str],
    methods: Sequence[str],
    names: Mapping[str, str],
) -> list[Column]:
    """The arguments are those of `write_table`."""
    runs = _selected(_merged_where_possible(list(map(load_run, folders))), methods, names)
    every = [(run, results) for run in runs for results in run.tracks]
    _warn_of_unlike_code([results for _, results in every])
    groups = [
        (run, results, results.group(name))
        for name in datasets or dict.fromkeys(name for _, own in every for name in own.datasets)
        for run, results in every
        if results.has_group(name)
    ]
    found = [group.name for _, _, group in groups]
    for name in sorted(set(datasets) - set(found)):
        raise unknown("dataset", name, [n for _, own in every for n in (*own.datasets, *own.tags)])
    chosen = []
    for run, results, group in groups:
        whose = [run.folder.resolve().name] * (len(runs) > 1)
        whose += [results.track.name] * (len(run.tracks) > 1)
        label = group.name if found.count(group.name) == 1 else f"{group.name} ({', '.join(whose)})"
        own = [metric for metric in columns or [str(group.ranked_by)] if metric in group.estimates]
        chosen += [Column(label, metric, results, group) for metric in own]
    for metric in sorted(set(columns) - {column.metric for column in chosen}):
        raise unknown("column", metric, [name for *_, group in groups for name in group.estimates])
    if not any(column.group.solved.any() for column in chosen):
        raise InputError("no method has solved a field of these datasets")
    return chosen


def table_of(columns: list[Column]) -> TableBlock:
    """The first rank in each column is bold."""
    labels = [column.results.metric(column.metric).label.removesuffix(" (s)") for column in columns]
    is_one_metric = len(set(labels)) == 1
    header = [
        c.dataset if is_one_metric else f"{c.dataset}: {label}"
        for c, label in zip(columns, labels, strict=True)
    ]
    methods = dict.fromkeys(method for c in columns for method in c.group.ranked_methods())
    rows = [[Cell(method), *(_cell(column, method) for column in columns)] for method in methods]
    table = TableBlock(["Method", *header], rows, name="methods-by-datasets")
    sentences = [
        f"{labels[0]} on each dataset." if is_one_metric else "",
        _what_is_scored(columns),
        "Bold is first, or tied for first.",
        "In brackets are 95% intervals." if any(c.detail for row in rows for c in row) else "",
        marks_used([table]),
    ]
    return replace(table, caption=" ".join(filter(None, sentences)))


def _what_is_scored(columns: list[Column]) -> str:
    by_loss: dict[str, list[str]] = {}
    for column in columns:
        if column.metric == SCORE:
            losses = (column.results.metric(name).loss_label for name in column.group.losses)
            by_loss.setdefault(" or ".join(losses), []).append(column.dataset)
    parts = [
        f"{loss} on {listing(own)}" if len(by_loss) > 1 else loss for loss, own in by_loss.items()
    ]
    return f"A score is a method's loss over the null's: {'; '.join(parts)}." if parts else ""


def _cell(column: Column, method: str) -> Cell:
    group, metric = column.group, column.metric
    if method not in group.methods:
        return Cell("–")
    index = group.methods.index(method)
    cell = number(*group.lookup(method, metric))
    if metric == "memory_mb":
        cell = Cell(cell.text)
    if metric.endswith("seconds"):
        cell = Cell(duration(group.mean(method, metric)))
    marks = marks_of(group, index)
    is_first = np.isfinite(group.mean(method, metric)) and group.ranks(metric)[index] == 1
    return replace(cell, strong=bool(is_first), mark=marks)


def _csv(columns: list[Column]) -> str:
    rows = []
    for column in columns:
        group = column.group
        for index in group.order():
            method = group.methods[index]
            names = column.results.track.name, inert(column.dataset), inert(method), column.metric
            standing = group.ranks(column.metric)[index], group.solved[index], group.failed[index]
            rows.append([*names, *group.lookup(method, column.metric), *standing])
    return pd.DataFrame(rows, columns=SUMMARY_COLUMNS).astype({"rank": "Int64"}).to_csv(index=False)


def _merged_where_possible(runs: list[Run]) -> list[Run]:
    if not runs:
        raise InputError("there is no run to make a table of")
    apart: list[Run] = []
    for run in runs:
        alike = [place for place, other in enumerate(apart) if not merging.difference(other, run)]
        if alike:
            apart[alike[0]] = merging.merge_runs([apart[alike[0]], run])
        else:
            apart.append(run)
    return apart


def _selected(runs: list[Run], methods: Sequence[str], names: Mapping[str, str]) -> list[Run]:
    """Each run with those of the methods and the names that it has."""

    def known(run: Run) -> list[str]:
        return [m[key] for m in run.manifest["suite"]["methods"] for key in ("label", "name")]

    anywhere = [name for run in runs for name in known(run)]
    for name in sorted({*methods, *names} - set(anywhere)):
        raise unknown("method", name, anywhere)
    selected = []
    for run in runs:
        own = [name for name in methods if name in known(run)]
        if methods and not own:
            continue
        run = selecting.with_methods(run, own) if own else run
        own_names = {label: name for label, name in names.items() if label in known(run)}
        selected.append(selecting.with_names(run, own_names) if own_names else run)
    return selected


def _warn_of_unlike_code(every: list[TrackResults]) -> None:
    keys: dict[str, set[str]] = {}
    for results in every:
        for label, method in results.methods.items():
            keys.setdefault(label, set()).add(method["key"])
    if unlike := [label for label in keys if len(keys[label]) > 1]:
        warn(f"one row stands for different code in different runs: {listing(unlike)}")
