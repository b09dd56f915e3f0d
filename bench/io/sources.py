"""How a user names a file, or a part of one."""

import re
from pathlib import Path

_PATH_AND_PART = re.compile(r"(?P<path>.+)\[(?P<part>[^\]]+)\]")


def split_source(source: str | Path) -> tuple[Path, str | None]:
    """The path in `file.fits[2]` or `file.fits[NAME]`, and the part that it selects."""
    match = _PATH_AND_PART.fullmatch(str(source))
    if match is None or Path(source).exists():
        return Path(source).expanduser(), None
    return Path(match["path"]).expanduser(), match["part"].strip()
