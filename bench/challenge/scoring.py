"""`score_challenge`: a pile of submissions, scored once, as two run folders."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bench.challenge.judge import Judge
from bench.challenge.manifest import (
    FILE_NAME,
    PUBLIC,
    SPLITS,
    Manifest,
    fields_of_split,
    read_manifest,
    run_of_split,
    tracks_of,
)
from bench.challenge.names import CONTROLS, LONGEST_NAME, team_key
from bench.challenge.submission import Submission
from bench.core.consent import consenting
from bench.core.errors import InputError, listing, unknown, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, Registry, discover
from bench.report.folder import write_folder
from bench.results import journal
from bench.results.outcomes import Outcome
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.run.processes.serve import shortened
from bench.run.provenance import describe_track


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
    A fault in a submission is warned of, and puts it last on that track. No rule of the challenge
    is applied and nothing is remembered: for entries that arrive over time, see `enter_challenge`.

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
    runs = {}
    done = 0
    with contextlib.closing(Judge(truth_folder, manifest, registry)) as judge:
        _describe_tracks(manifest, registry)
        entries = _open_entries(submissions, manifest)
        for name in (split,) if split else SPLITS:
            run_folder = Path(out, name)
            if (run_folder / FILE_NAME).exists():
                raise InputError(f"{run_folder} holds a challenge's problems; choose another `out`")
            run = _describe_run(manifest, name, entries)
            with journal.writing(run_folder) as store:
                _warn_of_lost_entries(store.manifest(), entries, out)
                store.set_manifest(run)
                for listed in fields_of_split(manifest, name):
                    outcomes = _outcomes(judge, listed, run, entries)
                    if name == PUBLIC:
                        # The report draws the truth from these arrays.
                        outcomes = [replace(outcome, arrays=None) for outcome in outcomes]
                    store.add(outcomes)
                    done += 1
                    if progress:
                        progress(done, len(manifest["fields"]))
                runs[name] = load_run(run_folder)
                write_folder(runs[name], run_folder, report=report)
    return runs


def _describe_tracks(manifest: Manifest, registry: Registry) -> None:
    """Put the tracks and metrics that are at hand into the manifest."""
    run = manifest["run"]
    rank_by = run["suite"].get("rank_by")
    tracks = {name: describe_track(name, registry) for name in tracks_of(manifest)}
    for name, track in run.get("tracks", {}).items():
        now, then = (own["metrics"].get(rank_by, own) for own in (tracks[name], track))
        if now["digest"] != then["digest"]:
            warn(
                f"{now['plugin']}, which ranks {name}, has changed since the challenge was created"
            )
    run["tracks"] = tracks


def _open_entries(paths: Sequence[str | Path], manifest: Manifest) -> dict[str, Submission]:
    """The submissions by their labels, which differ from each other's and from the controls'."""
    entries: dict[str, Submission] = {}
    taken = set(CONTROLS)
    for path in dict.fromkeys(map(Path, paths)):
        if not path.is_file():
            raise InputError(f"{path} is not a file")
        submission = Submission.open(path, manifest)
        for track in dict.fromkeys(fault.track for fault in submission.faults):
            cause = next(fault.cause for fault in submission.faults if fault.track == track)
            where = f" on the {track} track" if track else ""
            warn(shortened(f"{path.name} is refused{where}: {cause}"))
        label = (submission.entrant or shortened(path.stem))[:LONGEST_NAME]
        while team_key(label) in taken:
            label += f" ({path.name})"
        taken.add(team_key(label))
        entries[label] = submission
    if not entries:
        raise InputError("there is no submission to score")
    return entries


def _warn_of_lost_entries(
    earlier: dict[str, Any] | None, entries: dict[str, Submission], out: str | Path
) -> None:
    labels = [method["label"] for method in earlier["suite"]["methods"]] if earlier else []
    if lost := listing(label for label in dict.fromkeys(labels) if label not in entries):
        warn(
            f"the standings in {out} no longer have {lost}, as they are of the files that you "
            "name. `bench challenge enter` keeps entries that arrive over time"
        )


def _describe_run(manifest: Manifest, split: str, entries: dict[str, Submission]) -> dict[str, Any]:
    """The manifest of a run whose methods are the entrants."""
    run = run_of_split(manifest, split)
    run["suite"]["methods"] = [
        _describe_entry(label, entry, track)
        for track in tracks_of(manifest)
        for label, entry in entries.items()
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


def _outcomes(
    judge: Judge, listed: dict[str, Any], run: dict[str, Any], entries: dict[str, Submission]
) -> list[Outcome]:
    """Every entry's on one field, as rows of the journal."""
    (dataset,) = (each for each in run["suite"]["datasets"] if each["label"] == listed["dataset"])
    with judge.hearing(listed) as hearing:
        fingerprint = hearing.track.fingerprint(hearing.field)
        controls = hearing.controls()
        return [
            replace(
                hearing.outcome(entry, listed["field"] - dataset["first"]),
                dataset_key=dataset["key"],
                method_key=_method_key(label, entry),
                fingerprint=fingerprint,
                controls=controls,
            )
            for label, entry in entries.items()
        ]


def _method_key(label: str, entry: Submission) -> str:
    return f"{entry.digest} {label}"
