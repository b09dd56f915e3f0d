"""The parameters of a method or dataset: reading them from a class, and checking given values."""

import contextlib
import inspect
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from bench.core.errors import InputError, unknown

REQUIRED = inspect.Parameter.empty
_WORDS = {"true": True, "false": False, "none": None}
_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    types.NoneType: "none",
}


def split_label(label: str) -> tuple[str, dict[str, Any]]:
    """The name and the parameters in `NAME:key=value,key=value`.

    >>> split_label("idw:power=3,smoothing=0.5")
    ('idw', {'power': 3, 'smoothing': 0.5})
    """
    name, _, rest = label.partition(":")
    given: dict[str, Any] = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, text = (part.strip() for part in item.partition("="))
        if not (key and equals and text):
            raise InputError(f"{label}: expected NAME:key=value,key=value, but found {item!r}")
        if key in given:
            raise InputError(f"{label}: {key} is given twice")
        given[key] = _literal(text)
    return name.strip(), given


def join_label(name: str, given: Mapping[str, Any]) -> str:
    """The inverse of `split_label`."""
    items = (f"{key}={spelled(value)}" for key, value in given.items())
    return f"{name}:{','.join(items)}" if given else name


def spelled(value: Any) -> str:
    """A value as it is typed on the command line."""
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def defaults(cls: type) -> dict[str, Any]:
    """Each parameter of the class's constructor with its default, or `REQUIRED`."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def checked(cls: type, given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """The given values, converted to the types that the class declares."""
    known = defaults(cls)
    signature = inspect.signature(cls)
    with contextlib.suppress(NameError, AttributeError, TypeError):
        signature = inspect.signature(cls, eval_str=True)
    open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    values = {}
    for key, value in given.items():
        if key not in known and not open_ended:
            raise unknown("parameter", key, known, owner)
        annotation = signature.parameters[key].annotation if key in known else Any
        values[key] = converted(value, annotation, f"{owner}: {key}")
    missing = [key for key, default in known.items() if default is REQUIRED and key not in values]
    if missing:
        raise InputError(f"{owner} needs a value for {', '.join(missing)}")
    return values


def converted(value: Any, annotation: Any, what: str) -> Any:
    """`value` as the annotated type. Annotations beyond scalars and their unions pass anything."""
    union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    options = typing.get_args(annotation) if union else (annotation,)
    literals = [option for option in options if typing.get_origin(option) is Literal]
    words = [word for option in literals for word in typing.get_args(option)]
    kinds = [option for option in options if option not in literals]
    if value in words or not all(kind in _KINDS for kind in kinds):
        return value
    if spelled(value) in words:
        return spelled(value)
    number = type(value) in (int, float) and math.isfinite(value)
    if number and int in kinds and value == int(value):
        return int(value)
    if number and float in kinds:
        return float(value)
    if type(value) in kinds and type(value) is not float:
        return value
    if Path in kinds and isinstance(value, str | Path):
        return Path(value)
    if str in kinds and number:
        return str(value)
    if words and isinstance(value, str):
        raise unknown("value", value, [*map(str, words), *(_KINDS[kind] for kind in kinds)], what)
    expected = [*map(repr, words), *(_KINDS[kind] for kind in kinds)]
    raise InputError(f"{what} must be {' or '.join(expected)}, not {value!r}")


def _literal(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)
