"""Which installed distribution a module comes from, and in which version."""

import contextlib
import hashlib
import json
import re
import sys
from importlib import metadata
from pathlib import Path

from bench.io.cache import Shelf

_BUILD_CHARACTERS = 8
_HEADER = re.compile(r"^(Name|Version): *(\S+)", re.M)
_OWNERS = Shelf("libraries", ".json")


def distributions_by_module() -> dict[str, list[str]]:
    """`packages_distributions`. It takes a quarter of a second, so it is kept until one changes."""
    infos = [info for entry in sys.path for info in sorted(Path(entry).glob("*.*-info"))]
    key = ascii([(info, info.stat().st_ctime_ns) for info in infos]).encode()
    with contextlib.suppress(OSError, ValueError):
        return json.loads(_OWNERS.path_of(key).read_bytes())
    found = dict(metadata.packages_distributions())
    _OWNERS.put(key, json.dumps(found).encode())
    return found


def version_of(module: str, owners: dict[str, list[str]]) -> str:
    """`NAME VERSION BUILD` for a top-level module; several are joined by commas."""
    # An editable or a compiled module is not listed, but its distribution may have its name.
    names = sorted(set(owners.get(module, [module])))
    found = [next(iter(metadata.distributions(name=name)), None) for name in names]
    return ", ".join(_described(each) for each in found if each)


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
