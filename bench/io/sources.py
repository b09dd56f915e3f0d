"""What a user hands in: a file, a part of one, or data in memory."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Source = Any
"""A path, or any form of table or image that `memory.given` takes."""
_PATH_AND_PART = re.compile(r"(?P<path>.+)\[(?P<part>[^\]]+)\]")


@dataclass(frozen=True, eq=False)
class InMemory:
    """Data that stand in for a file, and have a name in messages as that has."""

    name: str
    table: Any = None
    """An astropy table."""
    hdus: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return self.name


def split_source(source: Source) -> tuple[Path, str | None]:
    """The path in `file.fits[2]` or `file.fits[NAME]`, and the part that it selects."""
    text = str(source)
    match = _PATH_AND_PART.fullmatch(text)
    if match is None or Path(text).exists():
        return Path(text).expanduser(), None
    return Path(match["path"]).expanduser(), match["part"].strip()
