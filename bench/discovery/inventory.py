"""`list_plugins`: what is installed, as plain data."""

from typing import Any

from bench.core.errors import InputError
from bench.discovery import parameters
from bench.discovery.entries import Entry
from bench.discovery.registry import Paths, discover
from bench.io.decoding import read_toml


def list_plugins(plugins: Paths = ()) -> dict[str, list[Any]]:
    """List what the plugins offer, as `bench list --json` prints them.

    Parameters
    ----------
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.

    Returns
    -------
    dict
        `tracks`, `methods`, `metrics` and `datasets` each hold a dict for every class, with its
        `name`, `track`, `summary` and `about`;
        its `parameters` with their defaults; the names of those that are `required`,
        whose default is given as None; its `origin`; and why it is `unavailable` here, or None.
        `suites` holds dicts of `name`, `summary` and `origin`. `faults` holds a message for each
        plugin or entry that could not be loaded.
    """
    registry = discover(plugins, thorough=True)
    return {
        "tracks": [_describe_class(entry) for entry in registry.tracks.values()],
        "methods": [_describe_class(entry) for entry in registry.methods.values()],
        "metrics": [_describe_class(entry) for entry in registry.metrics.values()],
        "datasets": [_describe_class(entry) for entry in registry.datasets.values()],
        "suites": [_describe_suite(entry) for entry in registry.suites.values()],
        "faults": registry.faults,
    }


def _describe_class(entry: Entry) -> dict[str, Any]:
    defaults = entry.defaults()
    required = [key for key, default in defaults.items() if default is parameters.REQUIRED]
    return {
        "name": entry.name,
        "track": entry.track,
        "summary": entry.summary,
        "about": entry.facts.about,
        "parameters": defaults | dict.fromkeys(required, None),
        "required": required,
        "origin": str(entry.plugin),
        "unavailable": entry.unavailable(),
    }


def _describe_suite(entry: Entry) -> dict[str, Any]:
    try:
        document = read_toml(entry.value)
        summary = str(document.get("title", ""))
    except InputError as error:
        summary = str(error)
    return {"name": entry.name, "summary": summary, "origin": str(entry.plugin)}
