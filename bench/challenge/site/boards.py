"""Leaderboards as rows: the teams in order, with the baselines and the controls among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bench.challenge.ledger import Control, Entry, Kind, Ledger
from bench.challenge.manifest import Manifest
from bench.challenge.standings import Team, ranked
from bench.discovery.entries import CREDITS
from bench.io.write.writers import inert
from bench.report import leaderboard
from bench.results.scores import SCORE
from bench.tracks.protocol import FLOOR, NULL

_CONTROLS = {FLOOR: "the best possible", NULL: "ignores the data"}
_COLUMNS = ["track", "team", "rank", "score", "low", "high", "verified", "seconds", "passes_gate"]
_COLUMNS += ["solved", "fields", "leaderboard", "entry", "received", "entries", "method", *CREDITS]


@dataclass(frozen=True)
class Row:
    """A team, a baseline or a control. Only a team has a rank, and only a control no entry."""

    name: str
    remark: str
    """The method, or what the control is."""
    score: float
    low: float = math.nan
    high: float = math.nan
    rank: int | None = None
    marks: str = ""
    gate_fault: str = ""
    solved: int = 0
    seconds: float = math.nan
    entry: Entry | None = None
    entries: int = 0

    @property
    def verified(self) -> bool:
        """Whether the organiser ran it."""
        return self.entry is not None and self.entry.kind != Kind.ANSWERS


@dataclass
class Board:
    """One track's public or final leaderboard."""

    track: str
    split: str
    label: str = "Score"
    """Of what ranks it: the score, unless the null has no such loss."""
    fields: int = 0
    teams: list[Row] = field(default_factory=list)
    baselines: list[Row] = field(default_factory=list)
    controls: list[Row] = field(default_factory=list)

    def rows(self) -> list[Row]:
        """All in one list. Each of the others stands before the first team that is worse."""
        others = sorted([*self.baselines, *self.controls], key=lambda row: row.score)
        rows = []
        for team in self.teams:
            is_last = team.gate_fault or team.solved < self.fields
            while others and (is_last or others[0].score < team.score):
                rows.append(others.pop(0))
            rows.append(team)
        return rows + others

    def is_tied(self, row: Row) -> bool:
        """Whether another team has its rank."""
        return sum(team.rank == row.rank for team in self.teams) > 1


def board_of(
    manifest: Manifest,
    split: str,
    track: str,
    teams: Sequence[Team],
    controls: Sequence[Control],
    ledger: Ledger,
) -> Board:
    """The teams are ranked among themselves, so no baseline takes a place or decides a tie."""
    board = Board(track, split)
    for rows, of_baselines in ((board.baselines, True), (board.teams, False)):
        own = {t.name: t for t in teams if t.is_baseline == of_baselines and t.on(track)}
        if not own:
            continue
        counts = manifest["rules"]["counts"]
        standing = {name: team.progress(track, counts)[-1] for name, team in own.items()}
        jobs = {name: ledger.jobs(entry.number) for name, (entry, _) in standing.items()}
        results, group = ranked(manifest, split, track, jobs, controls)
        metric = str(group.ranked_by)
        for index in group.order():
            name = group.methods[index]
            entry, score = standing[name]
            value, low, high = map(float, group.lookup(name, metric))
            row = Row(
                name=name,
                remark="baseline" if of_baselines else score.method,
                score=value,
                low=low,
                high=high,
                rank=None if of_baselines else int(group.ranks(metric)[index]),
                marks=leaderboard.marks_of(group, index),
                gate_fault=group.gate_faults.get(name, ""),
                solved=int(group.solved[index]),
                seconds=float(group.mean(name, "seconds")),
                entry=entry,
                entries=len(own[name].on(track)),
            )
            rows.append(row)
        board.label = results.metric(metric).label
        board.fields = group.fields
        known = [name for name in _CONTROLS if name in group.controls]
        board.controls = [Row(n, _CONTROLS[n], group.controls[n][SCORE]) for n in known]
    return board


def as_csv(boards: Sequence[Board], *, baselines: bool = False) -> str:
    """A row for each track and team, or baseline. No text in it is a spreadsheet's formula."""
    records = [
        _record(board, row)
        for board in boards
        for row in (board.baselines if baselines else board.teams)
    ]
    table = pd.DataFrame(records, columns=_COLUMNS)
    if baselines:
        table = table.drop(columns=["rank", "entry", "received", "entries", "method"])
        table = table.rename(columns={"team": "baseline"})
    return table.to_csv(index=False)


def _record(board: Board, row: Row) -> dict[str, Any]:
    assert row.entry is not None
    texts = {"track": board.track, "team": row.name, "method": row.remark, **row.entry.about}
    return {key: inert(text) for key, text in texts.items()} | {
        "rank": row.rank,
        "score": row.score,
        "low": row.low,
        "high": row.high,
        "verified": row.verified,
        "seconds": row.seconds,
        "passes_gate": not row.gate_fault,
        "solved": row.solved,
        "fields": board.fields,
        "leaderboard": board.split,
        "entry": row.entry.number,
        "received": row.entry.received.isoformat(timespec="seconds"),
        "entries": row.entries,
    }
