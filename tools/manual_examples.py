"""The examples in a page of the manual.

`sh` blocks are commands and `python` blocks are programs, unless their first line names a file to
save them as. `console` and `py` blocks are long or need a cluster, and are left out.
"""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

_BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"# (\S+\.(py|toml))\n")


@dataclass(frozen=True)
class Example:
    """One block of code."""

    language: str
    code: str

    @property
    def file_name(self) -> str | None:
        """The name under which the reader is to save it, if any."""
        named = _FILE_NAME.match(self.code)
        return named[1] if named else None

    @property
    def commands(self) -> list[list[str]]:
        """The words of each command, if it is a block of them."""
        lines = self.code.splitlines() if self.language == "sh" else []
        return [shlex.split(line, comments=True) for line in lines]


def examples_of(page: Path) -> list[Example]:
    """In the order in which a reader meets them."""
    return [Example(*block) for block in _BLOCK.findall(page.read_text("utf-8"))]
