"""The tracks. A new one is a folder here that defines `TRACK`, and its name in `NAMES`."""

from importlib import import_module

from bench.core.errors import unknown
from bench.tracks.protocol import Track

NAMES = ("psf", "shear", "grid")


def get_track(name: str) -> Track:
    """The track of this name."""
    if name not in NAMES:
        raise unknown("track", name, NAMES)
    return import_module(f"{__name__}.{name}").TRACK
