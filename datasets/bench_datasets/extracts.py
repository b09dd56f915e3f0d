"""The files in which `bench rank` keeps what it needs of a user's data."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench import Array, InputError

_FORMAT = 3


class Window(NamedTuple):
    """A part of the user's sky: its columns, and its keywords with those of the whole file."""

    columns: dict[str, Array]
    cards: dict[str, Any]


def read_window(path: Path, track: str, index: int) -> Window:
    """The window of a field. Fields take the windows in turn."""
    from astropy.io import fits

    try:
        hdus = fits.open(path, memmap=False)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    with hdus:
        whole = dict(hdus[0].header)
        if whole.get("TRACK") != track:
            raise InputError(f"{path} was not written by `bench rank` for the {track} track")
        if whole["FORMAT"] > _FORMAT:
            raise InputError(f"{path} has format {whole['FORMAT']}; upgrade skybench to read it")
        table = hdus[1 + index % (len(hdus) - 1)]
        columns = {name: np.array(table.data[name], float) for name in table.data.names}
        return Window(columns, whole | dict(table.header))
