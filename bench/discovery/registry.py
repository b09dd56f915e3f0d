"""Discovery: the methods, datasets and suites that the plugins offer."""

import itertools
import re
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from bench import tracks
from bench.core.errors import InputError, describe, unknown, warn
from bench.core.stale_code import drop_stale_caches
from bench.discovery import digests, entries, labels, parameters
from bench.discovery.entries import DATASETS, SUITES, Entry
from bench.discovery.plugin import Plugin
from bench.tracks.protocol import Track

Paths = Iterable[str | Path]
COMMAND = "command"
"""The method that runs a program, unless a plugin has taken the name."""
COMMAND_MODULE = "bench.discovery.command"


@dataclass
class Registry:
    """All that was found, and what went wrong on the way."""

    methods: dict[str, Entry] = field(default_factory=dict)
    datasets: dict[str, Entry] = field(default_factory=dict)
    suites: dict[str, Entry] = field(default_factory=dict)
    digests: dict[Plugin, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    _pickles: tempfile.TemporaryDirectory[str] | None = None
    _adopted: dict[str, Entry] = field(default_factory=dict)
    """The classes and instances that were given in Python, by their digests."""

    def method(self, name: str, on_tracks: Sequence[str] = ()) -> Entry:
        """The method of this name, which must be able to run here.

        `command` has no track of its own, so for it `on_tracks` must hold just one.
        """
        if name == COMMAND and name not in self.methods:
            return self._command(on_tracks)
        if name not in self.methods:
            # A stranger's plugin may offer more than it did when it was catalogued.
            for plugin in [plugin for plugin in self.digests if _is_a_strangers(plugin)]:
                for entry in self._load(plugin):
                    if entry.name == name and entry.hook not in (SUITES, DATASETS):
                        self.methods[name] = entry
        if name not in self.methods:
            raise unknown("method", name, [*self.methods, COMMAND])
        if reason := self.methods[name].unavailable():
            raise InputError(f"the method {name} is unavailable: {reason}")
        return self.methods[name]

    def create(self, label: str, track: str) -> Any:
        """An instance of one of the track's methods, from `NAME:key=value,...`."""
        name, given = labels.split_label(label)
        entry = self.method(name, [track])
        if entry.track != track:
            valid = ", ".join(key for key, other in self.methods.items() if other.track == track)
            raise InputError(f"{name} belongs to the {entry.track} track. Valid here: {valid}.")
        values = parameters.checked(entry.value, given, name)
        return entry.value(**values)

    def adopt(self, method: Any) -> tuple[Entry, dict[str, Any]]:
        """Take in a class or an instance; returns its entry, and the parameters that it is given.

        An instance that its class can make again is that class with parameters. Any other is kept
        whole, and each job gets a copy.
        """
        from bench.discovery import notebook

        cls = method if isinstance(method, type) else type(method)
        track = _track_by_verbs(cls)
        notebook.refuse_weights_for_errors(cls)
        if method is cls:
            return self._adopt(cls, cls.__name__, track), {}
        given = notebook.stated_parameters(method)
        if notebook.is_made_from(method, given):
            return self._adopt(cls, cls.__name__, track), given
        return self._adopt(method, labels.join_label(cls.__name__, given), track, held=given), {}

    def _adopt(
        self, method: Any, wanted_name: str, track: Track, held: dict[str, Any] | None = None
    ) -> Entry:
        from bench.discovery import notebook

        self._pickles = self._pickles or tempfile.TemporaryDirectory(prefix="bench-")
        path = Path(self._pickles.name, f"{len(self._adopted)}.pickle")
        numbered = (f"{wanted_name}#{number}" for number in itertools.count(2))
        name = next(n for n in itertools.chain([wanted_name], numbered) if n not in self.methods)
        plugin, digest = notebook.pickled(method, track.hook, name, path)
        if digest not in self._adopted:
            cls = method if held is None else type(method)
            entry = replace(Entry.of(name, cls, plugin, track.hook, track.name), held=held)
            self._adopted[digest] = self.methods[name] = entry
            self.digests[plugin] = digest
        return self.method(self._adopted[digest].name)

    def _command(self, on_tracks: Sequence[str]) -> Entry:
        if len(on_tracks) != 1:
            raise InputError(
                f"say on which track the program races, as in {COMMAND}:run=./prog,track=psf. "
                f"Valid: {', '.join(on_tracks or tracks.NAMES)}."
            )
        track = tracks.get_track(on_tracks[0])
        plugin = Plugin(COMMAND_MODULE, "skybench", metadata.version("skybench"))
        self.digests[plugin] = digests.digest(plugin.files())
        return Entry.of(COMMAND, plugin.load()[track.hook][COMMAND], plugin, track.hook, track.name)

    def _add(self, plugin: Plugin, *, recall: bool) -> None:
        files = plugin.files()
        drop_stale_caches(files.values())
        self.digests[plugin] = digests.digest(files)
        offered = entries.recalled(plugin, self.digests[plugin]) if recall else None
        if offered is None:
            offered = self._load(plugin)
        if not plugin.distribution:
            # It may have put the folders of more helpers on the import path.
            self.digests[plugin] = digests.digest(plugin.files())
        for entry in offered:
            table = {SUITES: self.suites, DATASETS: self.datasets}.get(entry.hook, self.methods)
            if entry.name in table:
                self._ignore(entry.name, plugin, f"the name is taken by {table[entry.name].plugin}")
            else:
                table[entry.name] = entry

    def _load(self, plugin: Plugin) -> list[Entry]:
        """Import a plugin. One that is installed and has no fault goes into the catalogue."""
        known_faults = len(self.faults)
        offered = []
        for hook, offer in plugin.load().items():
            for name, value in offer.items():
                try:
                    offered.append(_entry(name, value, plugin, hook))
                except InputError as error:
                    self._ignore(name, plugin, str(error))
        # Only a method that is not in the catalogue is looked for again.
        has_data = any(entry.hook in (SUITES, DATASETS) for entry in offered)
        is_lasting = not (has_data and _is_a_strangers(plugin))
        if plugin.distribution and is_lasting and len(self.faults) == known_faults:
            entries.remember(plugin, self.digests[plugin], offered)
        return offered

    def _ignore(self, name: str, plugin: Plugin, cause: str) -> None:
        self.faults.append(f"{name!r} of the plugin {plugin} is ignored: {cause}")


def discover(plugins: Paths = (), *, thorough: bool = False) -> Registry:
    """Find what the installed plugins offer, and then the files in `plugins`.

    An installed plugin that is unchanged since it last loaded well is imported only when it is
    used; with `thorough`, that holds for skybench's own alone. A broken plugin or a reused name is
    warned of and kept in `faults`; the others still load.
    """
    files = dict.fromkeys(Path(path).resolve() for path in plugins)
    for path in files:
        if not path.is_file():
            raise InputError(f"--plugin: {path} is not a file")
    registry = Registry()
    from_files = [Plugin(str(path)) for path in files]
    for plugin in _installed() + from_files:
        recall = bool(plugin.distribution) and not (thorough and _is_a_strangers(plugin))
        try:
            registry._add(plugin, recall=recall)
        except (Exception, SystemExit) as error:
            registry.digests.pop(plugin, None)
            registry.faults.append(f"the plugin {plugin} failed to load: {describe(error)}")
    for fault in registry.faults:
        warn(fault)
    return registry


def create_method(label: str, track: str, *, plugins: Paths = ()) -> Any:
    """Make an instance of a registered method from its label.

    Parameters
    ----------
    label : str
        `NAME` or `NAME:key=value,key=value`, as in `"idw:power=3"`. Values are converted to the
        types that the method's class declares.
    track : {"psf", "shear", "grid"}
        The track to which the method must belong.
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
    return discover(plugins).create(label, track)


def _installed() -> list[Plugin]:
    """The entry points, skybench's own first so that its names cannot be taken from it."""
    plugins = []
    for point in metadata.entry_points(group="bench"):
        distribution = point.dist
        if distribution is None:
            continue
        location = f"{point.module}:{point.attr}" if point.attr else point.module
        siblings = _top_level_modules(distribution)
        plugins.append(Plugin(location, distribution.name, distribution.version, siblings))
    plugins.sort(key=lambda plugin: (plugin.distribution != "skybench", plugin.distribution))
    return plugins


def _is_a_strangers(plugin: Plugin) -> bool:
    return plugin.distribution not in ("", "skybench")


def _entry(name: str, value: Any, plugin: Plugin, hook: str) -> Entry:
    if not isinstance(name, str) or not re.fullmatch(r"[^\s:,][^:,]*", name):
        raise InputError("a name is text without colons or commas")
    if hook == SUITES:
        if not isinstance(value, str | Path) or not Path(value).is_file():
            raise InputError(f"{value} is not a file")
        return Entry.of(name, Path(value), plugin, hook)
    if hook == DATASETS:
        _require(value, ("make", "track"))
        return Entry.of(name, value, plugin, hook, tracks.get_track(value.track).name)
    track = _track_of(hook)
    if not _has_verbs(value, track):
        _require(value, track.verbs)
    return Entry.of(name, value, plugin, hook, track.name)


def _has_verbs(cls: Any, track: Any) -> bool:
    choices = (track.verbs, *track.other_verbs)
    return isinstance(cls, type) and any(all(hasattr(cls, v) for v in verbs) for verbs in choices)


def _top_level_modules(distribution: metadata.Distribution) -> frozenset[str]:
    # `distribution.files` would also ask the disk about each.
    record = distribution.read_text("RECORD") or ""
    return frozenset(re.findall(r"^(\w+)(?:/[^,]*)?\.py,", record, re.MULTILINE))


def _track_of(hook: str) -> Track:
    """The track whose methods arrive through this hook."""
    candidates = map(tracks.get_track, tracks.NAMES)
    return next(track for track in candidates if track.hook == hook)


def _track_by_verbs(cls: type) -> Track:
    """The track whose methods a class has; its attribute `track` decides among several."""
    candidates = [tracks.get_track(name) for name in tracks.NAMES]
    able = [track for track in candidates if _has_verbs(cls, track)]
    if not able:
        needs = "; or ".join(f"{' and '.join(track.verbs)} ({track.name})" for track in candidates)
        raise InputError(f"a {cls.__name__} is no method: give a name, or a class with {needs}")
    chosen = [track for track in able if track.name == getattr(cls, "track", None)] or able
    if len(chosen) > 1:
        raise InputError(f'{cls.__name__} suits several tracks; give it `track = "{able[0].name}"`')
    return chosen[0]


def _require(value: Any, attributes: tuple[str, ...]) -> None:
    if not isinstance(value, type):
        raise InputError("the hook must give a class, not an instance or a function")
    if missing := [name for name in attributes if not hasattr(value, name)]:
        raise InputError(f"its class lacks {' and '.join(missing)}")
