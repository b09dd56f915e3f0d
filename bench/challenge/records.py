"""A field with its truth, stored without pickle: arrays in an npz file, and their nesting as JSON.

Classes are recorded by their public names, which later releases keep.
"""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

import bench
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.atomic import replacing
from bench.io.headers import read_sky_map
from bench.io.sky_maps import SkyMap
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
    tree = json.dumps(_encode(value, arrays))
    with replacing(path) as scratch:
        np.savez(scratch, *arrays, tree=np.array(tree))


def _read(path: Path) -> Any:
    try:
        with np.load(path, allow_pickle=False) as stored:
            tree = json.loads(str(stored["tree"]))
            return _decode(tree, stored)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the truth in {path} cannot be read: {error}") from None


def _encode(value: Any, arrays: list[Array]) -> Any:
    """The value as JSON can hold it. Its arrays go into `arrays`, under np.savez's names."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"arr_{len(arrays) - 1}"}
    if isinstance(value, SkyMap):
        header = value.header()
        rows, columns = value.shape
        header.update(NAXIS=2, NAXIS1=columns, NAXIS2=rows)
        return {"map": header.tostring()}
    if dataclasses.is_dataclass(value):
        names = [member.name for member in dataclasses.fields(value)]
        members = {name: _encode(getattr(value, name), arrays) for name in names}
        return {"class": type(value).__name__, "members": members}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, stored: Any) -> Any:
    match node:
        case {"array": name}:
            return stored[name]
        case {"map": header}:
            return read_sky_map(fits.Header.fromstring(header))
        case {"class": name, "members": members} if dataclasses.is_dataclass(getattr(bench, name)):
            cls = getattr(bench, name)
            arguments = {key: _decode(item, stored) for key, item in members.items()}
            return cls(**arguments)
        case {"dict": items}:
            return {key: _decode(item, stored) for key, item in items.items()}
        case list():
            return tuple(_decode(item, stored) for item in node)
    return node
