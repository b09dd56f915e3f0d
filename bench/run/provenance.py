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


def describe_run(plan: Plan, registry: Registry, workers: int) -> dict[str, Any]:
    """The manifest of a planned run, as plain JSON values."""
    suite = plan.suite
    specs: list[MethodSpec | DatasetSpec] = [*suite.methods, *suite.datasets]
    manifest = {
        "format": journal.FORMAT,
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": suite.seed,
        "workers": workers,
        "threads": suite.threads,
        "timeout_seconds": suite.timeout,
        "memory_bytes": suite.memory,
        "suite": {
            "name": suite.name,
            "title": suite.title,
            "description": suite.description,
            "reference": suite.reference,
            "claims": [asdict(claim) for claim in suite.claims],
            "datasets": [
                _described(d, plan.datasets[d.label].key)
                | {"first": 0, "fields": d.fields, "threads": d.threads, "tags": d.tags}
                | {"note": d.note, "ladder": d.ladder, "grows": d.grows}
                for d in suite.datasets
            ],
            "methods": [_described(m, plan.methods[m.label].key) for m in suite.methods],
        },
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        "plugins": {str(s.entry.plugin): registry.digests[s.entry.plugin] for s in specs},
        "plugin_faults": registry.faults,
        "notes": [],
        "machine": describe_machine(),
    }
    return json.loads(json.dumps(manifest, default=str))


def describe_machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if match := re.search(r"model name\s*:\s*(.+)", Path("/proc/cpuinfo").read_text()):
            cpu = match[1]
    return {
        "cpu": cpu,
        "cores": available_cores(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _described(spec: MethodSpec | DatasetSpec, key: str) -> dict[str, Any]:
    return {
        "label": spec.label,
        "name": spec.entry.name,
        "track": spec.entry.track,
        "summary": spec.entry.summary,
        "plugin": str(spec.entry.plugin),
        "parameters": parameters.defaults(spec.entry.value) | spec.parameters,
        "key": key,
    }
