"""Runs of the same fields, merged into one leaderboard."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bench.core.errors import InputError, listing
from bench.results.runs import Run

_SAME_FINGERPRINT = 1e-5


def merge_runs(runs: Sequence[Run]) -> Run:
    """One run with the methods of all. A method that ran twice unchanged is listed once."""
    if not runs:
        raise InputError("there is no run to report on")
    merged = runs[0]
    for run in runs[1:]:
        known = {(m["track"], m["label"]): m["key"] for m in merged.manifest["suite"]["methods"]}
        labels = {}
        for method in run.manifest["suite"]["methods"]:
            track, label = method["track"], method["label"]
            while known.get((track, label), method["key"]) != method["key"]:
                label += f" ({run.folder.resolve().name})"
            labels[track, method["label"]] = label
        merged = joined(merged, run, labels)
    return merged


def joined(first: Run, second: Run, labels: dict[tuple[str, str], str]) -> Run:
    """Both runs, the second's methods under new labels. Of a job in both, the second's stays."""
    _require_same_fields(first, second)
    manifest = copy.deepcopy(first.manifest)
    suite, other = manifest["suite"], second.manifest["suite"]
    tracks = {dataset["label"]: dataset["track"] for dataset in other["datasets"]}
    suite["datasets"] += [d for d in other["datasets"] if d["label"] not in first.fingerprints]
    renamed = [m | {"label": labels[m["track"], m["label"]]} for m in other["methods"]]
    suite["methods"] = list(
        {(m["track"], m["label"]): m for m in suite["methods"] + renamed}.values()
    )
    manifest["plugins"] = second.manifest["plugins"] | manifest["plugins"]
    note = f"Merged with {second.folder.resolve().name}, of {second.manifest['date']}."
    if any(manifest[key] != second.manifest[key] for key in ("machine", "threads")):
        note += " It ran on another machine or with other threads, so its times are not comparable."
    manifest["notes"].append(note)

    keys = zip(second.jobs["track"], second.jobs["method"], strict=True)
    jobs = pd.concat([first.jobs, second.jobs.assign(method=[labels[key] for key in keys])])
    jobs = jobs.drop_duplicates(["dataset", "field", "method"], keep="last", ignore_index=True)
    homes = {(d, labels[tracks[d], method]): home for (d, method), home in second.homes.items()}
    return Run(manifest, jobs, second.fingerprints | first.fingerprints, first.homes | homes)


def _require_same_fields(first: Run, second: Run) -> None:
    """On every track that both have. Fields are compared by content, not by name or seed."""

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{first.folder} and {second.folder} are runs of different fields: {cause}"
        )

    ours, theirs = ({t.track.name: t.datasets for t in run.tracks} for run in (first, second))
    suites = {run.manifest["suite"]["name"] for run in (first, second)}
    if len(suites) > 1 and not ours.keys() & theirs.keys():
        raise refusal("they are of other suites, and share no track")
    for track in ours.keys() & theirs.keys():
        if lone := ours[track].keys() ^ theirs[track].keys():
            raise refusal(f"only one of them has {listing(sorted(lone), 4)}")
        for label, dataset in ours[track].items():
            spans: list[Any] = [(d["first"], d["fields"]) for d in (dataset, theirs[track][label])]
            if spans[0] != spans[1]:
                raise refusal(
                    f"{label} has {spans[0][1]} fields in one and {spans[1][1]} in the other"
                )
            if (
                np.abs(first.fingerprints[label] - second.fingerprints[label]) > _SAME_FINGERPRINT
            ).any():
                raise refusal(f"{label} was made with another seed, other parameters or other data")
