"""What a method returns: named arrays, each of which must fit its slot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array, as_floats
from bench.core.errors import InputError, InvalidAnswer

Answer = dict[str, Array]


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
        if given is None:
            if slot.required:
                raise InvalidAnswer(f"the answer has no {name}")
            continue
        try:
            single = getattr(given, "dtype", None) == np.float32
            array = as_floats(given, name, np.float32 if single else np.float64)
        except InputError as error:
            raise InvalidAnswer(str(error)) from None
        if array.shape != slot.shape:
            raise InvalidAnswer(f"{name} has shape {array.shape}, expected {slot.shape}")
        bad = np.count_nonzero(np.isinf(array) if slot.blanks else ~np.isfinite(array))
        if bad:
            raise InvalidAnswer(f"{bad} of the {array.size} entries of {name} are not finite")
        if not slot.signed and (array < 0).any():
            raise InvalidAnswer(f"{name} has negative entries")
        checked[name] = array
    return checked
