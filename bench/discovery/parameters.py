"""The parameters of a method or dataset: reading them from a class, and checking given values."""

import dataclasses
import inspect
import math
import sys
import types
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bench.core.errors import InputError, unknown
from bench.discovery.labels import Listed, Numeral, spelled

REQUIRED = inspect.Parameter.empty
_SEQUENCES = (list, tuple, Sequence)
_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    types.NoneType: "none",
}


def defaults(cls: type) -> dict[str, Any]:
    """Each parameter of the class's constructor with its default, or `REQUIRED`."""
    members = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    factories = {m.name: m.default_factory for m in members if callable(m.default_factory)}
    return {
        name: factories[name]() if name in factories else parameter.default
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
        annotation = _annotation(declared[key]) if key in known else Any
        values[key] = converted(value, annotation, f"{owner}: {key}")
    missing = [key for key, default in known.items() if default is REQUIRED and key not in values]
    if missing:
        raise InputError(f"{owner} needs a value for {', '.join(missing)}")
    return values


def with_lists_as_values(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """A suite's table, in which the list of a parameter that takes only lists is no sweep.

    Such a parameter is swept by a list of lists.
    """
    values = dict(given)
    for key, parameter in _declared_parameters(cls).items():
        value = given.get(key)
        if isinstance(value, list) and 0 < _depth(value) == _declared_depth(_annotation(parameter)):
            values[key] = tuple(value)
    return values


def with_numerals_read(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """A label's values, in which each `Numeral` is the number or the text that the class takes."""
    declared = _declared_parameters(cls)
    return {
        key: _numeral_read(value, _annotation(declared[key]) if key in declared else Any)
        for key, value in given.items()
    }


def converted(value: Any, annotation: Any, what: str) -> Any:
    """`value` as the annotated type: a scalar, a list or a union. Others pass anything."""
    words, kinds = _words_and_kinds(annotation)
    sequence = next(filter(_is_sequence, kinds), None)
    if sequence and isinstance(value, list | tuple):
        return _converted_items(value, sequence, what)
    value = _numeral_read(value, annotation)
    if isinstance(value, Listed):
        value = value.text if _takes_text(kinds) else _as_lists(value)
    if value is None and types.NoneType in kinds:
        return None
    if sequence and not words and all(_is_sequence(k) or k is types.NoneType for k in kinds):
        # One value stands for a list of one.
        return _converted_items([value], sequence, what)
    if value in words or not all(kind in _KINDS for kind in kinds):
        return value
    return _converted_scalar(
        value.item() if isinstance(value, np.generic) else value, words, kinds, what
    )


def _converted_scalar(value: Any, words: list[Any], kinds: list[Any], what: str) -> Any:
    """One of the words, or else the first of the kinds that holds the value without loss."""
    if spelled(value) in words:
        return spelled(value)
    for kind in _kinds_that_hold(value):
        if kind in kinds:
            return Path(str(value)) if kind is Path else kind(value)
    kind_names = [_KINDS[kind] for kind in kinds]
    if words and isinstance(value, str):
        raise unknown("value", value, [*map(str, words), *kind_names], what)
    expected = [*map(repr, words), *kind_names]
    hint = ". Put text in quotes" if _takes_text(kinds) else ""
    raise InputError(f"{what} must be {' or '.join(expected)}, not {value!r}{hint}")


def _kinds_that_hold(value: Any) -> list[type]:
    """In order of preference."""
    if isinstance(value, bool):
        return [bool]
    if isinstance(value, str):
        return [str, Path]
    if isinstance(value, Path):
        return [Path]
    is_finite = isinstance(value, int | float) and abs(value) <= sys.float_info.max
    if not is_finite:
        return []
    if isinstance(value, int):
        return [int, float, str, Path]
    return [int, float, str] if value.is_integer() else [float, str]


def _takes_text(kinds: list[Any]) -> bool:
    return str in kinds or Path in kinds


def _numeral_read(value: Any, annotation: Any) -> Any:
    """A `Numeral` as it was written where only text will do, and otherwise as its number."""
    if not isinstance(value, Numeral):
        return value
    words, kinds = _words_and_kinds(annotation)
    if value.text in words:
        return value.text
    # One value may stand for a list of one.
    kinds += [item for kind in filter(_is_sequence, kinds) for item in typing.get_args(kind)]
    is_finite = isinstance(value, int) or math.isfinite(value.number)
    is_whole = is_finite and value.number == int(value.number)
    takes_it = (float in kinds and is_finite) or (int in kinds and is_whole)
    return value.text if _takes_text(kinds) and not takes_it else value.number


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


def _annotation(parameter: inspect.Parameter) -> Any:
    """Without one, a default that is a list or a tuple says that the parameter takes one."""
    is_bare = parameter.annotation is parameter.empty
    if is_bare and type(parameter.default) in (list, tuple):
        return type(parameter.default) | Any
    return parameter.annotation


def _is_sequence(kind: Any) -> bool:
    return (typing.get_origin(kind) or kind) in _SEQUENCES


def _converted_items(items: Sequence[Any], kind: Any, what: str) -> list[Any] | tuple[Any, ...]:
    is_tuple = (typing.get_origin(kind) or kind) is tuple
    annotations = typing.get_args(kind) or (Any, ...)
    if not is_tuple or annotations[-1] is ...:
        annotations = annotations[:1] * len(items)
    if len(annotations) != len(items):
        raise InputError(f"{what} takes {len(annotations)} values, not {len(items)}")
    pairs = zip(items, annotations, strict=True)
    values = [converted(item, annotation, f"each of {what}") for item, annotation in pairs]
    return tuple(values) if is_tuple else values


def _as_lists(value: Any) -> Any:
    if isinstance(value, Listed):
        return [_as_lists(item) for item in value]
    return _numeral_read(value, Any)


def _depth(value: Any) -> int:
    """How many lists lie within each other."""
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _declared_depth(annotation: Any) -> int:
    """The same for an annotation; 0 if it allows a single value too."""
    words, kinds = _words_and_kinds(annotation)
    kinds = [kind for kind in kinds if kind not in (types.NoneType, Any)]
    if words or not kinds or not all(map(_is_sequence, kinds)):
        return 0
    item_annotation, *_ = typing.get_args(kinds[0]) or (Any,)
    return 1 + _declared_depth(item_annotation)
