"""`list_plugins`: what is installed, as plain data."""

from typing import Any

from bench.core.errors import InputError
from bench.discovery import parameters
from bench.discovery.registry import Entry, Paths, discover
from bench.io.decoding import read_toml


def list_plugins(plugins: Paths = ()) -> dict[str, list[Any]]:
    """The `methods`, `datasets` and `suites` on offer, and the `faults` met in loading them."""
    registry = discover(plugins)
    return {
        "methods": [_class(entry) for entry in registry.methods.values()],
        "datasets": [_class(entry) for entry in registry.datasets.values()],
        "suites": [_suite(entry) for entry in registry.suites.values()],
        "faults": registry.faults,
    }


def _class(entry: Entry) -> dict[str, Any]:
    defaults = parameters.defaults(entry.value)
    return {
        "name": entry.name,
        "track": entry.track,
        "summary": entry.summary,
        "parameters": {k: None if v is parameters.REQUIRED else v for k, v in defaults.items()},
        "required": [key for key, value in defaults.items() if value is parameters.REQUIRED],
        "origin": str(entry.plugin),
        "unavailable": entry.unavailable(),
    }


def _suite(entry: Entry) -> dict[str, Any]:
    try:
        summary = str(read_toml(entry.value).get("title", ""))
    except InputError as error:
        summary = str(error)
    return {"name": entry.name, "summary": summary, "origin": str(entry.plugin)}
