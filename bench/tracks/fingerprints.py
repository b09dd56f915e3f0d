"""Telling fields apart by their content."""

import dataclasses
import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bench.core.arrays import Array, arrays_in

_SAMPLED = 4096


def of_field(field: tuple[Any, Any]) -> float:
    """Of a problem and its truth, which are dataclasses. Stored runs hold these numbers."""
    problem, _ = field
    return of_arrays([*arrays_in(field), _settings(problem)])


def of_arrays(arrays: Iterable[Array]) -> float:
    """A number that agrees to rounding error between machines, and differs for other arrays."""
    total = 0.0
    for array in arrays:
        step = max(1, array.size // _SAMPLED)
        sample = np.nan_to_num(array.flat[::step].real.astype(float))
        if length := math.sqrt(sample @ sample):
            direction = sample @ np.cos(np.arange(sample.size)) / length
            total += direction + math.log(length)
    return total


def digest(arrays: Iterable[Array]) -> str:
    """The same only for the very same numbers."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(array.tobytes())
    return total.hexdigest()


def _settings(problem: Any) -> Array:
    """The plain numbers that a problem and its parts hold, such as a kernel's radius."""
    parts = [problem, *filter(dataclasses.is_dataclass, vars(problem).values())]
    return np.array([v for part in parts for v in vars(part).values() if isinstance(v, float)])
