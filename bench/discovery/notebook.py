"""A class or an instance from a notebook, pickled into a file that stands for a plugin."""

import ast
import copy
import functools
import hashlib
import inspect
import io
import linecache
import marshal
import pickle
import sys
import types
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.core import sources
from bench.core.errors import InputError, describe, warn
from bench.core.stale_code import drop_stale_caches
from bench.core.syntax import parsed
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
        hook, name, method, cells, definitions = pickle.loads(Path(self.location).read_bytes())
        # So that a traceback shows the lines of the notebook's cells.
        for file, lines in cells.items():
            linecache.cache[file] = (0, None, lines, file)
        # So that a pool which the method forks can pickle them, as it could in the notebook.
        for definition in definitions:
            vars(sys.modules["__main__"]).setdefault(definition.__name__, definition)
        maker = method if isinstance(method, type) else functools.partial(copy.deepcopy, method)
        return {hook: {name: maker}}


def pickled(method: Any, hook: str, name: str, path: Path) -> tuple[PickledPlugin, str]:
    """Write a class or an instance to `path`; returns its plugin, and the digest of its code."""
    try:
        contents = Contents(method)
        cells = {file: linecache.getlines(file) for file in contents.code_files}
        in_main = [d for d in contents.definitions if d.__module__ == "__main__"]
        definitions = [d for d in in_main if d.__qualname__.isidentifier()]
        path.write_bytes(_by_value((hook, name, method, cells, definitions), contents.own_modules))
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(
            f"{name} cannot be sent to a process of its own ({describe(error)}). Open files, "
            "connections and locks within its methods, or put the class in a file for `plugins`."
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
    _warn_of_other_settings(files)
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


def refuse_weights_for_errors(cls: type) -> None:
    """A scikit-learn regressor has `fit` and `predict` too, but its third argument is another."""
    fit = getattr(cls, "fit", None)
    if callable(fit) and "sample_weight" in list(inspect.signature(fit).parameters)[:4]:
        raise InputError(
            f"the third argument of {cls.__name__}.fit is sample_weight, but it will be given the "
            "stars' errors where they have any; wrap it in a class of your own"
        )


def _warn_of_other_settings(files: dict[str, Path]) -> None:
    """A job imports these modules afresh, and so misses what was set in them here."""
    for name, path in files.items():
        module_name = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        if path.suffix == ".py" and module_name in sys.modules:
            live = vars(sys.modules[module_name])
            for key, written in _constants_in(path).items():
                if _is_plain(live.get(key, written)) and live.get(key, written) != written:
                    setting = f"{module_name}.{key} is {live[key]!r} here"
                    warn(f"{setting}, but the race takes {written!r} from {path.name}")


def _constants_in(path: Path) -> dict[str, Any]:
    """The names that a file sets just once, to a number or a text."""
    try:
        tree = parsed(path.read_bytes())
    except (SyntaxError, ValueError):
        return {}
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    stores = Counter(node.id for node in nodes if isinstance(node.ctx, ast.Store))
    constants = {}
    for statement in tree.body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=key)], value=ast.Constant(value=value)):
                constants[key] = value
    return {key: value for key, value in constants.items() if stores[key] == 1}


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
            # It would also drop the name of a function's cell.
            if type(obj) is types.CodeType:
                return marshal.loads, (marshal.dumps(obj),)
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
