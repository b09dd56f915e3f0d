"""Slow imports that a command puts off until it has nothing to do but wait."""

import contextlib
from importlib import import_module

_wanted: list[str] = []


def want(*modules: str) -> None:
    """Name modules that will be needed after the work."""
    _wanted.extend(modules)


def catch_up() -> None:
    """Import those modules. Call it while other processes do the work."""
    while _wanted:
        # A fault is reported where the module is needed, and must not cost the work.
        with contextlib.suppress(Exception):
            import_module(_wanted.pop())
