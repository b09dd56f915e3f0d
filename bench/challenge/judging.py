"""`score_challenge`: submissions against the truth, as a public and a final leaderboard."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bench.challenge import records
from bench.challenge.manifest import read_manifest
from bench.challenge.submission import Submission
from bench.core.errors import InputError, InvalidAnswer, unknown, warn
from bench.core.progress import Progress
from bench.report.folder import write_folder
from bench.results import journal
from bench.results.outcomes import Outcome, Status
from bench.results.runs import Run, load_run
from bench.tracks import get_track, scoring
from bench.tracks.answers import validated
from bench.tracks.protocol import MAIN, Field, Track

SPLITS = ("public", "final")


def score_challenge(
    private: str | Path,
    submissions: Sequence[str | Path],
    out: str | Path,
    *,
    split: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> dict[str, Run]:
    """Write the run folders `out/public` and `out/final`, or only that of `split`.

    The public one holds no picture of the truth, so it can be published during the challenge.
    """
    if split not in (None, *SPLITS):
        raise unknown("split", str(split), SPLITS)
    folder, manifest = read_manifest(private, "private")
    entries = _entries(submissions, manifest)
    runs, done = {}, 0
    for name in [split] if split else SPLITS:
        if Path(out, name, "challenge.json").exists():
            raise InputError(
                f"{Path(out, name)} holds a challenge's problems; choose another --out"
            )
        described = _describe(manifest, name, entries)
        with journal.writing(Path(out, name)) as store:
            store.set_manifest(described)
            datasets = {dataset["label"]: dataset for dataset in described["suite"]["datasets"]}
            for item in manifest["fields"]:
                dataset = datasets[item["dataset"]]
                if 0 <= item["field"] - dataset["first"] < dataset["fields"]:
                    outcomes = _judge(
                        records.read_field(folder / item["file"]), item, dataset, entries
                    )
                    store.add(replace(o, arrays=None) if name == "public" else o for o in outcomes)
                    done += 1
                    if progress:
                        progress(done, len(manifest["fields"]))
            runs[name] = load_run(Path(out, name))
            write_folder(runs[name], Path(out, name), report=report)
    return runs


def _entries(paths: Sequence[str | Path], manifest: dict[str, Any]) -> dict[str, Submission]:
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


def _describe(
    manifest: dict[str, Any], split: str, entries: dict[str, Submission]
) -> dict[str, Any]:
    """The manifest of a run whose methods are the entrants, and whose fields are the split's."""
    run = copy.deepcopy(manifest["run"])
    suite = run["suite"]
    suite |= {"title": f"{manifest['title']}: {split} leaderboard", "reference": {}, "claims": []}
    for dataset in suite["datasets"]:
        border = manifest["public_fields"][dataset["label"]]
        first, last = (0, border) if split == "public" else (border, dataset["fields"])
        dataset |= {
            "first": first,
            "fields": last - first,
            "key": f"{manifest['id']} {dataset['label']}",
        }
        dataset |= {"parameters": {}, "ladder": ""}
    suite["methods"] = [
        {"label": label, "name": label, "track": track, "key": _key(label, entry)}
        | {"summary": entry.methods.get(track, ""), "plugin": entry.path.name, "parameters": {}}
        for track in dict.fromkeys(dataset["track"] for dataset in suite["datasets"])
        for label, entry in entries.items()
    ]
    return run | {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "plugins": {entry.path.name: entry.digest for entry in entries.values()},
        "notes": ["Times are as the entrants state them, on their own machines."],
    }


def _judge(
    field: Field, item: dict[str, Any], dataset: dict[str, Any], entries: dict[str, Submission]
) -> list[Outcome]:
    track: Track = get_track(dataset["track"])
    problems, numbers, outcomes = track.problems(field, blind=True), item["problems"], []
    for label, entry in entries.items():
        row = Outcome(dataset["key"], item["field"], _key(label, entry), Status.OK)
        row = replace(row, fingerprint=scoring.fingerprint(field), final=True)
        if not entry.fault and track.name not in entry.methods:
            outcomes.append(replace(row, status=Status.SKIPPED, message="did not enter this track"))
            continue
        try:
            answers = {
                k: validated(entry.answer(n), track.slots(problems[k])) for k, n in numbers.items()
            }
            metrics, arrays = scoring.scored(
                track, field, answers, item["field"] - dataset["first"]
            )
            outcomes.append(
                replace(
                    row, seconds=entry.seconds.get(numbers[MAIN]), metrics=metrics, arrays=arrays
                )
            )
        except (InvalidAnswer, ValueError, ArithmeticError) as error:
            outcomes.append(replace(row, status=Status.INVALID, message=str(error)))
    return outcomes


def _key(label: str, entry: Submission) -> str:
    return f"{entry.digest} {label}"
