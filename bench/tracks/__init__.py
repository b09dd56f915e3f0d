"""The tracks. Each of skybench's own is a folder here, and `plain` serves those of plugins."""

import importlib
import importlib.util

from bench.tracks.protocol import Track


def built_in_track(name: str) -> Track | None:
    """For reading a run, which must need no plugin. All else asks the registry."""
    module = f"{__name__}.{name}"
    if not (name.isidentifier() and importlib.util.find_spec(module)):
        return None
    return getattr(importlib.import_module(module), "TRACK", None)
