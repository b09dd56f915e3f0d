"""`score_challenge`: submissions against the truth, as a public and a final leaderboard."""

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
from bench.core.errors import InputError, InvalidAnswer, unknown, warn
from bench.core.progress import Progress
from bench.report.folder import write_folder
from bench.results import journal
from bench.results.outcomes import Outcome, Status
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.tracks import controls, get_track, scoring
from bench.tracks.answers import validated
from bench.tracks.protocol import MAIN

SPLITS = ("public", "final")


@consenting
def score_challenge(
    private: str | Path,
    submissions: Sequence[str | Path],
    out: str | Path,
    *,
    split: str | None = None,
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
    entries = _open_entries(submissions, manifest)
    wanted_splits = (split,) if split else SPLITS
    runs = {}
    done = 0
    for name in wanted_splits:
        run_folder = Path(out, name)
        if (run_folder / FILE_NAME).exists():
            raise InputError(f"{run_folder} holds a challenge's problems; choose another --out")
        run_manifest = _describe_split(manifest, name, entries)
        with journal.writing(run_folder) as store:
            store.set_manifest(run_manifest)
            for listed, dataset in _fields_of_split(manifest, run_manifest):
                outcomes = _judge(truth_folder, listed, dataset, entries)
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


def _judge(
    folder: Path, listed: dict[str, Any], dataset: dict[str, Any], entries: dict[str, Submission]
) -> list[Outcome]:
    """Every entry's outcome on one field."""
    track = get_track(dataset["track"])
    field = records.read_field(folder / listed["file"])
    best = records.read_answer(folder / listed["floor"]) if "floor" in listed else None
    control_metrics = controls.scored_controls(track, field, best)
    problems = track.problems(field, blind=True)
    numbers = listed["problems"]
    index_in_split = listed["field"] - dataset["first"]
    fingerprint = scoring.fingerprint(field)

    def judged(entry: Submission, row: Outcome) -> Outcome:
        if not entry.fault and track.name not in entry.methods:
            return replace(row, status=Status.SKIPPED, message="did not enter this track")
        try:
            answers = {
                name: validated(entry.answer(number), track.slots(problems[name]))
                for name, number in numbers.items()
            }
            metrics, arrays = scoring.scored(track, field, answers, index_in_split)
        except (InvalidAnswer, ValueError, ArithmeticError) as error:
            return replace(row, status=Status.INVALID, message=str(error))
        seconds = entry.seconds.get(numbers[MAIN])
        return replace(row, seconds=seconds, metrics=metrics, arrays=arrays)

    outcomes = []
    for label, entry in entries.items():
        row = Outcome(
            dataset_key=dataset["key"],
            index=listed["field"],
            method_key=_method_key(label, entry),
            status=Status.OK,
            fingerprint=fingerprint,
            final=True,
            controls=control_metrics,
        )
        outcomes.append(judged(entry, row))
    return outcomes


def _method_key(label: str, entry: Submission) -> str:
    return f"{entry.digest} {label}"
