"""From the class that a plugin offers as a track to what the engine works with."""

from bench.discovery.entries import Entry, summary_of
from bench.tracks.plain import PlainTrack
from bench.tracks.protocol import Track


def track_from(name: str, cls: type) -> Track:
    """The class's instance if it is a whole track, and otherwise that with the defaults."""
    given = cls()
    if isinstance(given, Track):
        return given
    title = getattr(given, "title", None) or summary_of(cls).removesuffix(".") or name
    meaning = summary_of(given.loss) or "The track's own measure of error; 0 is perfect."
    return PlainTrack(name, str(title), meaning, given)


def hook_of(track: Entry) -> str:
    """The hook through which its methods arrive."""
    return track.facts.hook or f"bench_{track.name.replace('-', '_')}_methods"


def has_verbs(members: list[str], track: Entry) -> bool:
    """Whether a class with these members is one of its methods."""
    return any(set(verbs) <= set(members) for verbs in track.facts.verbs)
