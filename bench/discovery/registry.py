"""Discovery: the methods, datasets and suites that the plugins offer."""

import inspect
import itertools
import re
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from bench import tracks
from bench.core.errors import InputError, describe, unknown, warn
from bench.core.stale_code import drop_stale_caches
from bench.discovery import digests, labels, parameters
from bench.discovery.plugin import Plugin
from bench.tracks.protocol import Track

Paths = Iterable[str | Path]
COMMAND = "command"
"""The method that runs a program, unless a plugin has taken the name."""
COMMAND_MODULE = "bench.discovery.command"


@dataclass(frozen=True)
class Entry:
    """Something that a plugin offers under a name."""

    name: str
    value: Any
    """A class, or a suite's path."""
    plugin: Plugin
    hook: str
    track: str = ""
    held: dict[str, Any] | None = None
    """For an instance that was given whole: what is known of its parameters."""

    @property
    def summary(self) -> str:
        """The first line of the class's docstring."""
        lines = inspect.cleandoc(self.value.__doc__ or "").splitlines()
        first_line = lines[0] if lines else ""
        # A dataclass without a docstring is given its signature as one.
        is_signature = first_line.startswith(f"{self.value.__name__}(")
        return "" if is_signature else first_line

    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, if the class says so."""
        return self.value.unavailable() if hasattr(self.value, "unavailable") else None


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
        notebook.warn_of_weights_for_errors(cls)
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
            entry = Entry(name, cls, plugin, track.hook, track.name, held)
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
        return Entry(COMMAND, plugin.load()[track.hook][COMMAND], plugin, track.hook, track.name)

    def _add(self, plugin: Plugin) -> None:
        files = plugin.files()
        drop_stale_caches(files.values())
        offers = plugin.load()
        self.digests[plugin] = digests.digest(files)
        for hook, offer in offers.items():
            for name, value in offer.items():
                try:
                    self._add_entry(name, value, plugin, hook)
                except InputError as error:
                    self.faults.append(f"{name!r} of the plugin {plugin} is ignored: {error}")

    def _add_entry(self, name: str, value: Any, plugin: Plugin, hook: str) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"[^\s:,][^:,]*", name):
            raise InputError("a name is text without colons or commas")
        if hook == "bench_suites":
            if not isinstance(value, str | Path) or not Path(value).is_file():
                raise InputError(f"{value} is not a file")
            table = self.suites
            entry = Entry(name, Path(value), plugin, hook)
        elif hook == "bench_datasets":
            _require(value, ("make", "track"))
            track = tracks.get_track(value.track)
            table = self.datasets
            entry = Entry(name, value, plugin, hook, track.name)
        else:
            track = _track_of(hook)
            _require(value, track.verbs)
            table = self.methods
            entry = Entry(name, value, plugin, hook, track.name)
        if name in table:
            raise InputError(f"the name is taken by {table[name].plugin}")
        table[name] = entry


def discover(plugins: Paths = ()) -> Registry:
    """Load the installed plugins, then the files in `plugins`.

    A broken plugin or a reused name is warned of and kept in `faults`; the others still load.
    """
    files = dict.fromkeys(Path(path).resolve() for path in plugins)
    for path in files:
        if not path.is_file():
            raise InputError(f"--plugin: {path} is not a file")
    registry = Registry()
    from_files = [Plugin(str(path)) for path in files]
    for plugin in _installed() + from_files:
        try:
            registry._add(plugin)
        except (Exception, SystemExit) as error:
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


def _top_level_modules(distribution: metadata.Distribution) -> frozenset[str]:
    files = distribution.files or []
    modules = [path for path in files if path.suffix == ".py"]
    return frozenset(path.parts[0].removesuffix(".py") for path in modules)


def _track_of(hook: str) -> Track:
    """The track whose methods arrive through this hook."""
    candidates = map(tracks.get_track, tracks.NAMES)
    return next(track for track in candidates if track.hook == hook)


def _track_by_verbs(cls: type) -> Track:
    """The track whose methods a class has; its attribute `track` decides among several."""
    candidates = [tracks.get_track(name) for name in tracks.NAMES]
    able = [track for track in candidates if all(hasattr(cls, verb) for verb in track.verbs)]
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
