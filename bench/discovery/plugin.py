"""One plugin: where it lives, and how any process loads it."""

import contextlib
import hashlib
import importlib.util
import pkgutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pluggy

from bench.core.errors import InputError, unknown
from bench.discovery import digests, hooks

_HOOKS = [name for name in vars(hooks) if name.startswith("bench_")]
_PATH_DIGEST_CHARACTERS = 12
_plugin_folders: set[Path] = set()


@dataclass(frozen=True)
class Plugin:
    """An entry point's target, or the path of a file given with `--plugin`."""

    location: str
    distribution: str = ""
    """Empty for a file."""
    version: str = ""
    siblings: frozenset[str] = frozenset()
    """The top-level modules of its distribution."""

    def __str__(self) -> str:
        if not self.distribution:
            return Path(self.location).name
        return f"{self.distribution} {self.version} ({self.location})"

    def files(self) -> dict[str, Path]:
        """Its source and that of its helpers."""
        if not self.distribution:
            return digests.source_files(Path(self.location))
        module, _, _ = self.location.partition(":")
        root = digests.locate(module)
        if root is None:
            raise ModuleNotFoundError(f"No module named {self.location!r}")
        return digests.source_files(root, self.siblings)

    def load(self) -> dict[str, dict[str, Any]]:
        """Import it and call its hooks: what each hook offers, by name."""
        # Standard output is for results; a plugin that prints on import must not spoil them.
        with contextlib.redirect_stdout(sys.stderr):
            if self.distribution:
                module = pkgutil.resolve_name(self.location)
            else:
                module = _import_file(Path(self.location))
            return _call_hooks(module)


def _call_hooks(module: Any) -> dict[str, dict[str, Any]]:
    manager = pluggy.PluginManager("bench")
    manager.add_hookspecs(hooks)
    manager.register(module)
    callers = manager.get_hookcallers(module)
    if not callers:
        raise InputError("it has no function marked with @bench.hookimpl")
    offers: dict[str, dict[str, Any]] = {}
    for caller in callers:
        if caller.name not in _HOOKS:
            raise unknown("hook", caller.name, _HOOKS)
        for offer in caller():
            if not isinstance(offer, dict):
                raise InputError(f"{caller.name} returned {type(offer).__name__}, not a dict")
            offers.setdefault(caller.name, {}).update(offer)
    return offers


def _import_file(path: Path) -> Any:
    """Run a file as a module that can import the files beside it."""
    _prefer_helpers_in(path.parent)
    path_digest = hashlib.sha256(bytes(path)).hexdigest()
    name = f"bench_plugin_{path_digest[:_PATH_DIGEST_CHARACTERS]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError("it is not a Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def _prefer_helpers_in(folder: Path) -> None:
    """Make imports look in this folder first."""
    # Another plugin's folder may have supplied a helper of the same name.
    for name, module in list(sys.modules.items()):
        origin = Path(getattr(module, "__file__", None) or "")
        if origin.parent in _plugin_folders and (folder / f"{name}.py").exists():
            del sys.modules[name]
    _plugin_folders.add(folder)
    others = [entry for entry in sys.path if entry != str(folder)]
    sys.path[:] = [str(folder), *others]
