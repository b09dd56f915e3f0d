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
from bench.io.headers import read_sky_map
from bench.io.sky_maps import SkyMap
from bench.io.writers import replacing
from bench.tracks.protocol import Field


def write_field(path: Path, field: Field) -> None:
    arrays: list[Array] = []
    tree = json.dumps(_encode(tuple(field), arrays))
    with replacing(path) as scratch:
        np.savez(scratch, *arrays, tree=np.array(tree))


def read_field(path: Path) -> Field:
    try:
        with np.load(path, allow_pickle=False) as stored:
            return Field(*_decode(json.loads(str(stored["tree"])), stored))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the truth in {path} cannot be read: {error}") from None


def _encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"arr_{len(arrays) - 1}"}
    if isinstance(value, SkyMap):
        header = value.header()
        header.update(NAXIS=2, NAXIS1=value.shape[1], NAXIS2=value.shape[0])
        return {"map": header.tostring()}
    if dataclasses.is_dataclass(value):
        members = {
            f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
        }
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
            return getattr(bench, name)(**{k: _decode(item, stored) for k, item in members.items()})
        case {"dict": items}:
            return {key: _decode(item, stored) for key, item in items.items()}
        case list():
            return tuple(_decode(item, stored) for item in node)
    return node
