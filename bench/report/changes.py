"""The changes between two runs, as a table."""

import itertools
import math
from collections.abc import Callable

from bench.report.blocks import Cell, TableBlock, duration, rounded
from bench.report.leaderboard import NO_BETTER_MARK
from bench.results.comparing import Change
from bench.results.scores import METRICS, SCORE
from bench.tracks.protocol import FLOOR, NULL

_TEXTS = ["Track", "Group", "Method", "Metric", "Verdict"]
_NUMBERS = ["Old", "New", "Change (95% interval)", "Over floor", "Time", "Memory"]


def change_table(changes: list[Change]) -> TableBlock:
    """A row for each change, and after each group those of its controls."""
    rows: list[list[Cell]] = []
    for _, of_group in itertools.groupby(changes, lambda change: (change.track, change.group)):
        members = list(of_group)
        rows += map(_row, members)
        rows += _control_rows(members)
    return TableBlock(_TEXTS + _NUMBERS, rows, text_columns=len(_TEXTS))


def _row(change: Change) -> list[Cell]:
    value, low, high = change.percent
    interval = f"{_signed(low)} to {_signed(high)}" if math.isfinite(low) else ""
    return [
        Cell(change.track),
        Cell(change.group),
        Cell(change.method, mark="" if change.beats_null else NO_BETTER_MARK),
        Cell(change.metric),
        Cell(change.verdict),
        Cell(rounded(change.old)),
        Cell(rounded(change.new)),
        Cell(_signed(value), interval),
        Cell(rounded(change.over_floor)),
        _cost(change.seconds, duration),
        _cost(change.memory_mb, lambda size: f"{size:.0f} MB"),
    ]


def _cost(old_and_new: tuple[float, float], spelled: Callable[[float], str]) -> Cell:
    """The new one, and its ratio to the old."""
    old, new = old_and_new
    if not (old > 0 and math.isfinite(new)):
        return Cell("–")
    return Cell(spelled(new), f"×{rounded(new / old)}")


def _control_rows(members: list[Change]) -> list[list[Cell]]:
    first = members[0]
    if first.metric != METRICS[SCORE].label:
        return []
    floor = next((change.floor for change in members if math.isfinite(change.floor)), math.nan)
    rows = []
    for control, score in {FLOOR: floor, NULL: 1.0}.items():
        if math.isfinite(score):
            texts = [first.track, first.group, control, first.metric, "a control"]
            numbers = [rounded(score), rounded(score), "", rounded(score / floor), "", ""]
            rows.append([Cell(text, faint=True) for text in texts + numbers])
    return rows


def _signed(percent: float) -> str:
    if not math.isfinite(percent):
        return "–"
    if abs(percent) >= 1e5:
        return f"+{rounded(percent)}%"
    return f"{percent:+.2g}%" if abs(percent) < 10 else f"{percent:+.0f}%"
