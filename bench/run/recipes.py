"""From what a suite names to recipes, whose keys say when a result is still theirs."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.discovery import digests
from bench.discovery.entries import Entry
from bench.discovery.registry import Registry
from bench.run.jobs import Recipe
from bench.suites.specs import DatasetSpec, MethodSpec

_KEY_CHARACTERS = 24


def recipe_of(spec: MethodSpec | DatasetSpec, registry: Registry, *also: Any) -> Recipe:
    """Its key covers the parameters, files by their content, the plugin's source, and `also`.

    That of a dataset covers the track's source too, as that scores its fields.
    """
    if isinstance(spec, MethodSpec):
        recipe = _recipe(spec.entry, spec.parameters, registry, *also)
        return replace(recipe, training_fields=spec.training_fields)
    track = registry.tracks[spec.entry.track]
    return _recipe(spec.entry, spec.parameters, registry, *also, registry.digests[track.plugin])


def metric_recipes(track: str, registry: Registry) -> tuple[Recipe, ...]:
    """Those of the metrics that plugins add to a track."""
    return tuple(_recipe(entry, {}, registry) for entry in registry.metrics_of(track))


def _recipe(entry: Entry, parameters: dict[str, Any], registry: Registry, *also: Any) -> Recipe:
    values = {name: _by_content(value) for name, value in parameters.items()}
    identity = [entry.name, values, registry.digests[entry.plugin], *also]
    text = json.dumps(identity, sort_keys=True, default=str)
    key = hashlib.sha256(text.encode()).hexdigest()[:_KEY_CHARACTERS]
    default_paths = {
        name: default
        for name, default in entry.defaults().items()
        if isinstance(default, Path) and name not in parameters and entry.held is None
    }
    track = registry.tracks[entry.track]
    return Recipe(
        key=key,
        plugin=entry.plugin,
        hook=entry.hook,
        name=entry.name,
        parameters=parameters,
        default_paths=default_paths,
        track=Recipe("", track.plugin, track.hook, track.name, {}),
    )


def _by_content(value: Any) -> Any:
    """A file's digest, whatever its name, also in a list; any other value as it is."""
    if type(value) in (list, tuple):
        return [_by_content(item) for item in value]
    if isinstance(value, Path) and value.is_file():
        return digests.digest({"": value})
    return value
