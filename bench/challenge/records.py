"""A field with its truth, as an npz file that holds its tree."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.write.atomic import replacing
from bench.tracks import trees


def write(path: Path, value: Any) -> None:
    """Store a problem and its truth as a tuple, or an answer."""
    arrays: list[Array] = []

    def keep(_: str, array: Array) -> str:
        arrays.append(array)
        return f"arr_{len(arrays) - 1}"

    tree = json.dumps(trees.encoded(value, keep, "the field"))
    with replacing(path) as scratch:
        np.savez(scratch, *arrays, tree=np.array(tree))


def read(path: Path) -> Any:
    """The inverse of `write`."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            tree = json.loads(str(stored["tree"]))
            return trees.decoded(tree, stored)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the truth in {path} cannot be read: {error}") from None
