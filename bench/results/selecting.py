"""A run with some of its methods, or with other names for them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bench.core.errors import InputError, listing, unknown
from bench.results.runs import Run, with_job_scores
from bench.tracks.protocol import FLOOR, NULL


def with_methods(run: Run, wanted: Sequence[str]) -> Run:
    """The run with only these methods, which are then ranked among themselves.

    A name that is no method's whole label stands for all of its settings.
    """
    manifest = copy.deepcopy(run.manifest)
    suite = manifest["suite"]
    labels = [label for name in wanted for label in _labels_for(name, suite["methods"])]
    chosen = [method for method in suite["methods"] if method["label"] in labels]
    if left_out := [m["label"] for m in suite["methods"] if m not in chosen]:
        manifest["notes"].append(f"Left out of this report: {listing(left_out)}.")
    suite["methods"] = chosen
    tracks = {method["track"] for method in chosen}
    suite["datasets"] = [dataset for dataset in suite["datasets"] if dataset["track"] in tracks]
    jobs = run.jobs[run.jobs["method"].isin(labels)].reset_index(drop=True)
    if jobs.empty:
        raise InputError(f"no job of {listing(labels)} has run")
    homes = {pair: home for pair, home in run.homes.items() if pair[1] in labels}
    return with_job_scores(replace(run, manifest=manifest, jobs=jobs, homes=homes))


def with_names(run: Run, names: Mapping[str, str]) -> Run:
    """The run with these methods shown under other names."""
    manifest = copy.deepcopy(run.manifest)
    suite = manifest["suite"]
    labels = [method["label"] for method in suite["methods"]]
    for label in names.keys() - labels:
        raise unknown("method", label, labels, "`names`")
    shown = {label: " ".join(names.get(label, label).split()) for label in labels}
    if len(set(shown.values()) - {""}) < len(shown):
        raise InputError("`names`: each method needs a name, and no two can share one")
    if taken := set(names.values()) & {NULL, FLOOR}:
        raise InputError(f"`names`: {listing(taken)} is the name of a control")
    for method in suite["methods"]:
        method.setdefault("raced_as", method["label"])
        method["label"] = shown[method["label"]]
    for claim in suite["claims"]:
        claim |= {key: shown.get(claim[key], claim[key]) for key in ("method", "over")}
    for group, rows in suite["reference"].get("groups", {}).items():
        suite["reference"]["groups"][group] = {shown.get(m, m): row for m, row in rows.items()}
    manifest["notes"].append("; ".join(f"{shown[label]} is {label}" for label in names) + ".")
    jobs = run.jobs.assign(method=run.jobs["method"].map(shown))
    homes = {(dataset, shown[method]): home for (dataset, method), home in run.homes.items()}
    return replace(run, manifest=manifest, jobs=jobs, homes=homes)


def _labels_for(name: str, methods: list[dict[str, Any]]) -> list[str]:
    labels = [method["label"] for method in methods]
    if name in labels:
        return [name]
    settings = [method["label"] for method in methods if method["name"] == name]
    if not settings:
        raise unknown("method", name, labels, "`methods`")
    return settings
