"""Discovery: the tracks, methods, metrics, datasets and suites that the plugins offer."""

import copy
import itertools
import re
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from bench.core import hooks, sources
from bench.core.errors import InputError, describe, unknown, warn
from bench.core.stale_code import drop_stale_caches
from bench.discovery import admission, digests, entries, labels, parameters
from bench.discovery.entries import Entry
from bench.discovery.plugin import Plugin
from bench.discovery.track_classes import hook_of, track_from
from bench.tracks.protocol import Track

Paths = Iterable[str | Path]
COMMAND = "command"
"""The method that runs a program, unless a plugin has taken the name."""
COMMAND_MODULE = "bench.discovery.command"


class _Made(NamedTuple):
    """What a label stood for, and when the plugin files had last been edited."""

    cls: type
    values: dict[str, Any]
    edits: dict[Path, int | None]


_MADE: dict[tuple[Any, ...], _Made] = {}


@dataclass
class Registry:
    """All that was found, and what went wrong on the way."""

    tracks: dict[str, Entry] = field(default_factory=dict)
    methods: dict[str, Entry] = field(default_factory=dict)
    metrics: dict[str, Entry] = field(default_factory=dict)
    """Those that plugins add to a track's own."""
    datasets: dict[str, Entry] = field(default_factory=dict)
    suites: dict[str, Entry] = field(default_factory=dict)
    digests: dict[Plugin, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    _pickles: tempfile.TemporaryDirectory[str] | None = None
    _adopted: dict[str, Entry] = field(default_factory=dict)
    """The classes and instances that were given in Python, by their digests."""

    def track(self, name: str) -> Track:
        """The track of this name, with the metrics that plugins add to it."""
        if name not in self.tracks:
            raise admission.unknown_track(name, self.tracks)
        try:
            track = track_from(name, self.tracks[name].value)
        except Exception as error:
            raise InputError(f"the track {name} cannot be made: {describe(error)}") from None
        return track.with_losses({entry.name: entry.summary for entry in self.metrics_of(name)})

    def metrics_of(self, track: str) -> list[Entry]:
        """Those that plugins add to one track."""
        return [entry for entry in self.metrics.values() if entry.track == track]

    def method(self, name: str, on_tracks: Sequence[str] = ()) -> Entry:
        """The method of this name, which must be able to run here.

        `command` has no track of its own, so for it `on_tracks` must hold just one.
        """
        if name == COMMAND and name not in self.methods:
            return self._command(on_tracks)
        if name not in self.methods:
            # A stranger's plugin may offer more than it did when it was catalogued.
            for plugin in [plugin for plugin in self.digests if _is_a_strangers(plugin)]:
                offered = [e for e in self._load(plugin) if e.hook not in hooks.COMMON]
                self._place([entry for entry in offered if entry.name == name])
        if name not in self.methods:
            raise unknown("method", name, [*self.methods, COMMAND])
        if reason := self.methods[name].unavailable():
            raise InputError(f"the method {name} is unavailable: {reason}")
        return self.methods[name]

    def create(self, label: str, track: str) -> Any:
        """An instance of one of the track's methods, from `NAME:key=value,...`."""
        cls, values = self.class_and_values(label, track)
        return cls(**values)

    def class_and_values(self, label: str, track: str) -> tuple[type, dict[str, Any]]:
        """What `create` makes that of."""
        name, given = labels.split_label(label)
        entry = self.method(name, [track])
        if entry.track != track:
            valid = ", ".join(key for key, other in self.methods.items() if other.track == track)
            raise InputError(f"{name} belongs to the {entry.track} track. Valid here: {valid}.")
        return entry.value, parameters.checked(entry.value, given, name)

    def adopt(self, method: Any) -> tuple[Entry, dict[str, Any]]:
        """Take in a class or an instance; returns its entry, and the parameters that it is given.

        An instance that its class can make again is that class with parameters. Any other is kept
        whole, and each job gets a copy.
        """
        from bench.discovery import notebook

        cls = method if isinstance(method, type) else type(method)
        track = admission.track_by_verbs(cls, self.tracks)
        notebook.refuse_weights_for_errors(cls)
        if method is cls:
            return self._adopt(cls, cls.__name__, track), {}
        given = notebook.stated_parameters(method)
        if notebook.is_made_from(method, given):
            return self._adopt(cls, cls.__name__, track), given
        return self._adopt(method, labels.join_label(cls.__name__, given), track, held=given), {}

    def _adopt(
        self, method: Any, wanted_name: str, track: Entry, held: dict[str, Any] | None = None
    ) -> Entry:
        from bench.discovery import notebook

        self._pickles = self._pickles or tempfile.TemporaryDirectory(prefix="bench-")
        path = Path(self._pickles.name, f"{len(self._adopted)}.pickle")
        numbered = (f"{wanted_name}#{number}" for number in itertools.count(2))
        name = next(n for n in itertools.chain([wanted_name], numbered) if n not in self.methods)
        plugin, digest = notebook.pickled(method, hook_of(track), name, path)
        if digest not in self._adopted:
            cls = method if held is None else type(method)
            entry = replace(Entry.of(name, cls, plugin, hook_of(track), track.name), held=held)
            self._adopted[digest] = self.methods[name] = entry
            self.digests[plugin] = digest
        return self.method(self._adopted[digest].name)

    def _command(self, on_tracks: Sequence[str]) -> Entry:
        from bench.discovery.command import command_for

        if len(on_tracks) != 1:
            valid = on_tracks or list(self.tracks)
            raise InputError(
                f"say on which track the program races, as in "
                f"{COMMAND}:run=./prog,track={valid[0]}. Valid: {', '.join(valid)}."
            )
        track = self.track(on_tracks[0])
        plugin = Plugin(COMMAND_MODULE, "skybench", metadata.version("skybench"))
        self.digests[plugin] = digests.digest(plugin.files())
        return Entry.of(COMMAND, command_for(track), plugin, "", track.name)

    def _offered(self, plugin: Plugin, *, recall: bool) -> list[Entry]:
        files = plugin.files()
        drop_stale_caches(files.values())
        self.digests[plugin] = digests.digest(files)
        offered = entries.recalled(plugin, self.digests[plugin]) if recall else None
        if offered is None:
            offered = self._load(plugin)
        if not plugin.distribution:
            # It may have put the folders of more helpers on the import path.
            self.digests[plugin] = digests.digest(plugin.files())
        return offered

    def _load(self, plugin: Plugin) -> list[Entry]:
        """Import a plugin. One that is installed and has no fault goes into the catalogue."""
        known_faults = len(self.faults)
        offered = []
        for hook, offer in plugin.load().items():
            for name, value in offer.items():
                try:
                    offered.append(admission.entry_of(name, value, plugin, hook))
                except InputError as error:
                    self._ignore(name, plugin, str(error))
        # Only a method that is not in the catalogue is looked for again.
        has_more = any(entry.hook in hooks.COMMON for entry in offered)
        is_lasting = not (has_more and _is_a_strangers(plugin))
        if plugin.distribution and is_lasting and len(self.faults) == known_faults:
            entries.remember(plugin, self.digests[plugin], offered)
        return offered

    def _place(self, offered: list[Entry]) -> None:
        """The tracks go first, as all else belongs to one, whichever plugin offers that."""
        tables = {
            hooks.TRACKS: self.tracks,
            hooks.METRICS: self.metrics,
            hooks.DATASETS: self.datasets,
            hooks.SUITES: self.suites,
        }
        for entry in sorted(offered, key=lambda entry: entry.hook != hooks.TRACKS):
            table = tables.get(entry.hook, self.methods)
            try:
                if entry.name in table:
                    raise InputError(f"the name is taken by {table[entry.name].plugin}")
                track = admission.track_of(entry, self.tracks)
                if entry.hook == hooks.METRICS:
                    admission.require_free_column(entry.name, self.track(track))
                table[entry.name] = replace(entry, track=track)
            except InputError as error:
                self._ignore(entry.name, entry.plugin, str(error))

    def _ignore(self, name: str, plugin: Plugin, cause: str) -> None:
        self.faults.append(f"{name!r} of the plugin {plugin} is ignored: {cause}")


def paths_in(plugins: Paths) -> list[str | Path]:
    """One path stands for a list of one."""
    return [plugins] if isinstance(plugins, str | Path) else list(plugins)


def discover(plugins: Paths = (), *, thorough: bool = False) -> Registry:
    """Find what the installed plugins offer, and then the files in `plugins`.

    An installed plugin that is unchanged since it last loaded well is imported only when it is
    used; with `thorough`, that holds for skybench's own alone. A broken plugin or a reused name is
    warned of and kept in `faults`; the others still load.
    """
    files = dict.fromkeys(Path(path).resolve() for path in paths_in(plugins))
    for path in files:
        if not path.is_file():
            raise InputError(f"`plugins`: {path} is not a file")
    registry = Registry()
    from_files = [Plugin(str(path)) for path in files]
    offered = []
    for plugin in _installed() + from_files:
        recall = bool(plugin.distribution) and not (thorough and _is_a_strangers(plugin))
        try:
            offered += registry._offered(plugin, recall=recall)
        except (Exception, SystemExit) as error:
            registry.digests.pop(plugin, None)
            registry.faults.append(f"the plugin {plugin} failed to load: {describe(error)}")
    registry._place(offered)
    for fault in registry.faults:
        warn(fault)
    return registry


def create_method(label: str, track: str, *, plugins: Paths = ()) -> Any:
    """Make an instance of a registered method from its label.

    Only the first call for a label looks through the plugins, unless a plugin file is edited.

    Parameters
    ----------
    label : str
        `NAME` or `NAME:key=value,key=value`, as in `"idw:power=3"`. Values are converted to the
        types that the method's class declares.
    track : str
        The name of the track to which the method must belong.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.

    Returns
    -------
    object
        A new instance of the method's class, in this process.

    Raises
    ------
    InputError
        If the method is unknown, unavailable on this machine or of another track, or a parameter
        is unknown, missing or of the wrong type.
    """
    files = tuple(map(sources.absolute, paths_in(plugins)))
    known = _MADE.get((label, track, files, *sys.path))
    if known is None or _states(known.edits) != known.edits:
        registry = discover(files)
        own_files = [f for p in registry.digests if not p.distribution for f in p.files().values()]
        known = _Made(*registry.class_and_values(label, track), _states(own_files))
        # Loading a plugin may have added to the import path.
        _MADE[label, track, files, *sys.path] = known
    return known.cls(**copy.deepcopy(known.values))


def _states(files: Iterable[Path]) -> dict[Path, int | None]:
    return {path: path.stat().st_ctime_ns if path.exists() else None for path in files}


def _installed() -> list[Plugin]:
    """The entry points, skybench's own first so that its names cannot be taken from it."""
    plugins = []
    points = metadata.entry_points(group="bench")
    for distribution, own in itertools.groupby(points, lambda point: point.dist):
        if distribution is None:
            continue
        about = distribution.metadata
        siblings = _top_level_modules(distribution)
        for point in own:
            location = f"{point.module}:{point.attr}" if point.attr else point.module
            plugins.append(Plugin(location, about["Name"], about["Version"], siblings))
    plugins.sort(key=lambda plugin: (plugin.distribution != "skybench", plugin.distribution))
    return plugins


def _is_a_strangers(plugin: Plugin) -> bool:
    return plugin.distribution not in ("", "skybench")


def _top_level_modules(distribution: metadata.Distribution) -> frozenset[str]:
    # `distribution.files` would also ask the disk about each.
    record = distribution.read_text("RECORD") or ""
    return frozenset(re.findall(r"^(\w+)(?:/[^,]*)?\.py,", record, re.MULTILINE))
