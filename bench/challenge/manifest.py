"""`challenge.json`, which lists a challenge's problems in its public and its private folder."""

import json
from pathlib import Path
from typing import Any

from bench.core.errors import InputError
from bench.io import atomic
from bench.io.decoding import read_text

FORMAT = 1
"""Of the public folder and of submissions."""
PRIVATE_FORMAT = 2
"""Format 1 lacks the floor's answers, so its leaderboards have the null alone."""
FILE_NAME = "challenge.json"


def read_manifest(folder: str | Path, side: str) -> tuple[Path, dict[str, Any]]:
    """The `public` or `private` folder, which may be given by its parent, and its manifest."""
    folder = Path(folder)
    if (folder / side / FILE_NAME).is_file():
        folder = folder / side
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} is not a challenge's {side} folder: it has no {FILE_NAME}")
    try:
        manifest = json.loads(read_text(path))
        version = manifest["format"]
        found_side = manifest["side"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if version > (PRIVATE_FORMAT if found_side == "private" else FORMAT):
        raise InputError(f"{folder} has format {version}; upgrade skybench to read it")
    if found_side != side:
        raise InputError(
            f"{folder} is the challenge's {found_side} folder, but this takes the {side} one"
        )
    return folder, manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Write the manifest of a public or a private folder."""
    atomic.put(folder / FILE_NAME, json.dumps(manifest, indent=1) + "\n")
