"""Griffe extensions that mend the signatures and parameter lists in the site's API pages."""

import inspect
import itertools
import pkgutil
import re
import textwrap
from typing import Any

import griffe

_SHAPE = re.compile(r"ndarray, (shape )?\(")
_TABLE = re.compile(r"^=+  =.*\n(?:.+\n)+=+  =.*", re.MULTILINE)
_PLAIN_VALUES = (bool, int, float, str, tuple, type(None))


class PublicFields(griffe.Extension):
    """Griffe lists a dataclass's private fields, and takes a bare `ClassVar` for a field."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Drop them from the constructor that Griffe has made."""
        constructor = cls.members.get("__init__")
        if isinstance(constructor, griffe.Function):
            kept = [p for p in constructor.parameters if str(p.annotation) != "ClassVar"]
            kept = [p for p in kept if not p.name.startswith("_")]
            constructor.parameters = griffe.Parameters(*kept)


class AsWritten(griffe.Extension):
    """Griffe takes a type in words for Python, and repeats the text of `x, y` for each name."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Keep the words, and join the neighbours in each list that share their text."""
        if obj.docstring is None:
            return
        text = obj.docstring.value.replace("::\n", ":\n")
        text = _TABLE.sub(lambda table: textwrap.indent(table[0], "    "), text)
        obj.docstring.value = _SHAPE.sub(r"ndarray of shape (", text)
        lists = (griffe.DocstringSectionParameters, griffe.DocstringSectionAttributes)
        for section in obj.docstring.parsed:
            if isinstance(section, lists):
                groups = itertools.groupby(section.value, lambda entry: entry.description)
                section.value = [_joined(list(entries)) for _, entries in groups]


class TrueDefaults(griffe.Extension):
    """Griffe gives a constant's name for its value, and the first of `{a, b}` for the default."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Put the defaults that Python has into the signature and the list of parameters."""
        if not isinstance(obj, griffe.Class | griffe.Function) or obj.docstring is None:
            return
        has_defaults = any(parameter.default is not None for parameter in obj.parameters)
        defaults = _defaults(pkgutil.resolve_name(obj.path)) if has_defaults else {}
        for parameter in obj.parameters:
            parameter.default = defaults.get(parameter.name)
        for section in obj.docstring.parsed:
            if isinstance(section, griffe.DocstringSectionParameters):
                for entry in section.value:
                    # A joined entry gets none; the signature has each one's default.
                    entry.value = defaults.get(entry.name)


def _defaults(function: Any) -> dict[str, str]:
    """The default of each parameter that has one, as text; dots if it is made at each call."""
    return {
        name: _shown(parameter.default)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
    }


def _shown(value: Any) -> str:
    if type(value) in _PLAIN_VALUES:
        return repr(value)
    return getattr(value, "__name__", "...")


def _joined(entries: list[Any]) -> Any:
    first = entries[0]
    first.name = ", ".join(entry.name for entry in entries)
    if str(first.annotation) == "optional":
        first.annotation = None
    elif isinstance(first.annotation, griffe.ExprTuple):
        first.annotation = ", ".join(map(str, first.annotation.elements))
    return first
