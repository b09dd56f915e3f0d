"""What a plugin offers under a name, and the catalogue that saves importing it to find out."""

import contextlib
import functools
import inspect
import json
import numbers
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from bench.core import hooks, sources
from bench.core.errors import InputError, describe
from bench.discovery import parameters
from bench.discovery.plugin import Plugin
from bench.io.cache import Shelf

CREDITS = ("authors", "paper", "url", "licence")
"""The keys of a class's `about`."""
_CATALOGUES = Shelf("catalogue", ".json")
_USUAL_TRAINING_FIELDS = 100
_SCALARS = (type(None), bool, int, float, str)


@dataclass(frozen=True)
class Facts:
    """What can be known of a class or a suite without importing it."""

    summary: str = ""
    """The first line of the class's docstring."""
    defaults: dict[str, Any] | None = None
    """Of its parameters, if each is a plain number, word or None. A required one has None."""
    required: list[str] = field(default_factory=list)
    """The parameters that have no default."""
    path: str = ""
    """Of a suite."""
    members: list[str] = field(default_factory=list)
    """The public names that the class has."""
    track: str = ""
    """The track that the class names, if it does."""
    about: dict[str, str] = field(default_factory=dict)
    training_fields: Any = None
    """How many a method trains on, unless a parameter says otherwise; None if it does not train."""
    hook: str = ""
    """Of a track: that of its methods, if it names one."""
    verbs: list[list[str]] = field(default_factory=list)
    """Of a track: each set of members that makes a class one of its methods."""

    @classmethod
    def of(cls, value: Any, hook: str) -> Self:
        """Those of a class, or of a suite's path."""
        if isinstance(value, Path):
            return cls(path=str(value))
        plain, required = None, []
        with contextlib.suppress(ValueError, TypeError):
            defaults = parameters.defaults(value)
            required = [key for key, v in defaults.items() if v is parameters.REQUIRED]
            defaults = defaults | dict.fromkeys(required)
            plain = defaults if all(type(v) in _SCALARS for v in defaults.values()) else None
        track = getattr(value, "track", None)
        facts = cls(
            summary=summary_of(value),
            defaults=plain,
            required=required,
            members=[name for name in dir(value) if not name.startswith("_")],
            track=track if isinstance(track, str) else "",
            about=_about(value),
            training_fields=_training_fields(value),
        )
        if hook != hooks.TRACKS:
            return facts
        choices = [getattr(value, "verbs", ()), *getattr(value, "other_verbs", ())]
        verbs = [[own] if isinstance(own, str) else list(own) for own in choices]
        return replace(facts, hook=getattr(value, "hook", ""), verbs=verbs)


def summary_of(value: Any) -> str:
    """The first line of a class's or a function's docstring."""
    first_line, *_ = inspect.cleandoc(value.__doc__ or "").splitlines() or [""]
    # A dataclass without a docstring is given its signature as one.
    return "" if first_line.startswith(f"{value.__name__}(") else first_line


def _about(cls: type) -> dict[str, str]:
    """Not that of a base class from another package, whose authors did not write this one."""
    owner = next((base for base in cls.__mro__ if "about" in vars(base)), cls)
    about = vars(owner).get("about")
    is_own = sources.top_level(owner.__module__) == sources.top_level(cls.__module__)
    if not (is_own and isinstance(about, Mapping)):
        return {}
    return {
        str(key).replace("license", "licence"): (
            ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        )
        for key, value in about.items()
        if value
    }


def _training_fields(cls: type) -> Any:
    """`train` must take `fields`, or need just one argument; that of a PyTorch module does not."""
    train = inspect.getattr_static(cls, "train", None)
    if not inspect.isfunction(train):
        return None
    declared = inspect.signature(train).parameters.values()
    needed = [p for p in declared if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    if len(needed) != 2 and [p.name for p in declared][1:2] != ["fields"]:
        return None
    count = getattr(cls, "training_fields", _USUAL_TRAINING_FIELDS)
    return int(count) if isinstance(count, numbers.Integral) else repr(count)


@dataclass(frozen=True, eq=False)
class Entry:
    """Something that a plugin offers under a name."""

    name: str
    plugin: Plugin
    hook: str
    track: str
    """Empty for a suite, and until the registry has placed it."""
    facts: Facts
    load: Callable[[], Any]
    held: dict[str, Any] | None = None
    """For an instance that was given whole: what is known of its parameters."""

    @classmethod
    def of(cls, name: str, value: Any, plugin: Plugin, hook: str, track: str = "") -> Self:
        """The entry of a class that is imported already, or of a suite's path."""
        return cls(name, plugin, hook, track, Facts.of(value, hook), lambda: value)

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
        if self.facts.defaults is None:
            return parameters.defaults(self.value)
        return self.facts.defaults | dict.fromkeys(self.facts.required, parameters.REQUIRED)

    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, if the class says so."""
        return self.value.unavailable() if "unavailable" in self.facts.members else None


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
            Entry(name, plugin, hook, "", Facts(**facts), functools.partial(load, hook, name))
            for name, hook, facts in rows
        ]
    except (OSError, ValueError, TypeError):
        return None


def remember(plugin: Plugin, digest: str, entries: list[Entry]) -> None:
    """Keep what an installed plugin offers, for `recalled`."""
    rows = [(entry.name, entry.hook, asdict(entry.facts)) for entry in entries]
    _CATALOGUES.put(_key(plugin, digest), json.dumps(rows).encode())


def _key(plugin: Plugin, digest: str) -> bytes:
    """A plugin may stop loading, or offer more, when any package is installed or removed."""
    sites = [Path(entry) for entry in sys.path if sources.is_site(Path(entry))]
    installs = [site.stat().st_mtime_ns for site in sites if site.exists()]
    return ascii(
        [str(plugin), plugin.root(), digest, installs, Path(__file__).stat().st_mtime_ns]
    ).encode()
