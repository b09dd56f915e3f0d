"""What a plugin offers under a name, and the catalogue that saves importing it to find out."""

import contextlib
import functools
import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from bench.core import sources
from bench.core.errors import InputError, describe
from bench.discovery import parameters
from bench.discovery.plugin import Plugin
from bench.io.cache import Shelf

SUITES = "bench_suites"
DATASETS = "bench_datasets"
_CATALOGUES = Shelf("catalogue", ".json")
_SCALARS = (type(None), bool, int, float, str)


@dataclass(frozen=True)
class Facts:
    """What can be known of a class or a suite without importing it."""

    summary: str = ""
    """The first line of the class's docstring."""
    defaults: dict[str, Any] | None = None
    """Of its parameters, if each has a default that is a plain number, word or None."""
    may_be_unavailable: bool = False
    path: str = ""
    """Of a suite."""

    @classmethod
    def of(cls, value: Any) -> Self:
        """Those of a class, or of a suite's path."""
        if isinstance(value, Path):
            return cls(path=str(value))
        lines = inspect.cleandoc(value.__doc__ or "").splitlines()
        first_line = lines[0] if lines else ""
        # A dataclass without a docstring is given its signature as one.
        is_signature = first_line.startswith(f"{value.__name__}(")
        plain = None
        with contextlib.suppress(ValueError, TypeError):
            defaults = parameters.defaults(value)
            plain = defaults if all(type(v) in _SCALARS for v in defaults.values()) else None
        return cls("" if is_signature else first_line, plain, hasattr(value, "unavailable"))


@dataclass(frozen=True, eq=False)
class Entry:
    """Something that a plugin offers under a name."""

    name: str
    plugin: Plugin
    hook: str
    track: str
    facts: Facts
    load: Callable[[], Any]
    held: dict[str, Any] | None = None
    """For an instance that was given whole: what is known of its parameters."""

    @classmethod
    def of(cls, name: str, value: Any, plugin: Plugin, hook: str, track: str = "") -> Self:
        """The entry of a class that is imported already, or of a suite's path."""
        return cls(name, plugin, hook, track, Facts.of(value), lambda: value)

    @property
    def value(self) -> Any:
        """The class, or the suite's path. This may import the plugin."""
        return Path(self.facts.path) if self.facts.path else self.load()

    @property
    def summary(self) -> str:
        """The first line of the class's docstring."""
        return self.facts.summary

    def defaults(self) -> dict[str, Any]:
        """Each parameter of the class with its default, or `parameters.REQUIRED`."""
        known = self.facts.defaults
        return parameters.defaults(self.value) if known is None else dict(known)

    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, if the class says so."""
        return self.value.unavailable() if self.facts.may_be_unavailable else None


def recalled(plugin: Plugin, digest: str) -> list[Entry] | None:
    """What an installed plugin offered when it last had this source; None if that is not known."""
    offers = functools.cache(plugin.load)

    def load(hook: str, name: str) -> Any:
        try:
            return offers()[hook][name]
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{name} of the plugin {plugin} failed to load: {describe(error)}"
            ) from None

    try:
        rows = json.loads(_CATALOGUES.path_of(_key(plugin, digest)).read_bytes())
        return [
            Entry(name, plugin, hook, track, Facts(**facts), functools.partial(load, hook, name))
            for name, hook, track, facts in rows
        ]
    except (OSError, ValueError, TypeError):
        return None


def remember(plugin: Plugin, digest: str, entries: list[Entry]) -> None:
    """Keep what an installed plugin offers, for `recalled`."""
    rows = [(entry.name, entry.hook, entry.track, asdict(entry.facts)) for entry in entries]
    _CATALOGUES.put(_key(plugin, digest), json.dumps(rows).encode())


def _key(plugin: Plugin, digest: str) -> bytes:
    """A plugin may stop loading, or offer more, when any package is installed or removed."""
    sites = [Path(entry) for entry in sys.path if sources.is_site(Path(entry))]
    installs = [site.stat().st_mtime_ns for site in sites if site.exists()]
    return ascii(
        [str(plugin), plugin.root(), digest, installs, Path(__file__).stat().st_mtime_ns]
    ).encode()
