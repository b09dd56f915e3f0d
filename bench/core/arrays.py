"""The array alias, the conversion of whatever users pass, and seeded random streams."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from bench.core.errors import InputError

Array = NDArray[Any]


def as_floats(values: ArrayLike, name: str, dtype: DTypeLike = np.float64) -> Array:
    """`values` as a native, contiguous float array in which masked entries are NaN.

    An array that is already one is not copied.
    """
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(dtype), np.nan)
        return np.asarray(values, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def random_stream(seed: int, *keys: object) -> np.random.Generator:
    """A generator that depends on the seed and the `repr` of the keys, and on nothing else.

    Hashing keeps streams unrelated, so the numbers of one give away neither another nor the seed.

    >>> random_stream(0, "stars", 3).random() == random_stream(0, "stars", 3).random()
    True
    """
    plain = [key.item() if isinstance(key, np.generic) else key for key in (seed, *keys)]
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr(plain).encode()).digest()))


def arrays_in(value: Any) -> Iterator[Array]:
    """The numeric arrays in a nest of tuples and dataclasses."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from arrays_in(item)
    elif dataclasses.is_dataclass(value):
        for member in dataclasses.fields(value):
            yield from arrays_in(getattr(value, member.name))
