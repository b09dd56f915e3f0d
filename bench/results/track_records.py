"""What a run's manifest says of its tracks and metrics, so that it opens without their plugins."""

from typing import Any

from bench.core.errors import InputError
from bench.tracks import built_in_track
from bench.tracks.plain import PlainTrack
from bench.tracks.protocol import Track


def track_in(manifest: dict[str, Any], name: str) -> Track:
    """The track, as far as ranking and reporting need it."""
    described = manifest.get("tracks", {}).get(name, {})
    if "loss" in described:
        track: Track | None = PlainTrack(name, described["title"], described["loss"])
    else:
        track = built_in_track(name)
    if track is None:
        raise InputError(f"the run does not describe its track {name!r}; upgrade skybench")
    added = added_metrics(manifest, name)
    return track.with_losses({key: metric["summary"] for key, metric in added.items()})


def added_metrics(manifest: dict[str, Any], track: str) -> dict[str, dict[str, Any]]:
    """By name, the metrics that plugins added to a track. Rows hold their values under `key`."""
    return manifest.get("tracks", {}).get(track, {}).get("metrics", {})
