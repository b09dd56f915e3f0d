"""Which installed distribution a module comes from, and in which version."""

import functools
import hashlib
import re
import sys
from importlib import metadata
from pathlib import Path

_BUILD_CHARACTERS = 8
_FIRST_PART = re.compile(r"^([A-Za-z_]\w*)[/.]", re.M)
_HEADER = re.compile(r"^(Name|Version): *(\S+)", re.M)


class Libraries:
    """The distributions on the import path, as they are when it is first asked."""

    def version_of(self, module: str) -> str:
        """`NAME VERSION BUILD` for a top-level module; several are joined by commas."""
        return ", ".join(map(_described, self._by_module.get(module, [])))

    @functools.cached_property
    def _by_module(self) -> dict[str, list[metadata.Distribution]]:
        # `metadata.packages_distributions` does this too, but takes twenty times as long.
        found: dict[str, list[metadata.Distribution]] = {}
        for entry in reversed(sys.path):
            here: dict[str, list[metadata.Distribution]] = {}
            for info in sorted(Path(entry).glob("*.*-info")):
                distribution = metadata.Distribution.at(info)
                for module in _modules_of(distribution, info):
                    here.setdefault(module, []).append(distribution)
            found |= here
        return found


def _modules_of(distribution: metadata.Distribution, info: Path) -> set[str]:
    name, _, _ = info.stem.partition("-")
    stated = (distribution.read_text("top_level.txt") or "").split()
    recorded = _FIRST_PART.findall(distribution.read_text("RECORD") or "")
    return {name.lower(), *stated, *recorded} - {"__pycache__"}


def _described(distribution: metadata.Distribution) -> str:
    """The build tells apart two installs of one version, such as two commits of a repository."""
    text = distribution.read_text("METADATA") or distribution.read_text("PKG-INFO") or ""
    header, _, _ = text.partition("\n\n")
    fields = dict(reversed(_HEADER.findall(header)))
    lines = (distribution.read_text("RECORD") or "").splitlines()
    # Scripts and the installer's own notes differ from one venv to the next.
    own = [line for line in lines if "sha256=" in line and not re.match(r"\.\.|[^/]*-info/", line)]
    build = hashlib.sha256("".join(sorted(own)).encode()).hexdigest()[:_BUILD_CHARACTERS]
    return f"{fields.get('Name', '?')} {fields.get('Version', '?')} {build}"
