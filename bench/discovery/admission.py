"""Whether what a plugin offers is fit for its hook, and to which track it belongs."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bench.core import hooks
from bench.core.errors import InputError, unknown
from bench.discovery.entries import Entry
from bench.discovery.plugin import Plugin
from bench.discovery.track_classes import has_verbs, hook_of
from bench.tracks import plain
from bench.tracks.protocol import Track

_LABEL = r"[^\s:,][^:,]*", "text without colons or commas"
_WORD = r"[A-Za-z][A-Za-z0-9_-]*", "a letter, and then letters, digits, - or _"
_COLUMNS_OF_RESULTS = (
    *("track", "dataset", "field", "method", "control", "status", "message", "setting"),
    *("seconds", "training_seconds", "memory_mb", "fingerprint", "score", "over_floor"),
)


def entry_of(name: Any, value: Any, plugin: Plugin, hook: str) -> Entry:
    """The entry, if its name and its value are of the kind that the hook takes."""
    pattern, rule = _WORD if hook in (hooks.TRACKS, hooks.METRICS) else _LABEL
    if not isinstance(name, str) or not re.fullmatch(pattern, name):
        raise InputError(f"a name is {rule}")
    if hook == hooks.SUITES:
        if not isinstance(value, str | Path) or not Path(value).is_file():
            raise InputError(f"{value} is not a file")
        return Entry.of(name, Path(value), plugin, hook)
    if not isinstance(value, type):
        raise InputError("the hook must give a class, not an instance or a function")
    entry = Entry.of(name, value, plugin, hook)
    if hook == hooks.TRACKS and not issubclass(value, Track):
        _require(entry, plain.MEMBERS)
    return entry


def track_of(entry: Entry, tracks: Mapping[str, Entry]) -> str:
    """The name of its track; empty for a suite. Its class must have what that asks of it."""
    by_hook = {hook_of(track): track for track in tracks.values()}
    if entry.hook == hooks.SUITES:
        return ""
    if entry.hook == hooks.TRACKS:
        if hook_of(entry) in (*by_hook, *hooks.COMMON):
            raise InputError(f"its hook {hook_of(entry)} is taken")
        return entry.name
    if entry.hook in (hooks.DATASETS, hooks.METRICS):
        _require(entry, ("make" if entry.hook == hooks.DATASETS else "loss", "track"))
        if entry.facts.track not in tracks:
            raise unknown_track(entry.facts.track, tracks)
        return entry.facts.track
    if entry.hook not in by_hook:
        if named := re.fullmatch(r"bench_(\w+)_methods", entry.hook):
            raise unknown_track(named[1], tracks)
        raise unknown("hook", entry.hook, [*by_hook, *hooks.COMMON])
    track = by_hook[entry.hook]
    if not has_verbs(entry.facts.members, track):
        _require(entry, track.facts.verbs[0])
    return track.name


def track_by_verbs(cls: type, tracks: Mapping[str, Entry]) -> Entry:
    """The track whose methods a class has; its attribute `track` decides among several."""
    able = [track for track in tracks.values() if has_verbs(dir(cls), track)]
    if not able:
        needs = [f"{' and '.join(own.facts.verbs[0])} ({name})" for name, own in tracks.items()]
        raise InputError(
            f"a {cls.__name__} is no method: give a name, or a class with {'; or '.join(needs)}"
        )
    chosen = [track for track in able if track.name == getattr(cls, "track", None)] or able
    if len(chosen) > 1:
        raise InputError(f'{cls.__name__} suits several tracks; give it `track = "{able[0].name}"`')
    return chosen[0]


def unknown_track(name: str, known: Iterable[str]) -> InputError:
    """The error for a track that no plugin at hand defines."""
    return InputError(
        f"{unknown('track', name, known)} Install another's plugin, or name it in `plugins`."
    )


def require_free_column(name: str, track: Track) -> None:
    """Refuse a metric whose name is that of a column which the results have already."""
    with contextlib.suppress(KeyError):
        if name in _COLUMNS_OF_RESULTS or track.metric(name):
            raise InputError(f"the results of the {track.name} track have such a column already")


def _require(entry: Entry, members: Iterable[str]) -> None:
    if missing := [name for name in members if name not in entry.facts.members]:
        raise InputError(f"its class lacks {' and '.join(missing)}")
