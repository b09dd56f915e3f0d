"""Suites: from a TOML file to validated datasets, methods and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.core import limits
from bench.core.errors import InputError, listing, unknown, warn
from bench.core.units import parse_bytes
from bench.discovery import labels, parameters
from bench.discovery.registry import Registry
from bench.io.decoding import read_toml
from bench.suites.challenge_rules import read_rules
from bench.suites.claims import read_claims
from bench.suites.dataset_tables import Inherited, dataset_specs
from bench.suites.method_tables import method_specs
from bench.suites.refereeing import checked_rank_by, require_tunable
from bench.suites.specs import DatasetSpec, MethodSpec, Suite
from bench.suites.sweeps import as_list, as_table, named_items, require_positive

FORMAT = 1
TRAINING_PATIENCE = 10
"""By default, training may take as long as so many jobs."""
_KEY_TYPES: dict[str, Any] = {
    "format": int,
    "title": str,
    "description": str,
    "seed": int,
    "fields": int,
    "workers": int | None,
    "threads": int,
    "timeout": float,
    "memory": str,
    "training_timeout": float | None,
    "training_memory": str | None,
    "rank_by": str | None,
    "methods": Any,
    "peers": Any,
    "datasets": Any,
    "reference": Any,
    "claims": Any,
    "challenge": Any,
}
_DEFAULTS = {
    "description": "",
    "seed": 0,
    "fields": 10,
    "threads": 1,
    "timeout": 600.0,
    "memory": "4GB",
    "training_timeout": None,
    "training_memory": None,
    "workers": None,
    "rank_by": None,
    "reference": {},
    "claims": [],
    "challenge": {},
}


@dataclass(frozen=True)
class _Document:
    """A suite as it was written."""

    name: str
    folder: Path
    content: Mapping[str, Any]


def load_suite(
    source: str | Path | Mapping[str, Any],
    registry: Registry,
    *,
    methods: Sequence[Any] = (),
    fields: int | None = None,
    tune: bool = False,
    **settings: Any,
) -> Suite:
    """A suite from its name, its file or a mapping of the same form.

    `methods` replaces the suite's, `fields` each dataset's, and `settings` that are not None
    replace the keys of the same name. With `tune`, a method's settings become one entry.
    """
    document = _read_document(source, registry)
    where = document.name if isinstance(source, Mapping) else str(source)
    values = _checked_values(document, settings, where)
    require_positive(fields, "`fields`")

    items = list(methods) or _own_methods(values, registry, where)
    inherited = Inherited(document.folder, values["fields"], values["threads"], given_fields=fields)
    datasets = dataset_specs(values.get("datasets", []), registry, inherited, where)
    tracks = list(dict.fromkeys(dataset.entry.track for dataset in datasets))
    chosen = method_specs(items, registry, where, tune=tune, tracks=tracks)
    raced = _raced_datasets(datasets, chosen, where)
    raced_tracks = {dataset.entry.track for dataset in raced}
    suite = Suite(
        name=document.name,
        title=values["title"],
        description=values["description"].strip(),
        datasets=raced,
        methods=tuple(chosen),
        seed=values["seed"],
        workers=values["workers"],
        threads=values["threads"],
        timeout_seconds=values["timeout"],
        memory_bytes=parse_bytes(values["memory"], "memory"),
        training_timeout_seconds=values["training_timeout"]
        or TRAINING_PATIENCE * values["timeout"],
        training_memory_bytes=parse_bytes(
            values["training_memory"] or values["memory"], "training_memory"
        ),
        claims=read_claims(values["claims"], where),
        reference=_read_reference(values["reference"], where),
        rank_by=checked_rank_by(values["rank_by"], datasets),
        challenge=read_rules(values["challenge"], where),
        idle_datasets=tuple(d for d in datasets if d.entry.track not in raced_tracks),
    )
    require_tunable(suite)
    jobs = sum(dataset.fields * len(suite.methods_for(dataset)) for dataset in suite.datasets)
    limits.JOBS.enforce(jobs, where)
    return suite


def _read_document(source: str | Path | Mapping[str, Any], registry: Registry) -> _Document:
    if isinstance(source, Mapping):
        return _Document("suite", Path.cwd(), source)
    name = str(source)
    if name in registry.suites:
        path = registry.suites[name].value
        return _Document(name, path.parent, read_toml(path))
    path = Path(source)
    if not path.is_file() and path.suffix.lower() != ".toml":
        raise unknown("suite", name, registry.suites)
    return _Document(path.stem, path.resolve().parent, read_toml(path))


def _checked_values(document: _Document, settings: dict[str, Any], where: str) -> dict[str, Any]:
    """The top-level values: the settings over the document's, and those over the defaults."""
    for key in document.content:
        if key not in _KEY_TYPES:
            raise unknown("key", key, _KEY_TYPES, where)
    given = {key: value for key, value in settings.items() if value is not None}
    merged = {
        "title": "A race" if where == "suite" else document.name,
        **_DEFAULTS,
        **document.content,
        **given,
    }
    values = {
        key: parameters.converted(value, _KEY_TYPES[key], f"{where}: {key}")
        for key, value in merged.items()
    }
    if values.get("format", FORMAT) > FORMAT:
        raise InputError(f"{where} has format {values['format']}; upgrade skybench to read it")
    for key in ("fields", "workers", "threads", "timeout", "training_timeout"):
        require_positive(values[key], key)
    return values


def _own_methods(values: dict[str, Any], registry: Registry, where: str) -> Any:
    """The suite's `methods`, and those of its `peers` that can run here."""
    if not values.get("peers"):
        return values.get("methods", [])
    items = as_list(values.get("methods", []))
    absent = []
    for item in named_items(values["peers"], "peers", where):
        name, _ = labels.split_label(as_table(item)["name"])
        if name in registry.methods and not registry.methods[name].unavailable():
            items = [*items, item]
        else:
            absent.append(name)
    if absent:
        warn(f"{where} races without {listing(absent)}; `bench list` says how to install peers")
    return items


def _raced_datasets(
    datasets: list[DatasetSpec], methods: list[MethodSpec], where: str
) -> tuple[DatasetSpec, ...]:
    """The datasets whose track has a method. A method whose track has no dataset is refused."""
    dataset_tracks = {dataset.entry.track for dataset in datasets}
    for method in methods:
        if method.entry.track not in dataset_tracks:
            raise InputError(
                f"{method.label} belongs to the {method.entry.track} track, "
                f"for which {where} has no dataset"
            )
    method_tracks = {method.entry.track for method in methods}
    return tuple(dataset for dataset in datasets if dataset.entry.track in method_tracks)


def _read_reference(table: Any, where: str) -> dict[str, Any]:
    try:
        groups = {group: _as_numbers(rows) for group, rows in table.items() if group != "source"}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{where}: reference holds GROUP.METHOD.METRIC = number") from None
    if not groups:
        return {}
    return {"source": str(table.get("source", "Published")), "groups": groups}


def _as_numbers(rows: Any) -> dict[str, dict[str, float]]:
    """One group's published values, by method and metric."""
    numbers = {}
    for method, row in rows.items():
        numbers[method] = {metric: float(value) for metric, value in row.items()}
    return numbers
