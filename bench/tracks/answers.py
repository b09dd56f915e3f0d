"""What a method returns: named arrays, each of which must fit its slot."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError, InvalidAnswer

Answer = dict[str, Array]
_ABSURD = 1e29
"""From here on a number in a file marks a missing value, so no method was given one."""


@dataclass(frozen=True)
class Slot:
    """One array of an answer."""

    shape: tuple[int, ...]
    required: bool = True
    blanks: bool = False
    """Whether NaN may stand for "no value here"."""
    signed: bool = True
    unless: str | None = None
    """Another array, with which a required one may be left out."""


def taken(answer: Mapping[str, Any]) -> Answer:
    """A copy of the answer as float arrays, on which its maker can do no more work."""
    return {
        name: _floats(given, name).copy() for name, given in answer.items() if given is not None
    }


def validated(answer: Mapping[str, Any], slots: Mapping[str, Slot]) -> Answer:
    """The answer as float arrays, or `InvalidAnswer` with what is wrong with it."""
    given = {name: answer[name] for name in slots if answer.get(name) is not None}
    for name, slot in slots.items():
        if slot.required and not {name, slot.unless} & given.keys():
            other = f", and no {slot.unless}" if slot.unless else ""
            raise InvalidAnswer(f"the answer has no {name}{other}")
    return {name: _fitted(_floats(given[name], name), name, slots[name]) for name in given}


def of_images(images: Mapping[str, Array], slots: Mapping[str, Slot]) -> Answer:
    """The same from FITS images, whose names are in lower case, and in which a number is a list."""
    answer = {name: images[name.lower()] for name in slots if name.lower() in images}
    numbers = [name for name in answer if slots[name].shape == () and answer[name].size == 1]
    return validated(answer | {name: answer[name].reshape(()) for name in numbers}, slots)


def packed(arrays: Mapping[str, Array]) -> bytes:
    """Named arrays in NumPy's npz format."""
    stream = io.BytesIO()
    np.savez(stream, **arrays)  # type: ignore[arg-type]
    return stream.getvalue()


def unpacked(npz: bytes) -> dict[str, Array]:
    """The inverse of `packed`."""
    return dict(np.load(io.BytesIO(npz)))


def _floats(given: Any, name: str) -> Array:
    is_single = getattr(given, "dtype", None) == np.float32
    try:
        return as_floats(given, name, np.float32 if is_single else np.float64)
    except InputError as error:
        raise InvalidAnswer(str(error)) from None


def _fitted(array: Array, name: str, slot: Slot) -> Array:
    if array.shape != slot.shape:
        raise InvalidAnswer(f"{name} has shape {array.shape}, expected {slot.shape}")
    forbidden = np.isinf(array) if slot.blanks else ~np.isfinite(array)
    if count := np.count_nonzero(forbidden):
        raise InvalidAnswer(f"{count} of the {array.size} entries of {name} are not finite")
    largest = max(np.fmax.reduce(array, None, initial=0), -np.fmin.reduce(array, None, initial=0))
    if largest >= _ABSURD:
        raise InvalidAnswer(f"{name} reaches {largest:.3g}, which is too far off to be a value")
    if not slot.signed and (array < 0).any():
        raise InvalidAnswer(f"{name} has negative entries")
    return array
