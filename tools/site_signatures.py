"""Griffe extensions that mend the signatures and parameter lists in the site's API pages."""

import itertools
from typing import Any

import griffe


class WithoutClassVariables(griffe.Extension):
    """Griffe takes a dataclass's bare `ClassVar` for one of its fields."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Drop them from the constructor that Griffe has made."""
        constructor = cls.members.get("__init__")
        if isinstance(constructor, griffe.Function):
            kept = [p for p in constructor.parameters if str(p.annotation) != "ClassVar"]
            constructor.parameters = griffe.Parameters(*kept)


class GroupedParameters(griffe.Extension):
    """Griffe repeats the text of `x, y : str` for each name. This joins the names again."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Join the neighbours in each list that share their text."""
        lists = (griffe.DocstringSectionParameters, griffe.DocstringSectionAttributes)
        for section in obj.docstring.parsed if obj.docstring else []:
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
    return first
