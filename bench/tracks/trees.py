"""Any problem or truth as plain arrays, and their nesting as JSON can hold it. No pickle is used.

skybench's classes go by their public names, which later releases keep. A plugin's are looked for
among the modules that are loaded already, so reading a file runs no code that it names.
"""

import dataclasses
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import bench
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.sources import top_level
from bench.io.sky.sky_maps import sized_header

_PLAIN = (types.NoneType, bool, int, float, str)
Keep = Callable[[str, Array], Any]
"""Given an array's place, as in `stars.x`, it stores the array and returns its key."""


def leaves(value: Any, name: str) -> tuple[Any, list[Array]]:
    """The tree, and its arrays in order."""
    arrays: list[Array] = []
    return encoded(value, lambda _, array: arrays.append(array), name), arrays


def encoded(value: Any, keep: Keep, place: str) -> Any:
    """The tree of a value. `place` names that value."""

    def members(items: Mapping[Any, Any]) -> dict[str, Any]:
        if not all(isinstance(key, str) for key in items):
            raise InputError(f"the keys of {place} must be text")
        return {key: encoded(item, keep, f"{place}.{key}") for key, item in items.items()}

    cls = type(value)
    if isinstance(value, np.generic):
        return encoded(value.item(), keep, place)
    if isinstance(value, _PLAIN):
        return value
    if cls in (np.ndarray, np.memmap, np.recarray):
        return _encoded_array(value, keep, place)
    if cls in (tuple, list):
        items = [encoded(item, keep, f"{place}.{number}") for number, item in enumerate(value)]
        return items if cls is tuple else {"list": items}
    if isinstance(value, dict):
        return {"dict": members(value)}
    if cls is bench.SkyMap:
        return {"map": sized_header(value).tostring()}
    if top_level(cls.__module__) == bench.__name__ and dataclasses.is_dataclass(cls):
        return {"class": cls.__name__, "members": members(_fields_of(value))}
    if dataclasses.is_dataclass(cls) or hasattr(cls, "_asdict"):
        state = value._asdict() if hasattr(value, "_asdict") else _state_of(value)
        return {"module": cls.__module__, "name": cls.__qualname__, "members": members(state)}
    raise InputError(
        f"{place} is a {cls.__name__}; use plain arrays, numbers and text, in dicts or dataclasses"
    )


def decoded(node: Any, arrays: Mapping[Any, Array]) -> Any:
    """The inverse of `encoded`, given the arrays by their keys."""

    def each(members: dict[str, Any]) -> dict[str, Any]:
        return {key: decoded(item, arrays) for key, item in members.items()}

    match node:
        case {"array": key}:
            return arrays[key]
        case {"text": words, "dtype": dtype, "shape": shape}:
            return np.array(words, dtype).reshape(shape)
        case {"columns": columns, "shape": shape}:
            return _record_array(each(columns), shape)
        case {"map": header}:
            from astropy.io import fits

            return bench.read_sky_map(fits.Header.fromstring(header))
        case {"class": name, "members": members} if dataclasses.is_dataclass(getattr(bench, name)):
            return getattr(bench, name)(**each(members))
        case {"module": module, "name": name, "members": members}:
            return _instance(module, name, each(members))
        case {"dict": members}:
            return each(members)
        case {"list": items}:
            return [decoded(item, arrays) for item in items]
        case list():
            return tuple(decoded(item, arrays) for item in node)
    return node


def _encoded_array(array: Array, keep: Keep, place: str) -> Any:
    if array.dtype.names:
        plain = np.asarray(array)
        names = array.dtype.names
        columns = {name: _encoded_array(plain[name], keep, f"{place}.{name}") for name in names}
        return {"columns": columns, "shape": array.shape}
    if array.dtype.kind in "SU":
        return {"text": array.astype(str).tolist(), "dtype": array.dtype.str, "shape": array.shape}
    if array.dtype.kind not in "biufc":
        raise InputError(f"{place} is an array of {array.dtype}; use numbers or text")
    return {"array": keep(place, np.asarray(array))}


def _record_array(columns: dict[str, Array], shape: list[int]) -> Array:
    layout = [(name, own.dtype, own.shape[len(shape) :]) for name, own in columns.items()]
    rows = np.empty(shape, layout)
    for name, column in columns.items():
        rows[name] = column
    return rows


def _fields_of(value: Any) -> dict[str, Any]:
    return {member.name: getattr(value, member.name) for member in dataclasses.fields(value)}


def _state_of(value: Any) -> dict[str, Any]:
    """Its fields, and what its `__post_init__` has added."""
    return _fields_of(value) | getattr(value, "__dict__", {})


def _instance(module: str, name: str, state: dict[str, Any]) -> Any:
    """Made without its constructor, which might convert the values a second time."""
    cls: Any = sys.modules.get(module)
    for part in name.split("."):
        cls = getattr(cls, part, None)
    if isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_asdict"):
        return cls(**state)
    if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
        raise InputError(f"the fields need the class {module}.{name}, which no plugin at hand has")
    instance = object.__new__(cls)
    for key, value in state.items():
        object.__setattr__(instance, key, value)
    return instance
