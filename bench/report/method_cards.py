"""For each method: what it is, whose it is, what it costs, and where it does worst."""

import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bench.core.errors import listing
from bench.discovery.entries import CREDITS
from bench.discovery.notebook import IN_PYTHON
from bench.report.blocks import BadField, Block, Card, Heading, counted, duration, rounded
from bench.report.naming import named, settings, shown_folder
from bench.report.triptychs import triptych
from bench.results.layout import SETTING
from bench.results.outcomes import FAILURES, TRAINING_SECONDS, Status
from bench.results.scores import SCORE
from bench.results.standings import TrackResults
from bench.tracks.views import WORST_FIELDS

_MOST_METHODS = 200
_MOST_PICTURED = 60
_MOST_MESSAGES = 2


def blocks(results: TrackResults) -> Iterator[Block]:
    """A card for each, the best first."""
    ranked = results.group("all").ranked_methods()
    labels = list(dict.fromkeys([*ranked, *results.methods]))
    by_method = dict(list(results.jobs.groupby("method")))
    yield Heading("The methods, and where each does worst")
    for place, label in enumerate(labels[:_MOST_METHODS]):
        jobs = by_method.get(label, results.jobs[:0])
        noun = results.noun(results.datasets)
        worst = list(_worst(results, jobs, noun, is_pictured=place < _MOST_PICTURED))
        summary = results.methods[label]["summary"]
        yield Card(named(results, label), summary, _facts(results, label, jobs), worst, noun)


def _facts(results: TrackResults, label: str, jobs: pd.DataFrame) -> dict[str, str]:
    method = results.methods[label]
    group = results.group("all")
    about = method.get("about", {})
    facts = {"Parameters": settings(method["parameters"])}
    if "settings" in method:
        chosen = listing(jobs[SETTING].value_counts().index, _MOST_MESSAGES) if len(jobs) else ""
        facts["Tuned"] = f"among {len(method['settings'])} settings; most often {chosen}"
    facts |= {key.capitalize().replace("Url", "Address"): about.get(key, "") for key in CREDITS}
    facts["From"] = method["plugin"]
    for name, metric in {"Time": "seconds", "Training": TRAINING_SECONDS}.items():
        if np.isfinite(seconds := group.mean(label, metric)):
            facts[name] = duration(seconds)
    if np.isfinite(memory := jobs["memory_mb"].astype(float).max()):
        facts["Memory"] = f"{memory:.0f} MB at most, for its whole process"
    for status, own in jobs[jobs["status"] != Status.OK].groupby("status"):
        messages = listing(own["message"].unique(), _MOST_MESSAGES)
        facts[str(status).capitalize()] = f"{counted(len(own), 'job')}: {messages}"
    if not jobs["status"].isin(FAILURES).any():
        facts["Failures"] = "none"
    return {name: text for name, text in facts.items() if text}


def _worst(
    results: TrackResults, jobs: pd.DataFrame, noun: str, *, is_pictured: bool
) -> Iterator[BadField]:
    """Its first failure, and then its highest scores, or in a run without any its losses."""
    failed = jobs[jobs["status"].isin(FAILURES)].head(1)
    metric = results.group("all").ranked_by or SCORE
    scored = (
        jobs[jobs[metric].notna()].nlargest(WORST_FIELDS, metric) if metric in jobs else jobs[:0]
    )
    for job in [*failed.to_dict("records"), *scored.to_dict("records")]:
        is_solved = job["status"] == Status.OK
        outcome = f"{metric} {rounded(job[metric])}" if is_solved else job["status"]
        view = results.view(job["dataset"], job["method"], job["field"]) if is_pictured else None
        heading = f"{job['dataset']}, {noun} {job['field']}: {outcome}"
        yield BadField(heading, triptych(view) if view else None, _command(results, job))


def _command(results: TrackResults, job: dict[str, Any]) -> str:
    if not results.can_be_debugged:
        return ""
    method = results.methods[job["method"]]
    folder = shown_folder(results.folder_of(job["dataset"], job["method"]))
    dataset, field = job["dataset"], job["field"]
    if method["plugin"].startswith(IN_PYTHON):
        return f"bench.debug_job({folder!r}, {method['name']}, {dataset=}, {field=})"
    label = method.get("raced_as", method["label"])
    words = ["bench", "debug", folder, "-m", label, "--dataset", dataset, "--field", str(field)]
    return shlex.join(words)
