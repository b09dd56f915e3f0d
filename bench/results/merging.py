"""Runs of the same fields, merged into one leaderboard."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bench.core.errors import InputError, listing, warn
from bench.results.layout import CONTROL_COLUMNS, fields_of
from bench.results.runs import Run, with_job_scores

SAME_FINGERPRINT = 1e-5
_SIDE_BY_SIDE = "`bench table` sets such runs side by side."
Labels = dict[tuple[str, str], str]
"""For each track and method of a run, the method's label after merging."""


def merge_runs(runs: Sequence[Run]) -> Run:
    """One run with the methods of all. A method that ran twice unchanged is listed once."""
    if not runs:
        raise InputError("there is no run to report on")
    merged = runs[0]
    for run in runs[1:]:
        merged = joined(merged, run, _distinct_labels(merged, run))
    return merged


def joined(first: Run, second: Run, labels: Labels) -> Run:
    """Both runs, the second's methods under new labels. Of a job in both, the second's stays."""
    _require_same_fields(first, second)
    keys = zip(second.jobs["track"], second.jobs["method"], strict=True)
    jobs = pd.concat([first.jobs, second.jobs.assign(method=[labels[key] for key in keys])])
    jobs = jobs.drop_duplicates(["dataset", "field", "method"], keep="last", ignore_index=True)
    filled = [run.controls for run in (first, second) if len(run.controls)]
    controls = pd.concat(filled or [first.controls])
    controls = controls.groupby(CONTROL_COLUMNS, sort=False, as_index=False).last()
    tracks = {d["label"]: d["track"] for d in second.manifest["suite"]["datasets"]}
    homes = dict(first.homes)
    for (dataset, method), home in second.homes.items():
        homes[dataset, labels[tracks[dataset], method]] = home
    manifest = _joined_manifest(first, second, labels)
    if (first.manifest["seed"] is None) != (second.manifest["seed"] is None):
        # A challenge's standings are for all to see, and a run at its seed can draw the truth.
        manifest["seed"] = None
        homes = {pair: replace(home, shows_arrays=False) for pair, home in homes.items()}
    fingerprints = second.fingerprints | first.fingerprints
    merged = with_job_scores(Run(manifest, jobs, fingerprints, homes, controls))
    _warn_of_older_losses(merged, [first, second])
    return merged


def _warn_of_older_losses(merged: Run, runs: list[Run]) -> None:
    losses = {label: name for results in merged.tracks for label, name in results.losses.items()}
    replaced = {
        f"{losses[label]} in place of {name}"
        for run in runs
        for results in run.tracks
        for label, name in results.losses.items()
        if losses.get(label, name) != name
    }
    if replaced:
        changes = listing(sorted(replaced))
        warn(f"the runs were ranked by different losses; together they use {changes}")


def _distinct_labels(first: Run, second: Run) -> Labels:
    """A label that the first run has for other code or files gains the second's folder's name."""
    known = {(m["track"], m["label"]): m for m in first.manifest["suite"]["methods"]}
    labels = {}
    for method in second.manifest["suite"]["methods"]:
        label = method["label"]
        while not _is_same(known.get((method["track"], label), method), method):
            label += f" ({second.folder.resolve().name})"
        labels[method["track"], method["label"]] = label
    return labels


def _is_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    files, other_files = one.get("files", {}), other.get("files", {})
    same_files = all(files[name] == other_files[name] for name in files.keys() & other_files.keys())
    return one["key"] == other["key"] and same_files


def _joined_manifest(first: Run, second: Run, labels: Labels) -> dict[str, Any]:
    manifest = copy.deepcopy(first.manifest)
    suite = manifest["suite"]
    other = second.manifest["suite"]
    suite["datasets"] += [d for d in other["datasets"] if d["label"] not in first.fingerprints]
    suite["rank_by"] = other.get("rank_by") or suite.get("rank_by")
    renamed = [
        {"raced_as": m["label"]} | m | {"label": labels[m["track"], m["label"]]}
        for m in other["methods"]
    ]
    methods = {(m["track"], m["label"]): m for m in suite["methods"] + renamed}
    suite["methods"] = list(methods.values())
    manifest["plugins"] = second.manifest["plugins"] | manifest["plugins"]
    for name, track in second.manifest.get("tracks", {}).items():
        own = manifest.setdefault("tracks", {}).setdefault(name, track)
        own["metrics"] = track["metrics"] | own["metrics"]
    note = f"Merged with {second.folder.resolve().name}, of {second.manifest['date']}."
    if any(manifest[key] != second.manifest[key] for key in ("machine", "threads")):
        note += " It ran on another machine or with other threads, so its times are not comparable."
    manifest["notes"].append(note)
    return manifest


def _require_same_fields(first: Run, second: Run) -> None:
    if cause := difference(first, second):
        both = f"{first.folder} and {second.folder}"
        raise InputError(f"{both} are runs of different fields: {cause}. {_SIDE_BY_SIDE}")
    if changed := _changed_metrics(first, second):
        raise InputError(
            f"{first.folder} and {second.folder} were scored by different versions of "
            f"{listing(changed)}; run both with the same"
        )


def _changed_metrics(first: Run, second: Run) -> list[str]:
    """Those from plugins that give a control other values, as their code may change harmlessly."""
    names = set()
    for track in first.manifest.get("tracks", {}).values():
        names |= {*track["metrics"], *(["loss"] if "loss" in track else [])}
    shared = sorted(names & set(first.controls) & set(second.controls))
    if not shared:
        return []
    both = first.controls.merge(second.controls, on=CONTROL_COLUMNS, suffixes=("", "\n"))
    pairs = {name: both[[name, f"{name}\n"]].dropna().to_numpy(float).T for name in shared}
    return [name for name, (one, other) in pairs.items() if not np.allclose(one, other, atol=0)]


def difference(first: Run, second: Run) -> str | None:
    """On any track that both have. Fields are compared by content, not by name or seed."""
    ours = {results.track.name: results.datasets for results in first.tracks}
    theirs = {results.track.name: results.datasets for results in second.tracks}
    shared = [track for track in ours if track in theirs]
    if not shared and first.manifest["suite"]["name"] != second.manifest["suite"]["name"]:
        return "they are of other suites, and share no track"
    for track in shared:
        if lone := ours[track].keys() ^ theirs[track].keys():
            return f"only one of them has {listing(sorted(lone), 4)}"
        for label, dataset in ours[track].items():
            other = theirs[track][label]
            if fields_of(dataset) != fields_of(other):
                counts = f"{dataset['fields']} fields in one and {other['fields']} in the other"
                return f"{label} has {counts}"
            gaps = np.abs(first.fingerprints[label] - second.fingerprints[label])
            if (gaps > SAME_FINGERPRINT).any():
                return f"{label} was made with another seed, other parameters or other data"
    return None
