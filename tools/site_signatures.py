"""Griffe extensions that mend the signatures and parameter lists in the site's API pages."""

import itertools
import re
from typing import Any

import griffe

_SHAPE = re.compile(r"ndarray, (shape )?\(")


class WithoutClassVariables(griffe.Extension):
    """Griffe takes a dataclass's bare `ClassVar` for one of its fields."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Drop them from the constructor that Griffe has made."""
        constructor = cls.members.get("__init__")
        if isinstance(constructor, griffe.Function):
            kept = [p for p in constructor.parameters if str(p.annotation) != "ClassVar"]
            constructor.parameters = griffe.Parameters(*kept)


class AsWritten(griffe.Extension):
    """Griffe takes a type in words for Python, and repeats the text of `x, y` for each name."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Keep the words, and join the neighbours in each list that share their text."""
        if obj.docstring is None:
            return
        text = obj.docstring.value.replace("::\n", ":\n")
        obj.docstring.value = _SHAPE.sub(r"ndarray of shape (", text)
        lists = (griffe.DocstringSectionParameters, griffe.DocstringSectionAttributes)
        for section in obj.docstring.parsed:
            if isinstance(section, lists):
                groups = itertools.groupby(section.value, lambda entry: entry.description)
                section.value = [_joined(list(entries)) for _, entries in groups]


def _joined(entries: list[Any]) -> Any:
    first = entries[0]
    if len(entries) > 1:
        first.name = ", ".join(entry.name for entry in entries)
        # The signature above the list has each one's default.
        first.value = None
    if str(first.annotation) == "optional":
        first.annotation = None
    elif isinstance(first.annotation, griffe.ExprTuple):
        first.annotation = ", ".join(map(str, first.annotation.elements))
    return first
