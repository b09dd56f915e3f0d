"""Suites: from a TOML file to validated datasets, methods and settings."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.core import limits
from bench.core.errors import InputError, describe, unknown
from bench.core.units import parse_bytes
from bench.discovery import parameters
from bench.discovery.registry import Entry, Registry
from bench.io.decoding import read_toml
from bench.suites.claims import read_claims
from bench.suites.specs import DatasetSpec, MethodSpec, Suite

FORMAT = 1
_KEYS: dict[str, Any] = {
    "format": int,
    "title": str,
    "description": str,
    "seed": int,
    "fields": int,
    "workers": int | None,
    "threads": int,
    "timeout": float,
    "memory": str,
    "methods": Any,
    "datasets": Any,
    "reference": Any,
    "claims": Any,
}
_DEFAULTS = {"description": "", "seed": 0, "fields": 10, "threads": 1}
_DEFAULTS |= {"timeout": 600.0, "memory": "4GB", "workers": None, "reference": {}, "claims": []}


def load_suite(
    source: str | Path | Mapping[str, Any],
    registry: Registry,
    *,
    methods: Sequence[str] = (),
    fields: int | None = None,
    **settings: Any,
) -> Suite:
    """A suite from its name, its file or a mapping of the same form.

    `methods` replaces the suite's, `fields` caps each dataset, and `settings` that are not None
    replace the keys of the same name.
    """
    name, folder, document = _document(source, registry)
    where = str(source) if not isinstance(source, Mapping) else name
    for key in document:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS, where)
    given = {key: value for key, value in settings.items() if value is not None}
    merged = {"title": name, **_DEFAULTS, **document, **given}
    top = {key: parameters.converted(v, _KEYS[key], f"{where}: {key}") for key, v in merged.items()}
    if top.get("format", FORMAT) > FORMAT:
        raise InputError(f"{where} has format {top['format']}; upgrade skybench to read it")
    for key in ("fields", "workers", "threads", "timeout"):
        _require_positive(top[key], key)
    _require_positive(fields, "--fields")

    chosen = method_specs(list(methods) or top.get("methods", []), registry, where)
    datasets = [
        dataset
        for table in _tables(top.get("datasets", []), "datasets", where)
        for dataset in _datasets(table, registry, folder, top, fields, where)
    ]
    limits.SWEEP.enforce(len(datasets), f"the datasets of {where}")
    _require_distinct(datasets, where)
    raced = {m.entry.track for m in chosen} & {d.entry.track for d in datasets}
    if stray := [m for m in chosen if m.entry.track not in raced]:
        raise InputError(
            f"{stray[0].label} belongs to the {stray[0].entry.track} track, "
            f"for which {where} has no dataset"
        )
    suite = Suite(
        name,
        top["title"],
        top["description"].strip(),
        tuple(dataset for dataset in datasets if dataset.entry.track in raced),
        tuple(chosen),
        top["seed"],
        top["workers"],
        top["threads"],
        top["timeout"],
        parse_bytes(top["memory"], "memory"),
        read_claims(top["claims"], where),
        _reference(top["reference"], where),
    )
    limits.JOBS.enforce(sum(d.fields * len(suite.methods_for(d)) for d in suite.datasets), where)
    return suite


def _document(
    source: str | Path | Mapping[str, Any], registry: Registry
) -> tuple[str, Path, Mapping[str, Any]]:
    if isinstance(source, Mapping):
        return "suite", Path.cwd(), source
    path = Path(source)
    if str(source) in registry.suites:
        path = registry.suites[str(source)].value
        return str(source), path.parent, read_toml(path)
    if not path.is_file() and path.suffix.lower() != ".toml":
        raise unknown("suite", str(source), registry.suites)
    return path.stem, path.resolve().parent, read_toml(path)


def _tables(items: Any, key: str, where: str) -> list[Any]:
    items = [items] if isinstance(items, str | dict) else items
    if not isinstance(items, list) or not items:
        raise InputError(f"{where} has no {key}: add a [[{key}]] table with a name")
    for item in items:
        if not isinstance(item.get("name") if isinstance(item, dict) else item, str):
            raise InputError(f"{where}: each of the {key} needs a name, but one is {item!r}")
    return items


def _sweep(table: Mapping[str, Any], what: str) -> Iterator[dict[str, Any]]:
    """Every combination of the values that are lists."""
    axes = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
    if empty := [key for key, values in axes.items() if not values]:
        raise InputError(f"{what}: the list for {empty[0]} is empty")
    limits.SWEEP.enforce(math.prod(map(len, axes.values())), f"the sweep of {what}")
    for values in itertools.product(*axes.values()):
        yield dict(zip(axes, values, strict=True))


def method_specs(items: Any, registry: Registry, where: str) -> list[MethodSpec]:
    """Methods from their labels or tables, with sweeps expanded."""
    specs = {}
    for item in _tables(items, "methods", where):
        table = {"name": item} if isinstance(item, str) else dict(item)
        name, fixed = parameters.split_label(table.pop("name"))
        entry = registry.method(name)
        for given in _sweep(fixed | table, name):
            label = item if isinstance(item, str) else parameters.join_label(name, given)
            values = parameters.checked(entry.value, given, name)
            if values:
                _construct(entry, values, label)
            specs[label] = MethodSpec(label, entry, values)
    return list(specs.values())


def _datasets(
    item: Any, registry: Registry, folder: Path, top: dict[str, Any], cap: int | None, where: str
) -> Iterator[DatasetSpec]:
    table = {"name": item} if isinstance(item, str) else dict(item)
    name, fixed = parameters.split_label(table.pop("name"))
    if name not in registry.datasets:
        raise unknown("dataset", name, registry.datasets, where)
    entry, table = registry.datasets[name], fixed | table
    template = parameters.converted(table.pop("label", None), str | None, f"{name}: label")
    count = parameters.converted(table.pop("fields", None), int | None, f"{name}: fields")
    _require_positive(count, f"{name}: fields")
    tags = table.pop("tags", [])
    tags = [str(tag) for tag in (tags if isinstance(tags, list) else [tags])]
    grows = table.pop("grows", "")
    swept = [key for key, value in table.items() if isinstance(value, list)]
    if grows and grows not in swept:
        raise unknown("swept parameter", str(grows), swept, f"{name}: grows")
    for given in _sweep(table, name):
        label = _label(template, name, given, list(fixed) + swept)
        rest = {key: given[key] for key in swept if key != grows}
        threads = parameters.converted(given.pop("threads", top["threads"]), int, "threads")
        _require_positive(threads, f"{name}: threads")
        values = {
            key: (folder / value.expanduser()).resolve() if isinstance(value, Path) else value
            for key, value in parameters.checked(entry.value, given, name).items()
        }
        dataset = _construct(entry, values, label)
        available = dataset.count() if hasattr(dataset, "count") else None
        yield DatasetSpec(
            label,
            entry,
            values,
            min(n for n in (count or available or top["fields"], available, cap) if n),
            threads,
            tuple(dict.fromkeys([*getattr(dataset, "tags", ()), *tags])),
            parameters.join_label(template or name, rest) if grows else "",
            grows,
            str(getattr(dataset, "note", "")),
        )


def _label(template: str | None, name: str, given: dict[str, Any], shown: list[str]) -> str:
    if template is None:
        return parameters.join_label(name, {key: given[key] for key in shown})
    if "{" not in template:
        return parameters.join_label(template, {key: given[key] for key in shown})
    try:
        return template.format(**given)
    except (KeyError, IndexError, ValueError, AttributeError) as error:
        raise InputError(f"the label {template!r} cannot be filled: {describe(error)}") from None


def _construct(entry: Entry, values: dict[str, Any], label: str) -> Any:
    """An instance, so that a value which the class rejects is refused before anything runs."""
    try:
        return entry.value(**values)
    except Exception as error:
        cause = str(error) if isinstance(error, ValueError) else describe(error)
        raise InputError(f"{label}: {cause}") from None


def _reference(table: Any, where: str) -> dict[str, Any]:
    try:
        groups = {
            group: {m: {k: float(v) for k, v in row.items()} for m, row in methods.items()}
            for group, methods in table.items()
            if group != "source"
        }
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{where}: reference holds GROUP.METHOD.METRIC = number") from None
    return {"source": str(table.get("source", "Published")), "groups": groups} if groups else {}


def _require_positive(value: float | None, what: str) -> None:
    if value is not None and value <= 0:
        raise InputError(f"{what} must be positive, not {value}")


def _require_distinct(datasets: list[DatasetSpec], where: str) -> None:
    """Datasets, tags and `all` share the column `group`, so their names must differ."""
    taken = {"all", *(tag for dataset in datasets for tag in dataset.tags)}
    for dataset in datasets:
        if dataset.label in taken:
            raise InputError(
                f"{where}: {dataset.label!r} names two datasets, or a dataset and a tag; "
                "give one of them another `label`"
            )
        taken.add(dataset.label)
