"""The array alias, the conversion of whatever users pass, and seeded random streams."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from bench.core.errors import InputError

Array = NDArray[Any]
"""A NumPy array of any shape and dtype."""


def as_floats(values: ArrayLike, name: str, dtype: DTypeLike = np.float64) -> Array:
    """`values` as a native, contiguous float array in which masked entries are NaN.

    Parameters
    ----------
    values : array_like
        Real numbers, of any shape and byte order.
    name : str
        What an error message calls them.
    dtype : dtype
        The floating-point type of the result.

    Returns
    -------
    ndarray
        Of the same shape, in C order. An array that is already such a one is not copied.

    Raises
    ------
    InputError
        If the values are complex, ragged or not numbers.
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

    Parameters
    ----------
    seed : int
        The seed that all the streams of a run share.
    *keys : object
        What tells this stream from the others, such as a purpose and a field's number. Each needs
        a `repr` that is the same in every process. A NumPy scalar counts as its Python value.

    Returns
    -------
    numpy.random.Generator
        A new generator, at the start of its stream.

    Examples
    --------
    >>> random_stream(0, "stars", 3).random() == random_stream(0, "stars", 3).random()
    True
    """
    plain = [key.item() if isinstance(key, np.generic) else key for key in (seed, *keys)]
    digest = hashlib.sha256(repr(plain).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def arrays_in(value: Any) -> Iterator[Array]:
    """The numeric arrays in a nest of tuples, dicts and dataclasses."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from arrays_in(item)
    elif isinstance(value, dict):
        yield from arrays_in(tuple(value.values()))
    elif dataclasses.is_dataclass(value):
        for member in dataclasses.fields(value):
            yield from arrays_in(getattr(value, member.name))
