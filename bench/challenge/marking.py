"""An entry's results for the ledger, by scoring that stays as it was for the entries before."""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.challenge.judge import Judge
from bench.challenge.ledger import Control, Entry, Job, Ledger, Score, kept_folder
from bench.challenge.manifest import PUBLIC, Manifest
from bench.challenge.standings import losses_of, ranked
from bench.challenge.submission import Submission
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.discovery.digests import engine_digest
from bench.discovery.registry import Registry
from bench.results.outcomes import ADDED, Status
from bench.results.track_records import added_metrics

ANSWERS_FILE = "answers.fits"
"""In the folder that keeps an entry."""
_UNDRAWN = 10**9
"""A place among the fields at which no track keeps arrays to draw."""
_ROUNDING = 1e-5


@dataclass
class Marks:
    """An entry's results on all fields, and what its team may be told of them."""

    jobs: list[Job]
    scores: list[Score] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


class Marker:
    """Scores entries as the ledger's earlier ones were, or raises `InputError` if it cannot."""

    def __init__(
        self, private: Path, manifest: Manifest, registry: Registry, judge: Judge, ledger: Ledger
    ) -> None:
        self._private = private
        self._manifest = manifest
        self._judge = judge
        self._ledger = ledger
        self._controls = ledger.controls() or list(self._scored_controls())
        self._losses = losses_of(manifest, self._controls)
        plugins = [registry.tracks[name].plugin for name in judge.tracks]
        plugins += [metric.plugin for metrics in judge.metrics.values() for metric in metrics]
        referee = " ".join([engine_digest(), *(registry.digests[plugin] for plugin in plugins)])
        if referee != ledger.referee():
            if ledger.referee():
                self._require_same_scoring()
            with ledger.transaction():
                ledger.set_referee(referee, self._controls)

    def mark(self, submission: Submission, progress: Progress | None = None) -> Marks:
        """Score each track that it enters without a fault."""
        tracks = submission.whole_tracks()
        marks = Marks(list(self._jobs(submission, tracks, progress)))
        for track in tracks:
            results, group = ranked(self._manifest, PUBLIC, track, {"": marks.jobs}, self._controls)
            estimate = group.estimates[str(group.ranked_by)]
            loss = estimate.metric.loss(estimate.value).item()
            score = loss if math.isfinite(loss) else None
            handicap = int(group.handicaps[0])
            marks.scores.append(Score(track, submission.methods[track], handicap, score))
            failed = results.jobs[results.jobs["status"] != Status.OK]
            for cause, count in failed["message"].value_counts().items():
                marks.remarks.append(f"{track}: {count} of the public fields failed, as {cause}")
            if fault := group.gate_faults.get(""):
                marks.remarks.append(f"{track}: it fails the gate, as {fault}")
        return marks

    def store(self, entry: Entry, marks: Marks, files: Path) -> int:
        """Within a transaction: add an accepted entry, keep its files, and return its number."""
        number = self._ledger.add(entry, marks.scores, marks.jobs)
        kept = kept_folder(self._private, number)
        # A command that was killed just here has left files under a number that it never got.
        shutil.rmtree(kept, ignore_errors=True)
        shutil.copytree(files, kept)
        return number

    def _jobs(
        self, submission: Submission, tracks: Sequence[str], progress: Progress | None = None
    ) -> Iterator[Job]:
        track_of = self._judge.track_of
        fields = [each for each in self._manifest["fields"] if track_of[each["dataset"]] in tracks]
        for done, listed in enumerate(fields, 1):
            with self._judge.hearing(listed) as hearing:
                outcome = hearing.outcome(submission, _UNDRAWN)
            named = self._named(track_of[listed["dataset"]], outcome.metrics)
            status, message = outcome.status, outcome.message
            loss = self._losses[listed["dataset"]]
            if status == Status.OK and isinstance(cause := named.get(loss, ""), str):
                status, named = Status.INVALID, {}
                message = f"its answer gives no {loss}" + (f": {cause}" if cause else "")
            metrics = _numbers(named)
            yield Job(listed["dataset"], listed["field"], status, message, outcome.seconds, metrics)
            if progress:
                progress(done, len(fields))

    def _scored_controls(self) -> Iterator[Control]:
        for listed in self._manifest["fields"]:
            with self._judge.hearing(listed) as hearing:
                for name, metrics in hearing.controls().items():
                    named = self._named(hearing.track.name, metrics)
                    yield Control(listed["dataset"], listed["field"], name, _numbers(named))

    def _named(self, track: str, metrics: Mapping[str, Any]) -> dict[str, Any]:
        """With those of the plugins' metrics that the challenge was created with, by name."""
        frozen = added_metrics(self._manifest["run"], track)
        named = dict(metrics)
        by_key = named.pop(ADDED, {})
        for metric in self._judge.metrics[track]:
            if metric.name in frozen and metric.key in by_key:
                named[metric.name] = by_key[metric.key]
        return named

    def _require_same_scoring(self) -> None:
        """The code has changed, so score the controls and each track's last entry again."""
        self._require_equal(self._controls, list(self._scored_controls()))
        for track in self._judge.tracks:
            if number := self._ledger.last_scored(track):
                file = kept_folder(self._private, number) / ANSWERS_FILE
                if not file.is_file():
                    raise InputError(f"{file} is missing; it shows that the scoring is unchanged")
                again = list(self._jobs(Submission.open(file, self._manifest), [track]))
                self._require_equal(self._ledger.jobs(number), again)

    def _require_equal(self, stored: Sequence[Job | Control], new: Sequence[Job | Control]) -> None:
        """Rows are paired by their dataset, their field, and their status or name."""
        before = {row[:3]: row.metrics for row in stored}
        for row in new:
            track = self._judge.tracks[self._judge.track_of[row.dataset]]
            earlier = before.get(row[:3], {})
            for name in [self._losses[row.dataset], *(each.metric for each in track.gate)]:
                old, now = earlier.get(name, math.inf), row.metrics.get(name, math.inf)
                if not math.isclose(old, now, rel_tol=_ROUNDING, abs_tol=1e-30):
                    raise InputError(
                        f"the scoring is frozen, but {name} on the {track.name} track no longer "
                        "comes out as it did. Go back to the earlier version of its plugin, or "
                        "of skybench"
                    )


def _numbers(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Without the words that say why a plugin's metric has no value."""
    return {name: value for name, value in metrics.items() if not isinstance(value, str)}
