"""Dropping unusable rows, and counting them aloud."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import warn

MISSING = "NaN, empty or a placeholder"
"""The commonest cause."""


class DroppedRows:
    """The rows dropped from one table, or from its chunks, by cause."""

    def __init__(self, source: str = "", noun: str = "rows") -> None:
        self._prefix = f"{source}: " if source else ""
        self._noun = noun
        self._seen = 0
        self._counts: Counter[str] = Counter()

    def keep(self, faults: Mapping[str, Array]) -> Array:
        """The rows that have none of the faults. A row counts under the first that it has."""
        any_fault = next(iter(faults.values()))
        kept = np.ones(len(any_fault), bool)
        self._seen += len(kept)
        for cause, faulty in faults.items():
            self._counts[cause] += int(np.count_nonzero(faulty & kept))
            kept &= ~faulty
        return kept

    def add(self, cause: str, count: int) -> None:
        """Count more of the rows that `keep` has seen."""
        self._counts[cause] += count

    def count(self, cause: str) -> int:
        """The rows dropped for one cause."""
        return self._counts[cause]

    @property
    def left(self) -> int:
        """The rows that have no fault."""
        return self._seen - self._counts.total()

    def causes(self) -> list[str]:
        """Those that cost a row."""
        return [cause for cause, count in self._counts.items() if count]

    def announce(self) -> None:
        """Warn once of each cause that cost a row."""
        for cause, count in self._counts.items():
            if count:
                warn(f"{self._prefix}dropped {count} of {self._seen} {self._noun} ({cause})")


def usable_rows(faults: Mapping[str, Array], source: str = "", noun: str = "rows") -> Array:
    """The rows of a whole table that have none of the faults; the others are warned of."""
    dropped = DroppedRows(source, noun)
    kept = dropped.keep(faults)
    dropped.announce()
    return kept
