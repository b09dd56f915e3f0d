"""The spectral axis of a table of spectra, as SDFITS describes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.io.sky_columns import keyword
from bench.io.table import InputTable

_KEYS = ("CRVAL1", "CDELT1", "CRPIX1")
# SDFITS puts the rest frame where the WCS standard expects an algorithm: FREQ-LSR.
_FRAMES = {"OBS": "TOPOCENT", "TOP": "TOPOCENT", "LSR": "LSRK", "LSD": "LSRD", "HEL": "HELIOCEN"}
_FRAMES |= {"BAR": "BARYCENT", "GEO": "GEOCENTR", "GAL": "GALACTOC", "CMB": "CMBDIPOL"}
_UNITS = {"FREQ": "Hz", "VELO": "m/s", "VRAD": "m/s", "VOPT": "m/s", "FELO": "m/s", "WAVE": "m"}


@dataclass(frozen=True)
class SpectralAxis:
    """That of a table's first row."""

    value: float
    step: float
    reference: float
    kind: str
    unit: str
    frame: str | None
    rest_hz: float | None

    @classmethod
    def of(cls, table: InputTable) -> "SpectralAxis | None":
        value, step, reference = (float(numbers[0]) for numbers in _numbers(table, slice(1)))
        if not (np.isfinite(value + reference) and abs(step) > 0):
            return None
        kind, _, frame = str(keyword(table, "CTYPE1") or "").upper().partition("-")
        column = table.match(["CRVAL1"])
        unit = keyword(table, "CUNIT1") or (column and table.unit(column)) or _UNITS.get(kind, "")
        convention = str(keyword(table, "VELDEF") or "")[:4].upper()
        if kind == "VELO":
            kind = {"RADI": "VRAD", "OPTI": "VOPT"}.get(convention, kind)
        kind = "VOPT-F2W" if kind == "FELO" else kind
        rest = keyword(table, "RESTFREQ") or keyword(table, "RESTFRQ")
        system = keyword(table, "SPECSYS") or _FRAMES.get(frame[:3])
        return cls(value, step, reference, kind, str(unit), system, rest and float(rest))

    def cards(self) -> dict[str, Any]:
        """Its keywords, as the third axis of a cube."""
        cards = {"CTYPE3": self.kind or "SPECTRAL", "CUNIT3": self.unit, "SPECSYS": self.frame}
        numbers = {"CRVAL3": self.value, "CDELT3": self.step, "CRPIX3": self.reference}
        rest = {"RESTFRQ": self.rest_hz} if (self.rest_hz or 0) > 0 else {}
        return {key: text for key, text in cards.items() if text} | numbers | rest

    def largest_shift(self, table: InputTable, rows: slice, channels: int) -> float:
        """By how many channels these rows' axes depart from this one, at either end."""
        value, step, reference = _numbers(table, rows)
        ends = np.array([[1], [channels]])
        gaps = value + (ends - reference) * step - self.value - (ends - self.reference) * self.step
        return float(np.fmax.reduce(np.abs(gaps / self.step), axis=None, initial=0))


def _numbers(table: InputTable, rows: slice) -> list[Array]:
    """Each of the axis's numbers, from its column or else from the header."""
    defaults = (np.nan, np.nan, 1.0)
    return [
        table.scalars(column, rows, placeholders=False)
        if (column := table.match([key]))
        else np.array([table.keywords.get(key, default)], float)
        for key, default in zip(_KEYS, defaults, strict=True)
    ]
