"""A class or an instance from a notebook, pickled into a file that stands for a plugin."""

import copy
import functools
import hashlib
import inspect
import io
import linecache
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.core import sources
from bench.core.errors import InputError, describe, warn
from bench.core.stale_code import drop_stale_caches
from bench.discovery import digests, parameters
from bench.discovery.contents import Contents
from bench.discovery.plugin import Plugin

IN_PYTHON = "given in Python"
_DIGEST_CHARACTERS = 24
_LONGEST_FILE_NAME = 1000
_CACHED_FUNCTION = type(functools.cache(print))


@dataclass(frozen=True)
class PickledPlugin(Plugin):
    """Its location is the pickle, which lasts as long as the run."""

    origin: str = ""
    """The module in which the class was defined."""
    helpers: tuple[Path, ...] = ()
    """The local modules and packages that it imports."""
    texts: frozenset[str | Path] = frozenset()
    """The strings and paths that it holds, any of which may name a file."""

    def __str__(self) -> str:
        return f"{IN_PYTHON} ({self.origin})"

    def files(self) -> dict[str, Path]:
        """The source of its helpers."""
        by_helper = [sources.source_files(helper) for helper in self.helpers]
        return {name: path for files in by_helper for name, path in files.items()}

    def load(self) -> dict[str, dict[str, Any]]:
        """What it offers: the class, or a function that copies the instance."""
        self._extend_import_path()
        hook, name, method, cells = pickle.loads(Path(self.location).read_bytes())
        # So that a traceback shows the lines of the notebook's cells.
        for file, lines in cells.items():
            linecache.cache[file] = (0, None, lines, file)
        maker = method if isinstance(method, type) else functools.partial(copy.deepcopy, method)
        return {hook: {name: maker}}


def pickled(method: Any, hook: str, name: str, path: Path) -> tuple[PickledPlugin, str]:
    """Write a class or an instance to `path`; returns its plugin, and the digest of its code."""
    try:
        contents = Contents(method)
        cells = {file: linecache.getlines(file) for file in contents.code_files}
        path.write_bytes(_by_value((hook, name, method, cells), contents.own_modules))
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(
            f"{name} cannot be sent to a process of its own ({describe(error)}). Open files, "
            "connections and locks within its methods, or put the class in a --plugin file."
        ) from None
    cls = method if isinstance(method, type) else type(method)
    plugin = PickledPlugin(
        location=str(path),
        origin=cls.__module__,
        helpers=_local_roots(contents.modules),
        texts=frozenset(text for text in contents.texts if len(str(text)) < _LONGEST_FILE_NAME),
    )
    files = plugin.files()
    drop_stale_caches(files.values())
    digest = hashlib.sha256(f"{contents.digest}{digests.digest(files)}".encode()).hexdigest()
    return plugin, digest[:_DIGEST_CHARACTERS]


def stated_parameters(instance: Any) -> dict[str, Any]:
    """Those of the constructor's parameters that the instance holds, unless at their default."""
    stated = {}
    for key, default in parameters.defaults(type(instance)).items():
        value = getattr(instance, key, default)
        if _is_plain(value) and not (type(value) is type(default) and value == default):
            stated[key] = value
    return stated


def is_made_from(instance: Any, given: dict[str, Any]) -> bool:
    """Whether its class and these parameters give an equal instance, so that it can be tuned."""
    cls = type(instance)
    try:
        remade = cls(**parameters.checked(cls, given, cls.__name__))
        return Contents(remade).digest == Contents(instance).digest
    except Exception:
        return False


def warn_of_weights_for_errors(cls: type) -> None:
    """A scikit-learn regressor has `fit` and `predict` too, but its third argument is another."""
    fit = getattr(cls, "fit", None)
    if callable(fit) and "sample_weight" in list(inspect.signature(fit).parameters)[:4]:
        warn(
            f"the third argument of {cls.__name__}.fit is sample_weight, but it will be given the "
            "stars' errors where they have any; wrap it in a class of your own"
        )


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str) or isinstance(value, Path)


def _by_value(value: Any, own_modules: set[str]) -> bytes:
    """A pickle that holds the code from these modules, and not only its names."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            # cloudpickle would store only the name of a function under `functools.cache`.
            if type(obj) is _CACHED_FUNCTION and obj.__module__ in own_modules:
                return _cached, (obj.__wrapped__, obj.cache_parameters())
            return super().reducer_override(obj)

    stream = io.BytesIO()
    names = own_modules - cloudpickle.list_registry_pickle_by_value()
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        Pickler(stream).dump(value)
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return stream.getvalue()


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _local_roots(modules: set[str]) -> tuple[Path, ...]:
    tops = set(map(sources.top_level, modules)) - sys.stdlib_module_names
    roots = [root.absolute() for root in map(sources.locate, sorted(tops)) if root]
    # A folder without `__init__.py` can be imported by any name that happens to match it.
    code = [root for root in roots if root.is_file() or (root / "__init__.py").exists()]
    return tuple(root for root in code if root != sources.ENGINE and not sources.is_installed(root))
