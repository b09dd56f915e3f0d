"""`challenge.json`, which lists a challenge's problems in its public and its private folder."""

import json
from pathlib import Path
from typing import Any

from bench.core.errors import InputError
from bench.io.decoding import read_text

FORMAT = 1
FILE_NAME = "challenge.json"


def read_manifest(folder: str | Path, side: str) -> tuple[Path, dict[str, Any]]:
    """The `public` or `private` folder, which may be given by its parent, and its manifest."""
    folder = Path(folder)
    folder = folder / side if (folder / side / FILE_NAME).is_file() else folder
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} is not a challenge's {side} folder: it has no {FILE_NAME}")
    try:
        manifest = json.loads(read_text(folder / FILE_NAME))
        version, found = manifest["format"], manifest["side"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / FILE_NAME} is damaged: {error}") from None
    if version > FORMAT:
        raise InputError(f"{folder} has format {version}; upgrade skybench to read it")
    if found != side:
        raise InputError(
            f"{folder} is the challenge's {found} folder, but this takes the {side} one"
        )
    return folder, manifest
