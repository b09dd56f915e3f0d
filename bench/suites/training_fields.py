"""The fields that a dataset can spare for training, which no race or challenge can draw."""

from collections.abc import Iterator
from typing import Any

from bench.core.errors import Skip
from bench.suites.seeds import training_seed
from bench.tracks import fingerprints
from bench.tracks.protocol import Field, Track

_PROBES = 12
"""A truth that takes few values may agree between two seeds by chance, but not so often."""
_TELLING_NUMBERS = 32
_FIRST_READER_FIELD = 10**9


def reader_fields(track: Track, dataset: Any, seed: int) -> Iterator[Field]:
    """Those on which a reader is fitted: the same for all methods, and none that one has learnt."""
    return spare_fields(track, dataset, seed, dataset.reader_fields, _FIRST_READER_FIELD)


def spare_fields(
    track: Track, dataset: Any, seed: int, count: int, first: int = 0
) -> Iterator[Field]:
    """So many fields, made one at a time; or `Skip` with the reason why there are none."""
    numbers = range(first, first + count)
    if hasattr(dataset, "make_training"):
        for number in numbers:
            yield Field(*dataset.make_training(number, training_seed(seed, number)))
        return
    if not getattr(dataset, "blind", True) or getattr(dataset, "fold_overlap", None):
        raise Skip("the dataset's fields give away each other's truth")
    available = dataset.count() if hasattr(dataset, "count") else None

    def made(number: int, draw: int) -> Field:
        index = number % available if available else number
        return Field(*dataset.make(index, training_seed(seed, draw)))

    def truth(number: int, draw: int) -> str:
        return fingerprints.digest(track.secret(made(number, draw)))

    if all(truth(number, number) == truth(number, -1 - number) for number in range(_PROBES)):
        raise Skip("the dataset's truth does not change with the seed")
    for number in numbers:
        yield made(number, number)


def mark_of(track: Track, field: Field) -> str | None:
    """What two fields share only if one gives away the other; None if the truth is too small."""
    secret = track.secret(field)
    varied = sum(array.size for array in secret if array.size and (array != array.flat[0]).any())
    return fingerprints.digest(secret) if varied >= _TELLING_NUMBERS else None
