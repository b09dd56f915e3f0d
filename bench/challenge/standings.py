"""The leaderboards of a competition, from its ledger. Nothing is scored here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bench.challenge.ledger import Control, Entry, Fate, Job, Kind, Ledger, Score
from bench.challenge.manifest import Manifest, fields_of_split, run_of_split
from bench.challenge.names import team_key
from bench.results.groups import Group
from bench.results.layout import CONTROL_COLUMNS, JOB_COLUMNS
from bench.results.standings import TrackResults
from bench.results.track_records import track_in
from bench.suites.challenge_rules import BEST
from bench.tracks.protocol import NULL


@dataclass(frozen=True)
class Team:
    """A team, or a baseline, with the entries that it has not withdrawn."""

    name: str
    """As it was spelled in the first of them."""
    entries: list[tuple[Entry, dict[str, Score]]]
    """In the order of their arrival, each with its public scores by track."""

    @property
    def is_baseline(self) -> bool:
        """Whether the organiser ran it."""
        return self.entries[0][0].kind == Kind.BASELINE

    def on(self, track: str) -> list[tuple[Entry, Score]]:
        """Those that entered this track without a fault."""
        return [(entry, scores[track]) for entry, scores in self.entries if track in scores]

    def progress(self, track: str, counts: str) -> list[tuple[Entry, Score]]:
        """After each of those, the one that stood. The public fields alone choose it."""
        standing: list[tuple[Entry, Score]] = []
        for entry, score in self.on(track):
            stays = counts == BEST and standing and _badness(standing[-1][1]) <= _badness(score)
            standing.append(standing[-1] if stays else (entry, score))
        return standing


def teams_in(ledger: Ledger) -> list[Team]:
    """All that have an entry standing, in the order of their first."""
    teams: dict[str, Team] = {}
    for entry in ledger.entries():
        if entry.outcome == Fate.ACCEPTED:
            team = teams.setdefault(team_key(entry.team), Team(entry.team, []))
            team.entries.append((entry, ledger.scores(entry)))
    return list(teams.values())


def ranked(
    manifest: Manifest,
    split: str,
    track: str,
    jobs: Mapping[str, Sequence[Job]],
    controls: Sequence[Control],
) -> tuple[TrackResults, Group]:
    """One leaderboard of one track, as any run's is made. `jobs` are by each entrant's name."""
    run = run_of_split(manifest, split)
    run["suite"]["methods"] = [{"label": name, "track": track} for name in jobs]
    datasets = {each["label"] for each in run["suite"]["datasets"] if each["track"] == track}
    fields = {(listed["dataset"], listed["field"]) for listed in fields_of_split(manifest, split)}
    fields = {(dataset, index) for dataset, index in fields if dataset in datasets}

    own = [(name, job) for name in jobs for job in jobs[name] if (job.dataset, job.field) in fields]
    rows = [
        (track, job.dataset, job.field, name, job.status, job.message, job.seconds, None)
        for name, job in own
    ]
    job_table = pd.DataFrame(rows, columns=JOB_COLUMNS)
    job_table = job_table.astype({"seconds": float, "memory_mb": float})
    job_table = job_table.join(pd.DataFrame([job.metrics for _, job in own], dtype=float))

    known = [control for control in controls if (control.dataset, control.field) in fields]
    control_table = pd.DataFrame([control[:-1] for control in known], columns=CONTROL_COLUMNS)
    control_table = control_table.join(pd.DataFrame([each.metrics for each in known], dtype=float))
    results = TrackResults(track_in(run, track), run, job_table, control_table, {})
    return results, results.group("all")


def losses_of(manifest: Manifest, controls: Sequence[Control]) -> dict[str, str]:
    """The metric that ranks each dataset. Unlike in a run, no entry has a say in it."""
    run = manifest["run"]
    rank_by = run["suite"].get("rank_by")
    of_null: dict[str, set[str]] = {each["label"]: set() for each in run["suite"]["datasets"]}
    for control in controls:
        if control.name == NULL:
            of_null[control.dataset] |= control.metrics.keys()
    is_measured = any(rank_by in names for names in of_null.values())
    losses = {}
    for dataset in run["suite"]["datasets"]:
        track = track_in(run, dataset["track"])
        known = of_null[dataset["label"]]
        if rank_by in known or (not is_measured and rank_by in track.metrics):
            losses[dataset["label"]] = rank_by
        else:
            usual = [name for name in track.ranked_by if name in known] or track.ranked_by
            losses[dataset["label"]] = usual[0]
    return losses


def _badness(score: Score) -> tuple[int, float]:
    return score.handicap, math.inf if score.score is None else score.score
