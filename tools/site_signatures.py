"""A Griffe extension that keeps class variables out of the signatures in the site's API pages."""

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
