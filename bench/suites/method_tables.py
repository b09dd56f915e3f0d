"""A suite's methods: each with its sweep expanded, or gathered into one entry that is tuned."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bench.core import limits
from bench.core.errors import InputError, warn
from bench.discovery import labels, parameters
from bench.discovery.entries import Entry
from bench.discovery.registry import Registry
from bench.suites.specs import MethodSpec
from bench.suites.sweeps import Item, construct, listed_items, sweep


def method_specs(
    items: Any, registry: Registry, where: str, *, tune: bool = False, tracks: Sequence[str] = ()
) -> list[MethodSpec]:
    """Methods from their labels, tables, classes or instances.

    A sweep gives many, or with `tune` one. `tracks` are those on which they could race.
    """
    specs: dict[str, MethodSpec] = {}
    for item in listed_items(items, "methods", where):
        entry, given = _resolved(item, registry, tracks, where)
        if entry.held is not None:
            _warn_if_untunable(entry, tune)
            found = [MethodSpec(entry.name, entry, {})]
        elif tune:
            found = [_tuned(entry, given, item)]
        else:
            # Claims and stored runs name these by their labels, so their spelling must not change.
            found = _swept(entry, given, item, plain=True)
        for spec in found:
            earlier = specs.get(spec.label)
            if earlier and earlier.entry.name != entry.name:
                raise InputError(f"two methods are called {spec.label}; make one a subclass")
            specs[spec.label] = _joined(earlier, spec) if tune and entry.held is None else spec
    return list(specs.values())


def _resolved(
    item: Any, registry: Registry, tracks: Sequence[str], where: str
) -> tuple[Entry, dict[str, Any]]:
    """The item's entry and its parameters, among which only a sweep is a list."""
    table = dict(item) if isinstance(item, dict) else {"name": item}
    method = table.pop("name", None)
    if method is None or isinstance(method, int | float | list):
        raise InputError(f"{where}: each of the methods needs a name, but one is {item!r}")
    if isinstance(method, str):
        name, fixed = labels.split_label(method)
        stated_track = (fixed | table).get("track")
        entry = registry.method(name, [str(stated_track)] if stated_track else tracks)
        fixed = parameters.with_numerals_read(entry.value, fixed) if fixed else fixed
    else:
        entry, given = registry.adopt(method)
        fixed = {key: labels.Listed(v) if type(v) is list else v for key, v in given.items()}
    if table and entry.held is not None:
        raise InputError(f"{entry.name} is an instance that takes no parameters; give its class")
    return entry, fixed | (parameters.with_lists_as_values(entry.value, table) if table else {})


def _warn_if_untunable(entry: Entry, tune: bool) -> None:
    if tune and hasattr(entry.value, "search_space"):
        warn(f"{entry.name} is not tuned, as it holds more than its parameters; give its class")


def _swept(
    entry: Entry, given: dict[str, Any], item: Item, *, plain: bool = False
) -> list[MethodSpec]:
    if isinstance(item, str):
        return [_spec(entry, given, item)]
    return [
        _spec(entry, combination, labels.join_label(entry.name, combination, plain=plain))
        for combination in sweep(given, entry.name)
    ]


def _spec(entry: Entry, given: dict[str, Any], label: str | None = None) -> MethodSpec:
    label = label or labels.join_label(entry.name, given)
    if not given and entry.facts.defaults is not None and not entry.facts.required:
        # There is nothing to check, so the plugin need not be imported.
        return MethodSpec(label, entry, {})
    values = parameters.checked(entry.value, given, entry.name)
    if values:
        construct(entry, values, label)
    return MethodSpec(label, entry, values)


def _tuned(entry: Entry, given: dict[str, Any], item: Item) -> MethodSpec:
    """The entry for the item's sweep, or else for its class's search space."""
    settings = _swept(entry, given, item)
    if len(settings) > 1:
        fixed = {key: value for key, value in given.items() if not isinstance(value, list)}
        return MethodSpec(labels.join_label(entry.name, fixed), entry, fixed, tuple(settings))
    (plain,) = settings
    settings = _distinct([plain, *_searched(plain)])
    limits.SWEEP.enforce(len(settings), f"the search_space of {entry.name}")
    return replace(plain, settings=tuple(settings)) if len(settings) > 1 else plain


def _searched(plain: MethodSpec) -> Iterator[MethodSpec]:
    """The settings in the class's search space. What the user has set stays as it is."""
    entry = plain.entry
    owner = f"the search_space of {entry.name}"
    for grid in _grids(entry):
        free = {key: values for key, values in grid.items() if key not in plain.parameters}
        for combination in sweep(free, owner):
            given = plain.parameters | combination
            parameters.checked(entry.value, given, owner)
            try:
                yield _spec(entry, given)
            except InputError:
                # The user's own values may rule a setting out; without any, the class is at fault.
                if not plain.parameters:
                    raise


def _grids(entry: Entry) -> list[dict[str, list[Any]]]:
    """A class's `search_space`, which is a dict of lists or a list of such dicts."""
    space = getattr(entry.value, "search_space", {})
    grids = list(space) if isinstance(space, list | tuple) else [space]
    try:
        return [{key: _as_values(values) for key, values in grid.items()} for grid in grids]
    except (AttributeError, TypeError):
        raise InputError(
            f"the search_space of {entry.name} must give a list of values for each parameter, "
            'as in {"power": [1, 2, 3]}'
        ) from None


def _as_values(values: Any) -> list[Any]:
    if isinstance(values, str | Mapping):
        raise TypeError
    # NumPy's numbers become Python's, which is what a parameter's type is checked against.
    return [value.item() if hasattr(value, "item") else value for value in values]


def _distinct(settings: list[MethodSpec]) -> list[MethodSpec]:
    """Without those that repeat an earlier one, perhaps by spelling out its defaults."""
    by_values: dict[str, MethodSpec] = {}
    for setting in settings:
        values = setting.entry.defaults() | setting.parameters
        by_values.setdefault(repr(values), setting)
    return list(by_values.values())


def _joined(earlier: MethodSpec | None, later: MethodSpec) -> MethodSpec:
    """Two sweeps that share a label are one entry."""
    if earlier is None:
        return later
    settings = _distinct([*(earlier.settings or [earlier]), *(later.settings or [later])])
    return replace(earlier, settings=tuple(settings)) if len(settings) > 1 else earlier
