"""What a live object consists of, down to the code of the classes and functions in it.

Its pickle will not do for a digest: that names the notebook's cell and kernel, and so differs
after every restart.
"""

import contextlib
import copyreg
import hashlib
import inspect
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.core import sources

_PLAIN = (types.NoneType, bool, int, float, complex, str, bytes, types.EllipsisType)
_CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_CLASS_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__"}
# From Python 3.14 on, these entries change when they are first used.
_CLASS_BOOKKEEPING |= {"__annotations__", "__annotate_func__", "__annotations_cache__", "__doc__"}
_PICKLE_PROTOCOL = 4


class Contents:
    """A walk through an object and all that it refers to."""

    def __init__(self, value: Any) -> None:
        self.texts: set[str | Path] = set()
        """The strings and paths in it, any of which may name a file."""
        self.modules: set[str] = set()
        """The modules that a new interpreter will import for it."""
        self.own_modules: set[str] = set()
        """Those that no other interpreter can import, such as `__main__`."""
        self.code_files: set[str] = set()
        self.definitions: list[Any] = []
        """The classes and functions whose code it holds."""
        self._visited: dict[int, tuple[int, Any]] = {}
        self._importable: dict[str, bool] = {}
        self.digest = self._digest(value).hex()

    def _digest(self, value: Any) -> bytes:
        if isinstance(value, str | Path):
            self.texts.add(value)
        if type(value) in _PLAIN or isinstance(value, Path):
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) in (set, frozenset):
            return hashlib.sha256(b"".join(sorted(map(self._digest, value)))).digest()
        if type(value) is np.ndarray and value.dtype.kind in "biufcSU":
            total = hashlib.sha256(f"{value.dtype.str}{value.shape}".encode())
            total.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            return total.digest()
        # Whether two equal tuples are one object is up to the compiler.
        if type(value) is not tuple:
            if id(value) in self._visited:
                number, _ = self._visited[id(value)]
                return b"%d" % number
            self._visited[id(value)] = len(self._visited), value
        total = hashlib.sha256(type(value).__name__.encode())
        for part in self._parts(value):
            total.update(self._digest(part))
        return total.digest()

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        match value:
            case types.ModuleType():
                return [value.__name__] if self._is_importable(value.__name__) else [vars(value)]
            case type() | types.FunctionType() if self._goes_by_name(value):
                return [value.__module__, value.__qualname__]
            case type():
                self.definitions.append(value)
                members = {k: v for k, v in vars(value).items() if k not in _CLASS_BOOKKEEPING}
                described = value.__name__, value.__doc__, _annotations_of(value)
                return [described, value.__bases__, sorted(members.items())]
            case types.FunctionType():
                self.definitions.append(value)
                return self._function_parts(value)
            case types.CodeType():
                self.code_files.add(value.co_filename)
                names = value.co_names, value.co_varnames
                return [value.co_code, value.co_consts, value.co_exceptiontable, *names]
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget, value.fset]
        if hasattr(value, "py_func") and hasattr(value, "targetoptions"):
            # A function of numba's pickles with a new identifier each time.
            return [*self._function_parts(value.py_func), value.targetoptions]
        return self._pickled_parts(value)

    def _function_parts(self, function: Any) -> list[Any]:
        names = sorted(set(_names_in(function.__code__)))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        enclosed = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                enclosed.append(cell.cell_contents)
        # A name that is no global may be that of a module which the function imports.
        for name in set(names) - set(used):
            self._is_importable(name)
        return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, used]

    def _pickled_parts(self, value: Any) -> list[Any]:
        import cloudpickle

        reducer = copyreg.dispatch_table.get(type(value))
        try:
            reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
        except TypeError:
            return [cloudpickle.dumps(value)]
        if isinstance(reduced, str):
            return [reduced, getattr(value, "__wrapped__", None), getattr(value, "__module__", "")]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _goes_by_name(self, value: Any) -> bool:
        """Whether pickle stores only the name of this class or function."""
        found: Any = sys.modules.get(value.__module__)
        for name in value.__qualname__.split("."):
            found = getattr(found, name, None)
        is_built_in = value.__module__ == "builtins"
        return self._is_importable(value.__module__) and (found is value or is_built_in)

    def _is_importable(self, module: str | None) -> bool:
        module = module or "__main__"
        if module not in self._importable:
            self._importable[module] = _is_importable(module)
            if self._importable[module]:
                self.modules.add(module)
            elif module in sys.modules:
                self.own_modules.add(module)
        return self._importable[module]


def _annotations_of(cls: type) -> dict[str, Any]:
    """A class's own annotations; none if one of them names something undefined."""
    try:
        return inspect.get_annotations(cls)
    except NameError:
        return {}


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _is_importable(module: str) -> bool:
    """Whether a new interpreter with this import path would find the same module."""
    top = sources.top_level(module)
    if top == "__main__":
        return False
    if top in sys.stdlib_module_names:
        return True
    specs = (finder.find_spec(top, None) for finder in sys.meta_path)
    spec = next(filter(None, specs), None)
    if spec is None:
        return False
    file = getattr(sys.modules.get(module), "__file__", None)
    places = [spec.origin, *(spec.submodule_search_locations or [])]
    return not file or any(Path(file).is_relative_to(place) for place in places if place)
