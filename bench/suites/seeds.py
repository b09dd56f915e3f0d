"""Seeds: the ordinary ones of runs, the secret ones of challenges, and those of training."""

import secrets

from bench.core.arrays import random_stream

_SECRET_BITS = 128
"""The simulators are public, so a secret must be too long to find by trial."""
_LONGEST_SHOWN_BITS = 64


def secret_seed() -> int:
    """A new seed for a challenge. Its length marks it as one, wherever it is used."""
    return 2**_SECRET_BITS + secrets.randbits(_SECRET_BITS)


def dataset_seed(seed: int, label: str) -> int:
    """The seed from which a dataset's fields are made.

    Datasets that differ in a parameter may share their random numbers, which pairs them well. In a
    challenge one problem would then give away another, so a secret seed gives each its own.
    """
    if seed < 2**_SECRET_BITS:
        return seed
    return int.from_bytes(random_stream(seed, "dataset", label).bytes(_SECRET_BITS // 8))


def training_seed(seed: int, number: int) -> int:
    """That of one training field. It is larger than any that `dataset_seed` gives."""
    drawn = random_stream(seed, "training", number).bytes(_SECRET_BITS // 8)
    return 2**_SECRET_BITS + int.from_bytes(drawn)


def is_secret(seed: int | None) -> bool:
    """Whether a report must not show it. A challenge's own standings have None."""
    return seed is None or seed.bit_length() > _LONGEST_SHOWN_BITS
