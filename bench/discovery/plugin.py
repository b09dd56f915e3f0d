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
        root = digests.locate(self.location.partition(":")[0])
        if root is None:
            raise ModuleNotFoundError(f"No module named {self.location!r}")
        return digests.source_files(root, self.siblings)

    def load(self) -> dict[str, dict[str, Any]]:
        """Import it and call its hooks: what each hook offers, by name."""
        manager = pluggy.PluginManager("bench")
        manager.add_hookspecs(hooks)
        # Standard output is for results; a plugin that prints on import must not spoil them.
        with contextlib.redirect_stdout(sys.stderr):
            module = (
                pkgutil.resolve_name(self.location)
                if self.distribution
                else _import_file(Path(self.location))
            )
            manager.register(module)
            implemented = [caller.name for caller in manager.get_hookcallers(module) or []]
            if not implemented:
                raise InputError("it has no function marked with @bench.hookimpl")
            offers: dict[str, dict[str, Any]] = {}
            for name in implemented:
                if name not in _HOOKS:
                    raise unknown("hook", name, _HOOKS)
                for offer in getattr(manager.hook, name)():
                    if not isinstance(offer, dict):
                        raise InputError(f"{name} returned {type(offer).__name__}, not a dict")
                    offers.setdefault(name, {}).update(offer)
        return offers


def _import_file(path: Path) -> Any:
    """Run a file as a module that can import the files beside it."""
    # Another plugin's folder may have supplied a helper of the same name.
    for name, module in list(sys.modules.items()):
        folder = Path(getattr(module, "__file__", None) or "").parent
        if folder in _plugin_folders and (path.parent / f"{name}.py").exists():
            del sys.modules[name]
    _plugin_folders.add(path.parent)
    sys.path[:] = [str(path.parent), *(entry for entry in sys.path if entry != str(path.parent))]
    name = f"bench_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError("it is not a Python file")
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
