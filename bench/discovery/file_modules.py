"""Importing a plugin's file as an ordinary module.

It goes by its file's name, with its folder on the import path. So a pool's processes can import it
again, and numba's cache stays valid when the folder is renamed.
"""

import hashlib
import importlib.util
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from bench.core import sources
from bench.core.errors import InputError

_PATH_DIGEST_CHARACTERS = 12
_FORWARDER = """\
import sys
from importlib import util

spec = util.spec_from_file_location(__name__, {path!r})
sys.modules[__name__] = util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[__name__])
"""
_plugin_folders: dict[Path, dict[str, tuple[int, int]]] = {}
"""The time and size of each one's Python files, when a plugin was last imported from it."""


def import_file(path: Path) -> ModuleType:
    """Run a file as a module that can import the files beside it."""
    name = path.stem if _can_go_by_its_name(path) else _forwarded_name(path)
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError("it is not a Python file")
    _forget_helpers_named_like_those_in(path.parent)
    # Last, if the file's name would hide a library from the plugin itself.
    _put_on_path(path.parent, first=name == path.stem)
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def _can_go_by_its_name(path: Path) -> bool:
    """Not if the name has a dot, or belongs to a library or to a package beside the file."""
    name = path.stem
    if "." in name or name in sys.stdlib_module_names or name == sources.ENGINE.name:
        return False
    if (path.with_suffix("") / "__init__.py").exists():
        return False
    installed = [entry for entry in sys.path if sources.is_installed(Path(entry, name))]
    others = [entry for entry in installed if Path(entry) != path.parent]
    return PathFinder.find_spec(name, others) is None


def _forwarded_name(path: Path) -> str:
    """Another name, under which any child process can import the file too."""
    from bench.io.cache import cache_folder
    from bench.io.write import atomic

    name = f"bench_plugin_{path.stem.replace('.', '_')}"
    path_digest = hashlib.sha256(bytes(path)).hexdigest()[:_PATH_DIGEST_CHARACTERS]
    forwarder = cache_folder().absolute() / "plugins" / path_digest / f"{name}.py"
    try:
        if not forwarder.exists():
            atomic.put(forwarder, _FORWARDER.format(path=str(path)))
    except InputError:
        # Without a cache folder, only the plugin's own pools are affected.
        return name
    _put_on_path(forwarder.parent, first=True)
    return name


def _forget_helpers_named_like_those_in(folder: Path) -> None:
    """If they are another folder's, or anything in this one was edited since they were imported."""
    # Not through pathlib, whose listing would be recorded as an input of the plugin's.
    with os.scandir(folder) as entries:
        statuses = {e.name: e.stat() for e in entries if e.name.endswith(".py") and e.is_file()}
    stamps = {name: (status.st_mtime_ns, status.st_size) for name, status in statuses.items()}
    is_unchanged = _plugin_folders.get(folder) == stamps
    for name in (file.removesuffix(".py") for file in stamps):
        origin = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        is_helper = origin.parent in _plugin_folders and not sources.is_installed(origin)
        is_current = origin.parent == folder and is_unchanged
        if is_helper and origin.name == f"{name}.py" and not is_current:
            del sys.modules[name]
    _plugin_folders[folder] = stamps


def _put_on_path(folder: Path, *, first: bool) -> None:
    others = [entry for entry in sys.path if entry != str(folder)]
    sys.path[:] = [str(folder), *others] if first else [*others, str(folder)]
