"""`index.html`: one file that fetches nothing, and whose tables need no script."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import resources
from typing import Any

from markupsafe import Markup

from bench.challenge import rulebook
from bench.challenge.admission import spelled
from bench.challenge.ledger import Kind
from bench.challenge.manifest import FINAL, PUBLIC, Manifest
from bench.challenge.site.boards import Board
from bench.challenge.standings import Team
from bench.core.errors import listing
from bench.report import leaderboard, page
from bench.report.blocks import counted, duration, rounded
from bench.report.render import environment_for
from bench.results.halves import MIN_FIELDS

_FOLDER = "bench.challenge.site"
_MARKS = {
    leaderboard.NO_BETTER_MARK: leaderboard.MARKS[leaderboard.NO_BETTER_MARK],
    leaderboard.UNSOLVED_MARK: "failed on some fields, and ranks after the teams that did not",
    leaderboard.GATE_MARK: "fails the gate, and ranks after the teams that pass",
}
_WIDEST_RATIO = 30
"""A worse score than the best times this, or than the null's, would squeeze the others together."""


def front_page(
    manifest: Manifest,
    scoring: dict[str, dict[str, Any]],
    boards: Sequence[Board],
    teams: Sequence[Team],
    downloads: Mapping[str, int],
) -> str:
    """`downloads` has the size in bytes of each file beside the page."""
    rules = manifest["rules"]
    now = datetime.now(UTC)
    deadline = rules["deadline"] and datetime.fromisoformat(rules["deadline"])
    entrants = [team for team in teams if not team.is_baseline]
    environment = environment_for("html", _FOLDER)
    environment.filters |= {"rounded": _rounded, "duration": duration, "spelled": spelled}
    environment.filters |= {"counted": counted, "size": _size}
    own = resources.files(_FOLDER)
    script = page.joined(page.LIBRARIES) + Markup((own / "progress.js").read_text("utf-8"))
    style = page.joined(("report.css",)) + Markup((own / "site.css").read_text("utf-8"))
    return environment.get_template("index.html.j2").render(
        suite=manifest["run"]["suite"],
        now=now.replace(second=0),
        deadline=deadline,
        is_final=any(board.split == FINAL for board in boards),
        boards=boards,
        entrants=sorted(entrants, key=lambda team: team.name.casefold()),
        entry_count=sum(len(team.entries) for team in entrants),
        standing={(b.track, row.entry.number) for b in boards for row in b.teams if row.entry},
        scoring=scoring,
        rules=rulebook.sections(rules, scoring),
        downloads=downloads,
        progress={b.track: _progress(b, entrants, rules) for b in boards if b.split == PUBLIC},
        axis_of=_Axis.of,
        winners_of=_winners,
        notes_on=_notes,
        code=Kind.CODE,
        script=script,
        style=style,
        policy=page.policy(script),
    )


@dataclass(frozen=True)
class _Axis:
    """The logarithmic scale that a board's bars share."""

    low: float
    high: float

    @classmethod
    def of(cls, board: Board) -> "_Axis":
        ends = [end for row in board.rows() for end in (row.low, row.score, row.high) if end > 0]
        low = min(ends, default=1.0)
        return cls(low, min(max(ends, default=1.0), max(_WIDEST_RATIO * low, 1.0)))

    def percent(self, value: float) -> str:
        within = min(max(value, self.low), self.high)
        share = math.log(within / self.low) / (math.log(self.high / self.low) or 1)
        return f"{100 * share:.1f}%"


def _winners(board: Board) -> str:
    """Who has won a final leaderboard."""
    first = [row for row in board.teams if row.rank == 1 and row.solved and not row.gate_fault]
    if not first:
        return "No team has an entry that passes the gate."
    *others, last = (row.name for row in first)
    if others:
        return f"{listing(others)} and {last} share first place."
    if leaderboard.NO_BETTER_MARK in first[0].marks:
        return f"{last} comes first, but does not clearly beat the null."
    return f"{last} wins."


def _notes(board: Board) -> list[str]:
    """What a reader must know of this board in particular."""
    used = {mark for row in board.rows() for mark in row.marks}
    notes = [f"{mark} {meaning}." for mark, meaning in _MARKS.items() if mark in used]
    sound = [r.score for r in board.teams if r.solved == board.fields and not r.gate_fault]
    if sound != sorted(sound):
        notes.append(
            "A rank is the best place that a team may hold. One whose errors vary widely from "
            "field to field can so rank above a steadier one with a better score."
        )
    if board.fields < MIN_FIELDS:
        notes.append(
            f"With fewer than {MIN_FIELDS} fields there are no intervals, and ranks may be chance."
        )
    return notes


def _progress(board: Board, teams: Sequence[Team], rules: dict[str, Any]) -> dict[str, Any]:
    """For the script: each team's entries, as the time, the public score and the one that stood."""
    by_name = {team.name: team for team in teams}
    lines = []
    for row in board.teams:
        team = by_name[row.name]
        pairs = zip(team.on(board.track), team.progress(board.track, rules["counts"]), strict=True)
        points = [
            [round(1000 * entry.received.timestamp()), own.score, stood.score]
            for (entry, own), (_, stood) in pairs
        ]
        lines.append({"team": row.name, "points": points})
    others = [row for row in [*board.baselines, *board.controls] if math.isfinite(row.score)]
    return {"teams": lines, "levels": [[row.name, row.score] for row in others]}


def _rounded(value: float | None) -> str:
    return rounded(math.nan if value is None else value)


def _size(count: int) -> str:
    return f"{count / 1e6:.1f} MB" if count >= 1e5 else f"{max(count / 1e3, 1):.0f} kB"
