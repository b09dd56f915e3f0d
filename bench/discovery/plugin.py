"""One plugin: where it lives, and how any process loads it."""

import contextlib
import pkgutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pluggy

from bench.core import sources
from bench.core.errors import InputError
from bench.discovery.file_modules import import_file


@dataclass(frozen=True)
class Plugin:
    """An entry point's target, or the path of a file given with `plugins`."""

    location: str
    distribution: str = ""
    """Empty for a file."""
    version: str = ""
    siblings: frozenset[str] = frozenset()
    """The top-level modules of its distribution."""
    mirror: str = ""
    """On a cluster's worker: the folder below which the client's files were copied."""
    helper_folders: tuple[str, ...] = ()
    """And the folders in it that hold the plugin's helpers."""

    def __str__(self) -> str:
        if not self.distribution:
            return Path(self.location).name
        return f"{self.distribution} {self.version} ({self.location})"

    def root(self) -> Path:
        """Its file, or the folder of its top-level package."""
        if not self.distribution:
            return Path(self.location)
        module, _, _ = self.location.partition(":")
        root = sources.locate(module)
        if root is None:
            raise ModuleNotFoundError(f"No module named {self.location!r}")
        return root

    def files(self) -> dict[str, Path]:
        """Its source and that of its helpers. The engine's own files are not among them."""
        root = self.root()
        return {} if root == sources.ENGINE else sources.source_files(root, self.siblings)

    def load(self) -> dict[str, dict[str, Any]]:
        """Import it and call its hooks: what each hook offers, by name."""
        self._extend_import_path()
        # Standard output is for results; a plugin that prints on import must not spoil them.
        with contextlib.redirect_stdout(sys.stderr):
            if self.distribution:
                module = pkgutil.resolve_name(self.location)
            else:
                module = import_file(Path(self.location))
            return _call_hooks(module)

    def _extend_import_path(self) -> None:
        sys.path[:0] = [folder for folder in self.helper_folders if folder not in sys.path]


def _call_hooks(module: Any) -> dict[str, dict[str, Any]]:
    manager = pluggy.PluginManager("bench")
    manager.register(module)
    callers = manager.get_hookcallers(module)
    if not callers:
        raise InputError("it has no function marked with @bench.hookimpl")
    offers: dict[str, dict[str, Any]] = {}
    for caller in callers:
        for offer in caller():
            if not isinstance(offer, dict):
                raise InputError(f"{caller.name} returned {type(offer).__name__}, not a dict")
            offers.setdefault(caller.name, {}).update(offer)
    return offers
