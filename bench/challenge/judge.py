"""Scoring answers against the truth in a challenge's private folder."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.challenge import records
from bench.challenge.manifest import Manifest, tracks_of
from bench.challenge.submission import Submission
from bench.core.errors import InputError
from bench.discovery.registry import Registry
from bench.results.outcomes import Outcome, Status
from bench.run.jobs import Budget, Recipe
from bench.run.processes.parcel import Parcel
from bench.run.processes.serve import shortened
from bench.run.recipes import metric_recipes
from bench.run.workers.panel import Panel
from bench.tracks import controls, scoring
from bench.tracks.answers import of_images
from bench.tracks.protocol import FLOOR, MAIN, Field, Track


class Judge:
    """Holds the tracks and the plugins' metrics. Close it to end the processes of those."""

    def __init__(self, folder: Path, manifest: Manifest, registry: Registry) -> None:
        run = manifest["run"]
        _require_ranking_metric(run, registry)
        self.tracks = {name: registry.track(name) for name in tracks_of(manifest)}
        self.metrics = {name: metric_recipes(name, registry) for name in self.tracks}
        self.track_of = {each["label"]: each["track"] for each in run["suite"]["datasets"]}
        """By each dataset's label."""
        self._folder = folder
        self._budget = Budget(run["timeout_seconds"], run["memory_bytes"], threads=1)
        self._panel = Panel()

    @contextlib.contextmanager
    def hearing(self, listed: dict[str, Any]) -> Iterator["Hearing"]:
        """One of the manifest's fields, read once for any number of entries."""
        name = self.track_of[listed["dataset"]]
        field = Field(*records.read(self._folder / listed["file"]))
        added = self.metrics[name]
        floor = self._folder / listed["floor"] if "floor" in listed else None
        with contextlib.closing(Parcel(field if added else None)) as parcel:
            yield Hearing(
                self.tracks[name], listed, field, floor, added, parcel, self._panel, self._budget
            )

    def close(self) -> None:
        """End the metrics' processes."""
        self._panel.close()


@dataclass(frozen=True)
class Hearing:
    """One field with its truth, and all that scores an answer to it."""

    track: Track
    listed: dict[str, Any]
    field: Field
    floor_file: Path | None
    added: tuple[Recipe, ...]
    parcel: Parcel
    panel: Panel
    budget: Budget

    def controls(self) -> dict[str, dict[str, Any]]:
        """The metrics of the null and the floor, and the limits of the gate."""
        floor = {FLOOR: records.read(self.floor_file)} if self.floor_file else {}
        answers = controls.with_null(self.track, self.field, floor)
        scored = controls.scored_controls(self.track, self.field, answers)
        return self.panel.beside_controls(self.added, self.parcel, answers, scored, self.budget)

    def outcome(self, entry: Submission, place: int) -> Outcome:
        """An entry's, without its keys. The first few places keep arrays for a report to draw."""
        row = Outcome("", self.listed["field"], "", Status.OK, final=True)
        if self.track.name not in entry.methods and not entry.fault_of(self.track.name):
            return replace(row, status=Status.SKIPPED, message="did not enter this track")
        # The further problems of earlier releases take the same arrays as the main one.
        slots = self.track.slots(self.field.problem)
        numbers = self.listed["problems"]
        try:
            answers = {name: of_images(entry.answer(n), slots) for name, n in numbers.items()}
            metrics, arrays = scoring.scored(self.track, self.field, answers, place)
        except Exception as error:
            # Whatever an answer makes a track's code raise, the other entries are still scored.
            return replace(row, status=Status.INVALID, message=shortened(str(error)))
        findings = self.panel.judge(self.added, self.parcel, answers[MAIN], self.budget)
        seconds = entry.seconds.get(numbers[MAIN])
        return replace(row, seconds=seconds, metrics=findings.beside(metrics), arrays=arrays)


def _require_ranking_metric(run: dict[str, Any], registry: Registry) -> None:
    rank_by = run["suite"].get("rank_by")
    for track in run.get("tracks", {}).values():
        if rank_by in track["metrics"] and rank_by not in registry.metrics:
            plugin = track["metrics"][rank_by]["plugin"]
            raise InputError(
                f"the challenge is ranked by {rank_by}; install {plugin}, or add `plugins`"
            )
