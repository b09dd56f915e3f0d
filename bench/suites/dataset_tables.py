"""A suite's `[[datasets]]` tables, each expanded into a dataset for every swept combination."""

import re
import string
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.core import limits
from bench.core.errors import InputError, describe, unknown, warn
from bench.discovery import labels, parameters
from bench.discovery.entries import Entry
from bench.discovery.registry import Registry
from bench.suites.specs import DatasetSpec
from bench.suites.sweeps import (
    Item,
    as_list,
    as_table,
    construct,
    named_items,
    require_positive,
    sweep,
)
from bench.tracks.protocol import Track

_LONGEST_LABEL = 300
_WIDE_FIELD = re.compile(r"\d{3}|\{")
"""In a label's format: a width or a precision above 99, or one that a parameter gives."""


@dataclass(frozen=True)
class Inherited:
    """What every dataset takes from its suite."""

    folder: Path
    """Where relative paths start."""
    fields: int
    threads: int
    given_fields: int | None
    """Those of `fields`, which replace the suite's and the dataset's."""


@dataclass(frozen=True)
class _Table:
    """One table, with the keys that any dataset takes set apart from its own parameters."""

    entry: Entry
    track: Track
    label_template: str | None
    fields: int | None
    tags: list[str]
    grows: str
    values: dict[str, Any]
    """The parameters and perhaps `threads`; a list is swept."""
    swept_keys: list[str]
    labelled_keys: list[str]
    """Those whose values a label shows."""


def dataset_specs(
    items: Any, registry: Registry, inherited: Inherited, where: str
) -> list[DatasetSpec]:
    """Datasets from their labels or tables, with sweeps expanded."""
    specs = []
    for item in named_items(items, "datasets", where):
        table = _read_table(item, registry, where)
        for combination in sweep(table.values, table.entry.name):
            specs += _specs(table, combination, inherited)
    limits.SWEEP.enforce(len(specs), f"the datasets of {where}")
    _require_distinct(specs, where)
    return specs


def _read_table(item: Item, registry: Registry, where: str) -> _Table:
    values = as_table(item)
    name, in_name = labels.split_label(values.pop("name"))
    if name not in registry.datasets:
        raise unknown("dataset", name, registry.datasets, where)
    cls = registry.datasets[name].value
    in_name = parameters.with_numerals_read(cls, in_name)
    values = in_name | parameters.with_lists_as_values(cls, values)
    template = parameters.converted(values.pop("label", None), str | None, f"{name}: label")
    fields = parameters.converted(values.pop("fields", None), int | None, f"{name}: fields")
    require_positive(fields, f"{name}: fields")
    tags = as_list(values.pop("tags", []))
    grows = values.pop("grows", "")
    swept_keys = [key for key, value in values.items() if isinstance(value, list)]
    if grows and grows not in swept_keys:
        raise unknown("swept parameter", str(grows), swept_keys, f"{name}: grows")
    return _Table(
        entry=registry.datasets[name],
        track=registry.track(registry.datasets[name].track),
        label_template=template,
        fields=fields,
        tags=[str(tag) for tag in tags],
        grows=grows,
        values=values,
        swept_keys=swept_keys,
        labelled_keys=[key for key in (*in_name, *swept_keys) if key in values],
    )


def _specs(table: _Table, combination: dict[str, Any], inherited: Inherited) -> list[DatasetSpec]:
    """The dataset for one combination of the table's sweep, or the parts that it splits into."""
    entry = table.entry
    label = _label(table, combination)
    given = dict(combination)
    threads = parameters.converted(given.pop("threads", inherited.threads), int, "threads")
    require_positive(threads, f"{entry.name}: threads")
    checked = parameters.checked(entry.value, given, entry.name)
    values = {key: _anchored(value, inherited.folder) for key, value in checked.items()}
    whole = construct(entry, values, label)
    parts = whole.split() if hasattr(whole, "split") else {}
    datasets = {f"{label} {name}": values | own for name, own in parts.items()} or {label: values}
    ladder = _ladder(table, combination)
    specs = []
    for own_label, own_values in datasets.items():
        dataset = construct(entry, own_values, own_label) if parts else whole
        tags = [*getattr(dataset, "tags", ()), *table.tags]
        fields = _field_count(dataset, own_label, table.fields, inherited)
        overlap = float(getattr(dataset, "fold_overlap", 0.0))
        spec = DatasetSpec(
            label=own_label,
            entry=entry,
            track=table.track,
            parameters=own_values,
            fields=fields,
            threads=threads,
            tags=tuple(dict.fromkeys(tags)),
            ladder=ladder,
            grows=table.grows,
            note=str(getattr(dataset, "note", "")),
            # A lone fold shares its stars with no other field.
            fold_overlap=overlap if fields > 1 else 0.0,
            is_blind=bool(getattr(dataset, "blind", True)) and not overlap,
            speed_only=bool(getattr(dataset, "speed_only", False)),
            has_reader=bool(getattr(dataset, "reader_fields", 0)),
        )
        specs.append(spec)
    return specs


def _label(table: _Table, combination: dict[str, Any]) -> str:
    template = table.label_template
    if template is None or "{" not in template:
        stem = table.entry.name if template is None else template
        shown = {key: combination[key] for key in table.labelled_keys}
        return _with_values(stem, shown)
    try:
        specs = [spec or "" for _, _, spec, _ in string.Formatter().parse(template)]
        if len(template) > _LONGEST_LABEL or any(map(_WIDE_FIELD.search, specs)):
            raise InputError(f"a label can have {_LONGEST_LABEL} characters, and a field 99")
        return template.format(**combination)
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"the label {template[:_LONGEST_LABEL]!r} cannot be filled: {describe(error)}"
        ) from None


def _ladder(table: _Table, combination: dict[str, Any]) -> str:
    """The name shared by the datasets that differ only in the parameter that grows."""
    if not table.grows:
        return ""
    constant = {key: combination[key] for key in table.swept_keys if key != table.grows}
    return _with_values(table.label_template or table.entry.name, constant)


def _with_values(stem: str, values: dict[str, Any]) -> str:
    """Runs are merged by their datasets' labels, so this spelling must not change."""
    spelled = {
        key: str(value) if isinstance(value, list | tuple) else labels.spelled(value)
        for key, value in values.items()
    }
    return labels.join_label(stem, spelled, plain=True)


def _anchored(value: Any, folder: Path) -> Any:
    """A path, or each in a list, made absolute from `folder`; any other value as it is."""
    if type(value) in (list, tuple):
        return type(value)(_anchored(item, folder) for item in value)
    if not isinstance(value, Path):
        return value
    path = folder / value.expanduser()
    return path.resolve()


def _field_count(dataset: Any, label: str, asked: int | None, inherited: Inherited) -> int:
    """As many as asked for, but no more than the dataset has."""
    available = dataset.count() if hasattr(dataset, "count") else None
    wanted = inherited.given_fields or asked or available or inherited.fields
    if available and available < wanted:
        warn(f"{label} has only {available} of the {wanted} fields that were asked for")
        return available
    return wanted


def _require_distinct(datasets: list[DatasetSpec], where: str) -> None:
    """Datasets, tags and `all` share the column `group`, so their names must differ."""
    taken = {tag for dataset in datasets for tag in dataset.tags}
    taken.add("all")
    for dataset in datasets:
        if dataset.label in taken:
            raise InputError(
                f"{where}: {dataset.label!r} names two datasets, or a dataset and a tag; "
                "give one of them another `label`"
            )
        taken.add(dataset.label)
