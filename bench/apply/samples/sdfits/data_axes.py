"""How the array in a row is laid out: which axis is the spectrum, and which the polarisation."""

import math
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bench.apply.samples.sdfits.spectral_axis import SPECTRAL_KINDS
from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.io.columns import sky_columns
from bench.io.tables import selection
from bench.io.tables.table import InputTable

_MOST_POLARISATIONS = 4
_USUAL_STOKES_AXIS = 4
_STOKES_CODES = range(-8, 5)


@dataclass(frozen=True)
class DataAxes:
    """SDFITS numbers a row's axes from 1, the fastest first, and says in CTYPEn what each is."""

    stored: tuple[int, ...]
    """The row's shape, without axes of length 1."""
    is_transposed: bool
    """Whether the polarisations vary fastest."""
    spectral_number: int
    stokes_number: int | None
    stokes: tuple[float, float] | None
    """If a row holds several polarisations, the first one's code and the step to the next."""

    @classmethod
    def of(cls, rows: InputTable, column: str) -> Self:
        """From the first of the rows."""
        first_row = rows.subset(slice(1))
        kinds = sky_columns.sdfits_axes(first_row)
        spectral = next((n for n, kind in kinds.items() if kind[:4] in SPECTRAL_KINDS), 1)
        stokes_number = next((n for n, kind in kinds.items() if kind == "STOKES"), None)
        if stokes_number is None and _USUAL_STOKES_AXIS not in kinds:
            stokes_number = _USUAL_STOKES_AXIS
        lengths = _lengths(first_row, column)
        long_axes = [number for number, length in enumerate(lengths, start=1) if length > 1]
        stored = tuple(lengths[number - 1] for number in reversed(long_axes))
        if not kinds or len(long_axes) < 2:
            is_transposed = len(stored) == 2 and stored[1] <= _MOST_POLARISATIONS < stored[0] / 2
            return cls(stored, is_transposed, spectral, stokes_number, None)

        if set(long_axes) == {spectral, stokes_number}:
            is_transposed = long_axes[0] == stokes_number
        elif len(stored) == 2 and min(stored) <= _MOST_POLARISATIONS < max(stored):
            # The keywords do not fit the array, as at FAST, but its lengths leave no doubt.
            is_transposed = stored[1] < stored[0]
        else:
            raise InputError(
                f"{rows.source}: {column} has the axes {lengths}, which its CTYPEn do not explain; "
                f"pick a spectrum, as in {argument('values', f'{column}[0]')}"
            )
        return cls(
            stored, is_transposed, spectral, stokes_number, _stokes(first_row, stokes_number)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a sample, whose last axis is the spectrum."""
        return self.stored[::-1] if self.is_transposed else self.stored

    def arranged(self, array: Array) -> Array:
        """A column that is laid out like the data, as (rows, *shape)."""
        array = array.reshape(len(array), *self.stored)
        return array.swapaxes(1, 2) if self.is_transposed else array

    def stokes_cards(self, number: int) -> dict[str, Any]:
        """The keywords of the axis of polarisations, if their codes are known."""
        if self.stokes is None:
            return {}
        code, step = self.stokes
        cards = {"CTYPE": "STOKES", "CRVAL": code, "CDELT": step, "CRPIX": 1.0}
        return {f"{key}{number}": value for key, value in cards.items()}


def _lengths(row: InputTable, column: str) -> tuple[int, ...]:
    """The fastest first: from a column TDIMn, or else from the array itself."""
    cell = np.asarray(row.raw(column)[0])
    if column in row.names:
        key = f"TDIM{row.names.index(column) + 1}"
        (((written,), _),) = selection.described(row, [key])
        lengths = tuple(map(int, re.findall(r"\d+", str(written or ""))))
        if lengths and math.prod(lengths) == cell.size:
            return lengths
    return cell.shape[::-1]


def _stokes(row: InputTable, number: int | None) -> tuple[float, float] | None:
    (value,) = selection.numbers_of(row, [f"CRVAL{number}"])
    (step,) = selection.numbers_of(row, [f"CDELT{number}"], default=np.sign(value))
    (reference,) = selection.numbers_of(row, [f"CRPIX{number}"], default=1.0)
    first = value + (1 - reference) * step
    return (float(first), float(step)) if first and first in _STOKES_CODES else None
