"""The manifest, `run.json`: what was run, with which code, on which machine."""

import functools
import json
import platform
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from bench.discovery.entries import Entry
from bench.discovery.notebook import PickledPlugin
from bench.discovery.registry import Registry
from bench.results import journal
from bench.results.journal import Rows
from bench.results.layout import fields_of, keys_of
from bench.run.inputs import ledger
from bench.run.plan import Plan
from bench.run.recipes import metric_recipes
from bench.run.workers.machine import describe_machine
from bench.suites.specs import DatasetSpec, MethodSpec, Suite
from bench.tracks.plain import LOSS, PlainTrack

_PACKAGES = ("skybench", "numpy", "scipy", "numba", "astropy")


def describe_run(
    plan: Plan, registry: Registry, workers: int, kept: Sequence[dict[str, Any]] = ()
) -> dict[str, Any]:
    """The manifest of a planned run, as plain JSON values. `kept` are earlier runs' methods."""
    suite = plan.suite
    kept_tracks = {method["track"] for method in kept}
    datasets = [*suite.datasets, *(d for d in suite.idle_datasets if d.entry.track in kept_tracks)]
    specs: list[MethodSpec | DatasetSpec] = [*suite.methods, *datasets]
    plugins = {method["plugin"]: method["digest"] for method in kept}
    plugins |= {str(spec.entry.plugin): registry.digests[spec.entry.plugin] for spec in specs}
    described = {
        "datasets": [_describe_dataset(spec, plan, registry) for spec in datasets],
        "methods": [*kept, *(_describe_method(spec, plan, registry) for spec in suite.methods)],
    }
    manifest = {
        "format": journal.FORMAT,
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": suite.seed,
        "workers": workers,
        "threads": suite.threads,
        "timeout_seconds": suite.timeout_seconds,
        "memory_bytes": suite.memory_bytes,
        "jobs": {"planned": plan.total, "reused": plan.total - plan.remaining},
        "suite": _describe_suite(suite) | described,
        "tracks": {d.entry.track: describe_track(d.entry.track, registry) for d in datasets},
        "versions": _versions(),
        "plugins": plugins,
        "plugin_faults": registry.faults,
        "notes": [],
        "machine": describe_machine(),
    }
    return json.loads(json.dumps(manifest, default=str))


def describe_track(name: str, registry: Registry) -> dict[str, Any]:
    """All that a reader of the run must know of a track, and of the metrics that plugins add."""
    track = registry.track(name)
    metrics = {
        recipe.name: _describe_entry(registry.metrics[recipe.name], registry) | {"key": recipe.key}
        for recipe in metric_recipes(name, registry)
    }
    described = _describe_entry(registry.tracks[name], registry) | {"title": track.title}
    if isinstance(track, PlainTrack):
        described["loss"] = track.metrics[LOSS].meaning
    return described | {"metrics": metrics}


def complete(manifest: dict[str, Any], store: journal.Journal) -> None:
    """Add what the jobs themselves recorded: their machines, libraries and files."""
    suite = manifest["suite"]
    parsed = functools.cache(lambda number: json.loads(store.record(number)))
    all_numbers: set[int] = set()
    for method in suite["methods"]:
        numbers: set[int] = set()
        for dataset in suite["datasets"]:
            if dataset["track"] == method["track"]:
                for key in keys_of(method):
                    numbers |= store.records_of(Rows(dataset["key"], key, fields_of(dataset)))
        own = [record for record in map(parsed, sorted(numbers)) if record["of"] == "method"]
        files = [ledger.files_of(record) for record in own]
        method["files"] = {name: digest for each in files for name, digest in each.items()}
        all_numbers |= numbers
    records = [parsed(number) for number in sorted(all_numbers)]
    _add_machines(manifest, [record for record in records if record["of"] == "machine"])
    _add_versions(manifest, [record for record in records if record["of"] != "machine"])


def _add_machines(manifest: dict[str, Any], records: list[dict[str, Any]]) -> None:
    manifest["machines"] = [{k: v for k, v in record.items() if k != "of"} for record in records]
    kinds = [{key: record[key] for key in manifest["machine"]} for record in records]
    if kinds:
        manifest["machine"] = kinds[0]
    if len({kind["cpu"] for kind in kinds}) > 1:
        manifest["notes"].append("The jobs ran on unlike machines, so times are not comparable.")


def _add_versions(manifest: dict[str, Any], records: list[dict[str, Any]]) -> None:
    by_name: dict[str, list[str]] = {}
    for name, version in sorted(set().union(*map(ledger.versions_of, records))):
        by_name.setdefault(name, []).append(version)
    manifest["versions"] |= {name: " and ".join(versions) for name, versions in by_name.items()}


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **packages}


def _describe_suite(suite: Suite) -> dict[str, Any]:
    return {
        "name": suite.name,
        "title": suite.title,
        "description": suite.description,
        "rank_by": suite.rank_by,
        "reference": suite.reference,
        "claims": [asdict(claim) for claim in suite.claims],
    }


def _describe_dataset(dataset: DatasetSpec, plan: Plan, registry: Registry) -> dict[str, Any]:
    return {
        **_describe_spec(dataset, plan.datasets[dataset.label].key, registry),
        "first": 0,
        "fields": dataset.fields,
        "threads": dataset.threads,
        "tags": dataset.tags,
        "note": dataset.note,
        "ladder": dataset.ladder,
        "grows": dataset.grows,
        "fold_overlap": dataset.fold_overlap,
        "speed_only": dataset.speed_only,
    }


def _describe_method(method: MethodSpec, plan: Plan, registry: Registry) -> dict[str, Any]:
    recipes = {spec.label: plan.methods[spec.label] for spec in method.settings or [method]}
    key = " ".join(recipe.key for recipe in recipes.values())
    described = _describe_spec(method, key, registry)
    described["paths"] = next(iter(recipes.values())).paths()
    if not method.settings:
        return described
    settings = [{"label": label, "key": recipe.key} for label, recipe in recipes.items()]
    return described | {"parameters": method.parameters, "settings": settings}


def _describe_spec(spec: MethodSpec | DatasetSpec, key: str, registry: Registry) -> dict[str, Any]:
    entry = spec.entry
    values = entry.defaults() | spec.parameters
    return {
        "label": spec.label,
        "name": entry.name,
        "track": entry.track,
        **_describe_entry(entry, registry),
        "parameters": values if entry.held is None else entry.held,
        "key": key,
    }


def _describe_entry(entry: Entry, registry: Registry) -> dict[str, Any]:
    is_file = not entry.plugin.distribution and not isinstance(entry.plugin, PickledPlugin)
    return {
        "summary": entry.summary,
        "about": entry.facts.about,
        "plugin": str(entry.plugin),
        **({"plugin_file": entry.plugin.location} if is_file else {}),
        "digest": registry.digests[entry.plugin],
    }
