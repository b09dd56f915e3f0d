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
from bench.tracks.answers import Answer
from bench.tracks.protocol import Field


def write_field(path: Path, field: Field) -> None:
    """Store a field with its truth as an npz file."""
    _write(path, tuple(field))


def read_field(path: Path) -> Field:
    """The field that `write_field` stored."""
    return Field(*_read(path))


def write_answer(path: Path, answer: Answer) -> None:
    """Store an answer's arrays as an npz file."""
    _write(path, answer)


def read_answer(path: Path) -> Answer:
    """The answer that `write_answer` stored."""
    return _read(path)


def _write(path: Path, value: Any) -> None:
    arrays: list[Array] = []

    def keep(_: str, array: Array) -> str:
        arrays.append(array)
        return f"arr_{len(arrays) - 1}"

    tree = json.dumps(trees.encoded(value, keep, "the field"))
    with replacing(path) as scratch:
        np.savez(scratch, *arrays, tree=np.array(tree))


def _read(path: Path) -> Any:
    try:
        with np.load(path, allow_pickle=False) as stored:
            tree = json.loads(str(stored["tree"]))
            return trees.decoded(tree, stored)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the truth in {path} cannot be read: {error}") from None
