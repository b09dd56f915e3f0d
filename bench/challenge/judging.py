"""`score_challenge`: submissions against the truth, as a public and a final leaderboard."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bench.challenge import records
from bench.challenge.manifest import FILE_NAME, read_manifest
from bench.challenge.submission import Submission
from bench.core.consent import consenting
from bench.core.errors import InputError, unknown, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, Registry, discover
from bench.report.folder import write_folder
from bench.results import journal
from bench.results.outcomes import Outcome, Status
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.run.jobs import Budget
from bench.run.panel import Panel
from bench.run.parcel import Parcel
from bench.run.provenance import describe_track
from bench.run.recipes import metric_recipes
from bench.run.serve import shortened
from bench.tracks import controls, scoring
from bench.tracks.answers import of_images
from bench.tracks.protocol import FLOOR, MAIN, Field, Track

SPLITS = ("public", "final")


@consenting
def score_challenge(
    private: str | Path,
    submissions: Sequence[str | Path],
    out: str | Path,
    *,
    split: str | None = None,
    plugins: Paths = (),
    report: bool = True,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Run]:
    """Score submissions, and write the public and the final leaderboard as run folders.

    The public one holds no picture of the truth, so it can be published during the challenge.
    A submission that is damaged, incomplete or for another challenge is warned of, and ranks last.

    Parameters
    ----------
    private : str or Path
        The challenge's private folder, or the folder that holds it.
    submissions : sequence of str or Path
        The entrants' FITS files. They are read as data: nothing in them is run.
    out : str or Path
        The folder that gets the run folders `public` and `final`.
    split : {"public", "final"}, optional
        Score only this leaderboard. By default, both.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins, for the tracks and metrics in them.
    report : bool, optional
        Whether to draw each folder's report. If not, only the tables are written.
    progress : callable, optional
        Called as `progress(done, total)` after each field; `total` counts those of both splits.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    dict of str to Run
        The run of each split that was scored. Its methods are the entrants.

    Raises
    ------
    InputError
        If `private` is not a challenge's private folder, a submission is not a file, there is
        none, or a run folder would be written over a challenge's problems.
    """
    if split not in (None, *SPLITS):
        raise unknown("split", str(split), SPLITS)
    truth_folder, manifest = read_manifest(private, "private")
    registry = discover(plugins)
    _describe_tracks(manifest["run"], registry)
    entries = _open_entries(submissions, manifest)
    wanted_splits = (split,) if split else SPLITS
    runs = {}
    done = 0
    for name in wanted_splits:
        run_folder = Path(out, name)
        if (run_folder / FILE_NAME).exists():
            raise InputError(f"{run_folder} holds a challenge's problems; choose another --out")
        run_manifest = _describe_split(manifest, name, entries)
        with journal.writing(run_folder) as store, contextlib.closing(Panel()) as panel:
            judge = _Judge(truth_folder, registry, run_manifest, panel)
            store.set_manifest(run_manifest)
            for listed, dataset in _fields_of_split(manifest, run_manifest):
                outcomes = judge.outcomes(listed, dataset, entries)
                if name == "public":
                    # The report draws the truth from these arrays.
                    outcomes = [replace(outcome, arrays=None) for outcome in outcomes]
                store.add(outcomes)
                done += 1
                if progress:
                    progress(done, len(manifest["fields"]))
            runs[name] = load_run(run_folder)
            write_folder(runs[name], run_folder, report=report)
    return runs


def _describe_tracks(run: dict[str, Any], registry: Registry) -> None:
    """Put the tracks and metrics that are at hand into the manifest. The one that ranks must be."""
    rank_by = run["suite"].get("rank_by")
    for track in run.get("tracks", {}).values():
        if rank_by in track["metrics"] and rank_by not in registry.metrics:
            plugin = track["metrics"][rank_by]["plugin"]
            raise InputError(
                f"the challenge is ranked by {rank_by}; install {plugin}, or add --plugin"
            )
    names = dict.fromkeys(dataset["track"] for dataset in run["suite"]["datasets"])
    tracks = {name: describe_track(name, registry) for name in names}
    for name, track in run.get("tracks", {}).items():
        now, then = (own["metrics"].get(rank_by, own) for own in (tracks[name], track))
        if now["digest"] != then["digest"]:
            warn(
                f"{now['plugin']}, which ranks {name}, has changed since the challenge was created"
            )
    run["tracks"] = tracks


def _open_entries(paths: Sequence[str | Path], manifest: dict[str, Any]) -> dict[str, Submission]:
    """The submissions by their labels, which are made distinct."""
    entries: dict[str, Submission] = {}
    for path in dict.fromkeys(map(Path, paths)):
        if not path.is_file():
            raise InputError(f"{path} is not a file")
        submission = Submission.open(path, manifest)
        if submission.fault:
            warn(submission.fault)
        label = submission.entrant
        while label in entries:
            label += f" ({path.name})"
        entries[label] = submission
    if not entries:
        raise InputError("there is no submission to score")
    return entries


def _describe_split(
    manifest: dict[str, Any], split: str, entries: dict[str, Submission]
) -> dict[str, Any]:
    """The manifest of a run whose methods are the entrants, and whose fields are the split's."""
    run = copy.deepcopy(manifest["run"])
    suite = run["suite"]
    suite["title"] = f"{manifest['title']}: {split} leaderboard"
    suite["reference"] = {}
    suite["claims"] = []
    for dataset in suite["datasets"]:
        border = manifest["public_fields"][dataset["label"]]
        indices = range(border) if split == "public" else range(border, dataset["fields"])
        dataset["first"] = indices.start
        dataset["fields"] = len(indices)
        dataset["key"] = f"{manifest['id']} {dataset['label']}"
        dataset["parameters"] = {}
        dataset["ladder"] = ""
    tracks = dict.fromkeys(dataset["track"] for dataset in suite["datasets"])
    suite["methods"] = [
        _describe_entry(label, entry, track) for track in tracks for label, entry in entries.items()
    ]
    run["format"] = journal.FORMAT
    run["date"] = datetime.now(UTC).isoformat(timespec="seconds")
    run["plugins"] = {entry.path.name: entry.digest for entry in entries.values()}
    run["notes"] = ["Times are as the entrants state them, on their own machines."]
    return run


def _describe_entry(label: str, entry: Submission, track: str) -> dict[str, Any]:
    """An entrant, as a run's manifest lists a method."""
    return {
        "label": label,
        "name": label,
        "track": track,
        "key": _method_key(label, entry),
        "summary": entry.methods.get(track, ""),
        "about": entry.about,
        "plugin": entry.path.name,
        "parameters": {},
    }


def _fields_of_split(
    manifest: dict[str, Any], run_manifest: dict[str, Any]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each field that the run takes, as the challenge lists it, with the run's dataset."""
    datasets = {dataset["label"]: dataset for dataset in run_manifest["suite"]["datasets"]}
    for listed in manifest["fields"]:
        dataset = datasets[listed["dataset"]]
        if 0 <= listed["field"] - dataset["first"] < dataset["fields"]:
            yield listed, dataset


class _Judge:
    """Scores the entries on the fields in a private folder."""

    def __init__(self, folder: Path, registry: Registry, run: dict[str, Any], panel: Panel) -> None:
        self._folder = folder
        self._tracks = {name: registry.track(name) for name in run["tracks"]}
        self._metrics = {name: metric_recipes(name, registry) for name in run["tracks"]}
        self._budget = Budget(run["timeout_seconds"], run["memory_bytes"], threads=1)
        self._panel = panel

    def outcomes(
        self, listed: dict[str, Any], dataset: dict[str, Any], entries: dict[str, Submission]
    ) -> list[Outcome]:
        """Every entry's on one field."""
        track = self._tracks[dataset["track"]]
        added = self._metrics[track.name]
        field = records.read_field(self._folder / listed["file"])
        fingerprint = track.fingerprint(field)
        slots = {name: track.slots(own) for name, own in track.problems(field, blind=True).items()}
        numbers = listed["problems"]

        def judged(entry: Submission, row: Outcome) -> Outcome:
            if not entry.fault and track.name not in entry.methods:
                return replace(row, status=Status.SKIPPED, message="did not enter this track")
            try:
                answers = {
                    name: of_images(entry.answer(n), slots[name]) for name, n in numbers.items()
                }
                index_in_split = listed["field"] - dataset["first"]
                metrics, arrays = scoring.scored(track, field, answers, index_in_split)
            except Exception as error:
                # Whatever an answer makes a track's code raise, the other entries are still scored.
                return replace(row, status=Status.INVALID, message=shortened(str(error)))
            findings = self._panel.judge(added, whole, answers[MAIN], self._budget)
            seconds = entry.seconds.get(numbers[MAIN])
            return replace(row, seconds=seconds, metrics=findings.beside(metrics), arrays=arrays)

        with contextlib.closing(Parcel(field if added else None)) as whole:
            row = Outcome(
                dataset_key=dataset["key"],
                index=listed["field"],
                method_key="",
                status=Status.OK,
                fingerprint=fingerprint,
                final=True,
                controls=self._controls(track, field, whole, listed.get("floor")),
            )
            return [
                judged(entry, replace(row, method_key=_method_key(label, entry)))
                for label, entry in entries.items()
            ]

    def _controls(
        self, track: Track, field: Field, whole: Parcel, floor_file: str | None
    ) -> dict[str, dict[str, Any]]:
        floor = {FLOOR: records.read_answer(self._folder / floor_file)} if floor_file else {}
        answers = controls.with_null(track, field, floor)
        scored = controls.scored_controls(track, field, answers)
        added = self._metrics[track.name]
        return self._panel.beside_controls(added, whole, answers, scored, self._budget)


def _method_key(label: str, entry: Submission) -> str:
    return f"{entry.digest} {label}"
