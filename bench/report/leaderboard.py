"""A group's methods in order, as a table, with the controls as unranked rows."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bench.core.errors import listing
from bench.report.blocks import Cell, TableBlock, counted, duration, number, rounded
from bench.report.naming import named
from bench.results.groups import Group
from bench.results.halves import MIN_FIELDS
from bench.results.outcomes import TRAINING_SECONDS
from bench.results.scores import OVER_FLOOR, RANKING_LOSS, SCORE
from bench.results.standings import TrackResults
from bench.tracks.protocol import FLOOR, NULL

NO_BETTER_MARK = "†"
FRONT_MARK = "*"
UNSOLVED_MARK = "‡"
GATE_MARK = "§"
MARKS = {
    NO_BETTER_MARK: "does not clearly beat the null, which ignores the data",
    FRONT_MARK: "on the front: no other method is both faster and more accurate",
    UNSOLVED_MARK: "ranks after the methods that solved more, whatever its score",
    GATE_MARK: "fails the gate, a test of a fair picture, and ranks after the methods that pass",
}
_WHAT_IT_IS = {
    "field": "A field is one problem that every method is given.",
    "fold": "In each fold some stars are held out, and every method predicts them from the rest.",
}
_HOW_TO_READ = (
    "Each figure is a mean over fields; over "
    "several datasets, each counts alike in the score. The score comes with its 95% interval, and "
    "summary.csv has those of the other figures. A method ranks behind those that clearly beat it, "
    "field by field. Its rank is the best place that it may hold, and is often shared (=). Below "
    f"{MIN_FIELDS} fields there are no intervals, and the ranks may be chance. Rows without a rank "
    "are other people's results; the null, which ignores the pattern in the data; and, where it "
    "is known, the floor, which is the best that any method could do."
)
MEANS_DIFFER = (
    "Each dataset counts alike in the score. The errors beside it are plain means, in which the "
    "largest count most."
)
_MEMORY_MEANING = (
    "The peak of the method's whole process. It is higher when code had to be compiled."
)
_CONTROLS = {FLOOR: "best possible", NULL: "ignores the data"}
_TIME_MEANING = "The method's own time on one {}, without loading or compiling."
_ELSEWHERE = "elsewhere"
_BRIEF_COLUMNS = 5


def place(group: Group) -> str:
    """The start of a sentence about the group."""
    fields = counted(group.fields, group.noun)
    if group.fields < group.planned:
        part = f"the {group.fields} of {group.planned} {group.noun}s that have run"
        return f"Over {part}" if group.name == "all" else f"On {group.name} ({part})"
    if group.name == "all":
        return f"On {fields}" if group.fields == 1 else f"Over all {fields}"
    return f"On {group.name} ({fields})"


def how_to_read(group: Group) -> str:
    """What a leaderboard's figures and ranks mean."""
    return f"{_WHAT_IT_IS[group.noun]} {_HOW_TO_READ.replace('field', group.noun)}"


def shown_metrics(results: TrackResults, group: Group) -> list[str]:
    """The score, what it is made from, and then the track's other headline metrics."""
    leading = [name for name in (SCORE, OVER_FLOOR, *group.losses) if name in group.estimates]
    headline = [name for name in group.estimates if results.metric(name).headline]
    published = [name for row in _published(results, group).values() for name in row]
    return list(dict.fromkeys(leading + [n for n in published if n in group.estimates] + headline))


def marks_of(group: Group, index: int) -> str:
    """All that say why its score is not the whole story."""
    marks = NO_BETTER_MARK if group.no_better_than_null[index] else ""
    marks += GATE_MARK if group.methods[index] in group.gate_faults else ""
    return marks + (UNSOLVED_MARK if group.solved[index] < group.solved.max() else "")


def leaderboard(results: TrackResults, group: Group, *, brief: bool = False) -> TableBlock:
    """A group's methods in order. `brief` keeps the columns that fit a terminal."""
    assert group.ranked_by is not None
    shown = shown_metrics(results, group)
    if brief:
        shown = [name for name in shown if not results.metric(name).from_means][:_BRIEF_COLUMNS]
    header = ["Rank", "Method", *(results.metric(name).label for name in shown), "Time"]
    memory = group.estimates["memory_mb"].value
    shows_memory = not brief and np.isfinite(memory).any()
    if shows_memory:
        header.append("Memory (MB)")
    is_trained = TRAINING_SECONDS in group.estimates
    if is_trained:
        header.append("Training")
    is_incomplete = bool((group.solved < group.fields).any())
    if is_incomplete:
        header.append("Solved")
    ranks = group.ranks(group.ranked_by)
    rows = []
    for index in group.order():
        tie = "=" if (ranks == ranks[index]).sum() > 1 else ""
        row = [Cell(f"{ranks[index]:.0f}{tie}"), _name(results, group, index)]
        row += _values(group, index, shown, is_first=bool(ranks[index] == 1))
        row.append(_time(results, group, index))
        if shows_memory:
            row.append(Cell(rounded(memory[index])))
        if is_trained:
            row.append(Cell(duration(group.mean(group.methods[index], TRAINING_SECONDS))))
        if is_incomplete:
            row.append(_solved(group, index))
        rows.append(row)
    for name, (about, metrics) in unranked(results, group).items():
        values = [Cell(rounded(metrics.get(metric, np.nan))) for metric in shown]
        row = [Cell(""), Cell(name, about), *values]
        row += [Cell("")] * (len(header) - len(row))
        rows.append([replace(cell, faint=True) for cell in row])
    file_name = f"{results.track.name}-leaderboard-{group.name}".removesuffix("-all")
    return TableBlock(header, rows, place(group), text_columns=2, name=file_name)


def marks_used(tables: Iterable[TableBlock]) -> str:
    """What the marks in these tables mean."""
    cells = [cell for table in tables for row in table.rows for cell in row]
    used = {mark for cell in cells if isinstance(cell, Cell) for mark in cell.mark}
    return " ".join(f"{mark} {meaning}." for mark, meaning in MARKS.items() if mark in used)


def gate_sentences(groups: Iterable[Group]) -> list[str]:
    """Who fails the gate in any of these groups, and why."""
    by_fault: dict[str, dict[str, None]] = {}
    for group in groups:
        for method, fault in group.gate_faults.items():
            by_fault.setdefault(fault, {})[method] = None
    return [f"{GATE_MARK} {listing(methods)}: {fault}." for fault, methods in by_fault.items()]


def glossary(results: TrackResults, groups: list[Group]) -> TableBlock:
    """What the columns in the leaderboards of these groups mean."""
    names = dict.fromkeys(name for group in groups for name in shown_metrics(results, group))
    losses = dict.fromkeys(name for group in groups for name in group.losses)
    loss = " or ".join(results.metric(name).loss_label for name in losses)
    rows: list[list[Cell | str]] = []
    for metric in map(results.metric, names):
        meaning = metric.meaning.replace(RANKING_LOSS, loss)
        rows.append([Cell(metric.label, is_prose=True), Cell(meaning, is_prose=True)])
    noun = groups[0].noun
    rows.append(
        [
            "Time",
            _TIME_MEANING.format(noun) if results.times_are_ours else "As the entrant states it.",
        ]
    )
    if results.times_are_ours:
        rows.append(["Memory (MB)", _MEMORY_MEANING])
    if any(TRAINING_SECONDS in group.estimates for group in groups):
        rows.append(["Training", "Spent once on each dataset, with fields that no race can draw."])
    if any((group.solved < group.fields).any() for group in groups):
        rows.append(
            ["Solved", f"The {noun}s that it finished. With fewer, it ranks after the rest."]
        )
    name = f"{results.track.name}-columns"
    return TableBlock(["Column", "Meaning"], rows, text_columns=2, name=name)


def _published(results: TrackResults, group: Group) -> dict[str, dict[str, float]]:
    """The suite's published values of methods that cannot run here, if they bear on the ranking."""
    rows = results.suite["reference"].get("groups", {}).get(_ELSEWHERE, {})
    if group.name != "all":
        return {}
    return {name: row for name, row in rows.items() if set(group.losses) <= set(row)}


def unranked(results: TrackResults, group: Group) -> dict[str, tuple[str, dict[str, float]]]:
    """What each is, and its metrics: published values, references, and last the controls."""
    published = _published(results, group)
    rows = {f"{name}, as published": ("", row) for name, row in published.items()}
    for name in [*(name for name in group.controls if name not in _CONTROLS), *_CONTROLS]:
        if name in group.controls:
            rows[name] = _CONTROLS.get(name, "a reference"), group.controls[name]
    return rows


def _name(results: TrackResults, group: Group, index: int) -> Cell:
    method = group.methods[index]
    detail = "tuned" if "settings" in results.methods[method] else ""
    return replace(
        named(results, method),
        detail=detail,
        mark=marks_of(group, index).replace(UNSOLVED_MARK, ""),
    )


def _values(group: Group, index: int, shown: list[str], is_first: bool) -> list[Cell]:
    """Only what ranks gets its interval; summary.csv has the others."""
    cells = []
    for name in shown:
        cell = number(*group.lookup(group.methods[index], name))
        if name != group.ranked_by:
            cell = replace(cell, detail="")
        cells.append(replace(cell, strong=is_first and name == group.ranked_by))
    return cells


def _time(results: TrackResults, group: Group, index: int) -> Cell:
    is_marked = results.times_are_ours and len(group.methods) > 1 and group.on_front[index]
    seconds = group.mean(group.methods[index], "seconds")
    return Cell(duration(seconds), mark=FRONT_MARK if is_marked else "")


def _solved(group: Group, index: int) -> Cell:
    failed = f"{group.failed[index]} failed" if group.failed[index] else ""
    mark = UNSOLVED_MARK if UNSOLVED_MARK in marks_of(group, index) else ""
    return Cell(f"{group.solved[index]}/{group.fields}", failed, mark=mark)
