"""The columns of a table of samples that tell its scan lines apart, and their time."""

import contextlib
import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.columns import layouts
from bench.io.tables import selection
from bench.io.tables.selection import Names
from bench.io.tables.table import InputTable
from bench.science.grid.lines import find_lines
from bench.tracks.grid.contract import Samples

_MIXER = np.uint64(0x9E3779B97F4A7C15)
"""An odd number, by which several labels become one."""


@dataclass(frozen=True)
class LineColumns:
    """Those that the user named, or else those of usual names."""

    labels: list[str]
    time: str | None
    of_visits: set[str]
    """Those that the user named. They tell visits of a place apart, which are to be averaged."""

    @classmethod
    def of(cls, table: InputTable, line: Names, time: str | None, taken: set[str]) -> Self:
        """`taken` are the columns that mean something else."""

        def usual(pattern: str) -> list[str]:
            names = [name for name in table.matching(pattern) if name not in taken]
            return [name for name in names if table.is_scalar(name)]

        labels = [table.find(name, [], "`line`") for name in selection.split_names(line)]
        if time is not None:
            time = table.find(time, [], "`time`")
            if _times(table.subset(slice(1)), time) is None:
                raise InputError(f"{table.source}: {time} holds neither numbers nor ISO dates")
        times = [name for pattern in layouts.TIMES for name in usual(pattern)]
        return cls(
            labels or usual(layouts.LINES), time or next(iter(times), None), {*labels, time or ""}
        )

    def added_to(self, samples: Samples, rows: InputTable, table_number: int | None) -> Samples:
        """The samples of these rows with their time, and a `line` that only tells labels apart."""
        line = None if table_number is None else np.full(rows.length, table_number, np.uint64)
        for name in self.labels:
            mixed: Array = _codes(rows, name) + (np.uint64(0) if line is None else line)
            line = (mixed ^ (mixed >> np.uint64(32))) * _MIXER
        return replace(samples, line=line, time=_times(rows, self.time) if self.time else None)


def with_lines(samples: Samples) -> Samples:
    """All of a scan's samples, with its true lines in place of the labels; perhaps with none."""
    line, time = find_lines(samples.lon, samples.lat, samples.line, samples.time) or (None, None)
    return replace(samples, line=line, time=time)


def _codes(rows: InputTable, name: str) -> Array:
    if name not in rows.names or not rows.is_text(name):
        return np.ascontiguousarray(rows.scalars(name, placeholders=False), float).view(np.uint64)
    words, numbers = np.unique(rows.text(name), return_inverse=True)
    return np.array([zlib.crc32(word.encode()) for word in words.tolist()], np.uint64)[numbers]


def _times(rows: InputTable, name: str) -> Array | None:
    if name not in rows.names or not rows.is_text(name):
        return rows.scalars(name, placeholders=False)
    with contextlib.suppress(ValueError):
        dates = np.char.rstrip(rows.text(name), "Z").astype("datetime64[ms]")
        return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return None
