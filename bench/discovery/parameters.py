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
        key, equals, text = item.partition("=")
        key = key.strip()
        text = text.strip()
        if not (key and equals and text):
            raise InputError(f"{label}: expected NAME:key=value,key=value, but found {item!r}")
        if key in given:
            raise InputError(f"{label}: {key} is given twice")
        given[key] = _literal(text)
    return name.strip(), given


def join_label(name: str, given: Mapping[str, Any]) -> str:
    """The inverse of `split_label`."""
    if not given:
        return name
    settings = ",".join(f"{key}={spelled(value)}" for key, value in given.items())
    return f"{name}:{settings}"


def spelled(value: Any) -> str:
    """A value as it is typed on the command line."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value)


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
    declared = _declared_parameters(cls)
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in declared.values())
    values = {}
    for key, value in given.items():
        if key not in known and not open_ended:
            raise unknown("parameter", key, known, owner)
        annotation = declared[key].annotation if key in known else Any
        values[key] = converted(value, annotation, f"{owner}: {key}")
    missing = [key for key, default in known.items() if default is REQUIRED and key not in values]
    if missing:
        raise InputError(f"{owner} needs a value for {', '.join(missing)}")
    return values


def converted(value: Any, annotation: Any, what: str) -> Any:
    """`value` as the annotated type. Annotations beyond scalars and their unions pass anything."""
    words, kinds = _words_and_kinds(annotation)
    if value in words or not all(kind in _KINDS for kind in kinds):
        return value
    if spelled(value) in words:
        return spelled(value)
    is_number = type(value) in (int, float) and math.isfinite(value)
    if is_number and int in kinds and value == int(value):
        return int(value)
    if is_number and float in kinds:
        return float(value)
    # A float that has come this far is not finite.
    if type(value) in kinds and type(value) is not float:
        return value
    if Path in kinds and isinstance(value, str | Path):
        return Path(value)
    if str in kinds and is_number:
        return str(value)
    kind_names = [_KINDS[kind] for kind in kinds]
    if words and isinstance(value, str):
        raise unknown("value", value, [*map(str, words), *kind_names], what)
    expected = [*map(repr, words), *kind_names]
    raise InputError(f"{what} must be {' or '.join(expected)}, not {value!r}")


def _declared_parameters(cls: type) -> Mapping[str, inspect.Parameter]:
    """The constructor's parameters, with annotations that are strings resolved if they can be."""
    try:
        signature = inspect.signature(cls, eval_str=True)
    except (NameError, AttributeError, TypeError):
        signature = inspect.signature(cls)
    return signature.parameters


def _words_and_kinds(annotation: Any) -> tuple[list[Any], list[Any]]:
    """What an annotation allows: the values of its `Literal`s, and its other types."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    options = typing.get_args(annotation) if is_union else (annotation,)
    words: list[Any] = []
    kinds = []
    for option in options:
        if typing.get_origin(option) is Literal:
            words += typing.get_args(option)
        else:
            kinds.append(option)
    return words, kinds


def _literal(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)
