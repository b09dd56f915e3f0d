"""The end of a report: what was run, with which code, on which machine."""

from collections.abc import Iterator
from typing import Any

from bench.core.errors import listing
from bench.report.blocks import Block, Cell, Heading, TableBlock, counted
from bench.report.naming import named, settings
from bench.results.runs import Run
from bench.suites.seeds import is_secret

_MOST_DATASETS = 26
_MOST_METHODS = 200
_DIGEST_CHARACTERS = 12


def blocks(run: Run) -> Iterator[Block]:
    """A table of the run's facts, and one of its methods."""
    yield Heading("Provenance", unfolded=bool(run.manifest["notes"]))
    yield TableBlock(["", ""], list(_facts(run.manifest).items()), text_columns=2)
    rows = []
    for results in run.tracks:
        for label, method in results.methods.items():
            digest = method.get("digest") or run.manifest["plugins"].get(method["plugin"], "?")
            about = Cell(method["summary"], settings(method["parameters"]))
            origin = Cell(method["plugin"], f"source {digest[:_DIGEST_CHARACTERS]}")
            rows.append([named(results, label), about, origin])
    header = ["Method", "Description and parameters", "Origin"]
    yield TableBlock(header, rows[:_MOST_METHODS], text_columns=3, name="methods")


def _facts(manifest: dict[str, Any]) -> dict[str, str]:
    machine = manifest["machine"]
    datasets = [f"{d['label']} ({d['fields']})" for d in manifest["suite"]["datasets"]]
    software = [f"{name} {version}" for name, version in manifest["versions"].items()]
    facts = {
        "Date": manifest["date"],
        "Seed": "secret" if is_secret(manifest["seed"]) else str(manifest["seed"]),
        "Datasets (sizes)": listing(datasets, _MOST_DATASETS),
        "Machine": f"{machine['cpu']}, {machine['cores']} cores, {machine['system']}",
        "Software": ", ".join(software),
    }
    if manifest["workers"]:
        facts["Each job"] = (
            f"{counted(manifest['threads'], 'thread')}, "
            f"at most {manifest['timeout_seconds']:g} s and "
            f"{manifest['memory_bytes'] / 1e9:g} GB; {manifest['workers']} at a time"
        )
    for count, note in enumerate(manifest["notes"], 1):
        facts[f"Note {count}"] = note
    return facts
