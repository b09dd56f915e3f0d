"""The manifest, `run.json`: what was run, with which code, on which machine."""

import contextlib
import json
import platform
import re
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from bench.discovery import parameters
from bench.discovery.registry import Registry
from bench.results import journal
from bench.run.local import available_cores
from bench.run.plan import Plan
from bench.suites.specs import DatasetSpec, MethodSpec

_PACKAGES = ("skybench", "numpy", "scipy", "numba", "astropy")
_BYTES_PER_GB = 1e9


def describe_run(plan: Plan, registry: Registry, workers: int) -> dict[str, Any]:
    """The manifest of a planned run, as plain JSON values."""
    suite = plan.suite
    specs: list[MethodSpec | DatasetSpec] = [*suite.methods, *suite.datasets]
    plugins = [spec.entry.plugin for spec in specs]
    manifest = {
        "format": journal.FORMAT,
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": suite.seed,
        "workers": workers,
        "threads": suite.threads,
        "timeout_seconds": suite.timeout_seconds,
        "memory_bytes": suite.memory_bytes,
        "suite": _describe_suite(plan),
        "versions": _versions(),
        "plugins": {str(plugin): registry.digests[plugin] for plugin in plugins},
        "plugin_faults": registry.faults,
        "notes": [],
        "machine": describe_machine(),
    }
    return json.loads(json.dumps(manifest, default=str))


def describe_machine() -> dict[str, Any]:
    """This machine's processor, usable cores, memory and system."""
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        cpu_info = Path("/proc/cpuinfo").read_text()
        if match := re.search(r"model name\s*:\s*(?P<model>.+)", cpu_info):
            cpu = match["model"]
    return {
        "cpu": cpu,
        "cores": available_cores(),
        "memory_gb": round(psutil.virtual_memory().total / _BYTES_PER_GB),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **packages}


def _describe_suite(plan: Plan) -> dict[str, Any]:
    suite = plan.suite
    datasets = [_describe_dataset(spec, plan.datasets[spec.label].key) for spec in suite.datasets]
    methods = [_describe_method(spec, plan) for spec in suite.methods]
    return {
        "name": suite.name,
        "title": suite.title,
        "description": suite.description,
        "rank_by": suite.rank_by,
        "reference": suite.reference,
        "claims": [asdict(claim) for claim in suite.claims],
        "datasets": datasets,
        "methods": methods,
    }


def _describe_dataset(dataset: DatasetSpec, key: str) -> dict[str, Any]:
    return {
        **_describe_spec(dataset, key),
        "first": 0,
        "fields": dataset.fields,
        "threads": dataset.threads,
        "tags": dataset.tags,
        "note": dataset.note,
        "ladder": dataset.ladder,
        "grows": dataset.grows,
        "fold_overlap": dataset.fold_overlap,
    }


def _describe_method(method: MethodSpec, plan: Plan) -> dict[str, Any]:
    if not method.settings:
        return _describe_spec(method, plan.methods[method.label].key)
    keys = {setting.label: plan.methods[setting.label].key for setting in method.settings}
    settings = [{"label": label, "key": key} for label, key in keys.items()]
    described = _describe_spec(method, key=" ".join(keys.values()))
    return described | {"parameters": method.parameters, "settings": settings}


def _describe_spec(spec: MethodSpec | DatasetSpec, key: str) -> dict[str, Any]:
    return {
        "label": spec.label,
        "name": spec.entry.name,
        "track": spec.entry.track,
        "summary": spec.entry.summary,
        "plugin": str(spec.entry.plugin),
        "parameters": parameters.defaults(spec.entry.value) | spec.parameters,
        "key": key,
    }
