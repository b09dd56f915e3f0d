"""Any problem or truth as FITS: an image for each array, and a table that says how they nest."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bench.core.arrays import Array
from bench.io.fits_files import header_text, open_hdus
from bench.tracks import trees

_LAYOUT = "LAYOUT"
_LONGEST_NAME = 68


def problem_hdus(value: Any, name: str = "problem") -> list[Any]:
    """The images, and last the table `LAYOUT`. `name` is that of the whole value."""
    hdus: list[Any] = []

    def keep(place: str, array: Array) -> int:
        own_name = place.removeprefix(f"{name}.")
        hdus.append(_image(array, header_text(own_name)[:_LONGEST_NAME]))
        return len(hdus)

    layout = json.dumps(trees.encoded(value, keep, name))
    column = fits.Column("json", f"{len(layout)}A", array=[layout])
    return [*hdus, fits.BinTableHDU.from_columns([column], name=_LAYOUT)]


def truth_hdus(problem: Any, truth: Any) -> list[Any]:
    """The same for a truth."""
    return problem_hdus(truth, "truth")


def read_problem(path: Path) -> Any:
    """The inverse of either."""
    with open_hdus(path) as numbered:
        _, *images, layout = numbered.values()
        arrays = {number: _array(hdu) for number, hdu in enumerate(images, 1)}
        return trees.decoded(json.loads(layout.data["json"][0]), arrays)


read_truth = read_problem


def _image(array: Array, name: str) -> fits.ImageHDU:
    """FITS has no type for some arrays, and no shape for others, so the header keeps both."""
    header = fits.Header({"DTYPE": array.dtype.name, "SHAPE": json.dumps(array.shape)})
    stored = np.atleast_1d(array)
    if array.dtype.kind == "c":
        stored = np.stack([stored.real, stored.imag], axis=-1)
    stored = stored.astype(
        {"bool": "uint8", "float16": "float32"}.get(array.dtype.name, stored.dtype)
    )
    return fits.ImageHDU(stored if stored.size else None, header, name)


def _array(hdu: fits.ImageHDU) -> Array:
    dtype = np.dtype(hdu.header["DTYPE"])
    shape = json.loads(hdu.header["SHAPE"])
    if hdu.data is None:
        return np.empty(shape, dtype)
    stored = hdu.data[..., 0] + 1j * hdu.data[..., 1] if dtype.kind == "c" else hdu.data
    return np.array(stored, dtype).reshape(shape)
