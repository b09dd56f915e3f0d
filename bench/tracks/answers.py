"""What a method returns: named arrays, each of which must fit its slot."""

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


def validated(answer: Mapping[str, Any], slots: Mapping[str, Slot]) -> Answer:
    """The answer as float arrays, or `InvalidAnswer` with what is wrong with it."""
    checked = {}
    for name, slot in slots.items():
        given = answer.get(name)
        if given is not None:
            checked[name] = _fitted(given, name, slot)
        elif slot.required:
            raise InvalidAnswer(f"the answer has no {name}")
    return checked


def _fitted(given: Any, name: str, slot: Slot) -> Array:
    is_single = getattr(given, "dtype", None) == np.float32
    try:
        array = as_floats(given, name, np.float32 if is_single else np.float64)
    except InputError as error:
        raise InvalidAnswer(str(error)) from None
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
