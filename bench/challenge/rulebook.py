"""A competition's rules in words, for its public folder and its site alike."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from bench.challenge.admission import spelled
from bench.challenge.code.running import SETUP_GRACE_SECONDS, WARM_UP_GRACE_SECONDS
from bench.challenge.ledger import Control
from bench.challenge.manifest import FINAL, PUBLIC, Manifest, fields_of_split, tracks_of
from bench.challenge.standings import losses_of
from bench.core.errors import listing
from bench.report.blocks import counted
from bench.results.gates import RANKED_SLACK
from bench.results.halves import MIN_FIELDS
from bench.results.track_records import track_in
from bench.run.processes.process import BYTES_PER_MB
from bench.suites.challenge_rules import BEST

SCORING = "Scoring"


def scoring_of(manifest: Manifest, controls: Sequence[Control]) -> dict[str, dict[str, Any]]:
    """By track, how it is scored: as plain values, which the public manifest holds too."""
    run = manifest["run"]
    losses = losses_of(manifest, controls)
    scoring = {}
    for name in tracks_of(manifest):
        track = track_in(run, name)
        datasets = [each["label"] for each in run["suite"]["datasets"] if each["track"] == name]
        metrics = {losses[label]: track.metric(losses[label]) for label in datasets}
        limited = {(c.name, key) for c in controls if c.dataset in datasets for key in c.metrics}
        scoring[name] = {
            "title": track.title,
            "task": run.get("tracks", {}).get(name, {}).get("summary", ""),
            "losses": {
                key: {"label": metric.loss_label, "of": metric.label, "meaning": metric.meaning}
                for key, metric in metrics.items()
            },
            "gate": [each.fault for each in track.gate if (each.limit, each.metric) in limited],
            "fields": {
                split: sum(each["dataset"] in datasets for each in fields_of_split(manifest, split))
                for split in (PUBLIC, FINAL)
            },
        }
    return scoring


def sections(rules: dict[str, Any], scoring: dict[str, dict[str, Any]]) -> dict[str, list[str]]:
    """The rules under their headings, as plain text."""
    return {"Entering": _entering(rules), SCORING: _scoring(rules, scoring), "Code": _code(rules)}


def as_markdown(parts: Mapping[str, list[str]]) -> str:
    """Some of `sections`, each as a list."""
    lists = {heading: "".join(f"- {rule}\n" for rule in own) for heading, own in parts.items()}
    return "\n".join(f"## {heading}\n\n{text}" for heading, text in lists.items())


def _entering(rules: dict[str, Any]) -> list[str]:
    deadline = "There is no deadline."
    if rules["deadline"]:
        deadline = f"Entries must arrive by {spelled(datetime.fromisoformat(rules['deadline']))}."
    limit = "There is no daily limit."
    if rules["per_day"]:
        limit = (
            f"A team may enter {counted(rules['per_day'], 'time')} a day, from midnight to "
            "midnight UTC. An entry that is refused does not count; one that is withdrawn does."
        )
    chosen = "latest entry stands"
    if rules["counts"] == BEST:
        chosen = "entry that is best on the public fields stands, also on the final leaderboard"
    return [
        deadline,
        limit,
        f"On each track, a team's {chosen}.",
        "An entry may leave out tracks. A fault, such as a missing answer or a NaN, costs its own "
        "track, on which the team's earlier entry then still stands.",
        "Names that differ only in case or spacing are one team. The names of the baselines are "
        "taken, and so are null, floor and gate.",
    ]


def _scoring(rules: dict[str, Any], scoring: dict[str, dict[str, Any]]) -> list[str]:
    sentences = [
        "A field is one problem. Each track has two leaderboards. The first fields of each "
        "dataset make the public one. The others make the final one, which decides, and which is "
        "shown only at the end.",
        "A score is an entry's mean loss over that of the null, which ignores the pattern in the "
        "data. Lower is better, and 1 is useless. Each dataset counts alike.",
    ]
    for track in scoring.values():
        fields = track["fields"]
        losses = " or ".join(loss["label"] for loss in track["losses"].values())
        parts = [
            f"{track['title']} is ranked by {losses}, on {fields[PUBLIC]} public and "
            f"{fields[FINAL]} final fields.",
            *(f"{loss['of']}: {loss['meaning']}" for loss in track["losses"].values()),
        ]
        if track["gate"]:
            parts.append(f"An entry fails the gate if, clearly, {', or '.join(track['gate'])}.")
        sentences.append(" ".join(parts))
    sentences += [
        "An entry that fails the gate ranks after all that pass. Where the gate tests the loss "
        f"that also ranks, its limit is {RANKED_SLACK:g} times as wide.",
        "A team ranks behind those that clearly beat it, field by field, so ranks are often "
        f"shared. Intervals are 95%. With fewer than {MIN_FIELDS} fields there are none, and "
        "ranks follow the bare scores.",
    ]
    if rules["baselines"]:
        sentences.append(
            f"The organiser has run {listing(rules['baselines'])} for comparison. Baselines take "
            "no rank."
        )
    return sentences


def _code(rules: dict[str, Any]) -> list[str]:
    timeout = rules["timeout"]
    return [
        "A team may hand in code in place of answers. The organiser runs it and measures its time, "
        "and the entry is marked as verified. Other times are as the teams state them.",
        f"Code has one thread and no network. It gets {timeout:g} s and "
        f"{rules['memory'] / BYTES_PER_MB:.0f} MB for each problem, and "
        f"{timeout + SETUP_GRACE_SECONDS:g} s each to be built and to be imported. It is warmed "
        f"up on a problem that is not scored, within {timeout + WARM_UP_GRACE_SECONDS:g} s.",
        f"A method that learns gets {rules['training_timeout']:g} s and "
        f"{rules['training_memory'] / BYTES_PER_MB:.0f} MB to train on each dataset's practice "
        "fields.",
    ]
