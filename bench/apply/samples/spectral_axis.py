"""The spectral axis of a table of spectra, as SDFITS describes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.io.sky_columns import keyword
from bench.io.table import InputTable

# SDFITS puts the rest frame where the WCS standard expects an algorithm: FREQ-LSR.
_FRAMES = {
    "OBS": "TOPOCENT",
    "TOP": "TOPOCENT",
    "LSR": "LSRK",
    "LSD": "LSRD",
    "HEL": "HELIOCEN",
    "BAR": "BARYCENT",
    "GEO": "GEOCENTR",
    "GAL": "GALACTOC",
    "CMB": "CMBDIPOL",
}
_VELOCITY_KINDS = {"RADI": "VRAD", "OPTI": "VOPT"}
"""By the first four letters of VELDEF."""
_UNITS = {"FREQ": "Hz", "VELO": "m/s", "VRAD": "m/s", "VOPT": "m/s", "FELO": "m/s", "WAVE": "m"}


@dataclass(frozen=True)
class SpectralAxis:
    """That of a table's first row."""

    value: float
    """At the reference channel."""
    step: float
    reference: float
    """A channel, counted from 1."""
    kind: str
    unit: str
    frame: str | None
    rest_hz: float | None

    @classmethod
    def of(cls, table: InputTable) -> "SpectralAxis | None":
        """The axis that the table describes; None if it describes none."""
        values, steps, references = _numbers(table, slice(1))
        value = float(values[0])
        step = float(steps[0])
        reference = float(references[0])
        if not (np.isfinite(value + reference) and abs(step) > 0):
            return None
        sdfits_type = str(keyword(table, "CTYPE1") or "").upper()
        sdfits_kind, _, sdfits_frame = sdfits_type.partition("-")
        rest_hz = keyword(table, "RESTFREQ") or keyword(table, "RESTFRQ")
        return cls(
            value=value,
            step=step,
            reference=reference,
            kind=_wcs_kind(table, sdfits_kind),
            unit=_unit(table, sdfits_kind),
            frame=keyword(table, "SPECSYS") or _FRAMES.get(sdfits_frame[:3]),
            rest_hz=float(rest_hz) if rest_hz else None,
        )

    def cards(self) -> dict[str, Any]:
        """Its keywords, as the third axis of a cube."""
        cards: dict[str, Any] = {"CTYPE3": self.kind or "SPECTRAL"}
        if self.unit:
            cards["CUNIT3"] = self.unit
        if self.frame:
            cards["SPECSYS"] = self.frame
        cards.update(CRVAL3=self.value, CDELT3=self.step, CRPIX3=self.reference)
        if self.rest_hz is not None and self.rest_hz > 0:
            cards["RESTFRQ"] = self.rest_hz
        return cards

    def largest_shift(self, table: InputTable, rows: slice, channels: int) -> float:
        """By how many channels these rows' axes depart from this one, at either end."""
        values, steps, references = _numbers(table, rows)
        ends = np.array([[1], [channels]])
        at_ends = values + (ends - references) * steps
        gaps = at_ends - self.value - (ends - self.reference) * self.step
        shifts = np.abs(gaps / self.step)
        # Unlike max, fmax passes over the rows whose axis is NaN.
        return float(np.fmax.reduce(shifts, axis=None, initial=0))


def _wcs_kind(table: InputTable, sdfits_kind: str) -> str:
    """The WCS standard's name for the quantity along the axis."""
    if sdfits_kind == "VELO":
        convention = str(keyword(table, "VELDEF") or "")
        return _VELOCITY_KINDS.get(convention[:4].upper(), sdfits_kind)
    if sdfits_kind == "FELO":
        return "VOPT-F2W"
    return sdfits_kind


def _unit(table: InputTable, sdfits_kind: str) -> str:
    column = table.match(["CRVAL1"])
    column_unit = table.unit(column) if column else ""
    return str(keyword(table, "CUNIT1") or column_unit or _UNITS.get(sdfits_kind, ""))


def _numbers(table: InputTable, rows: slice) -> tuple[Array, Array, Array]:
    """The rows' reference values, steps and reference channels."""
    values = _column_or_keyword(table, rows, "CRVAL1", default=np.nan)
    steps = _column_or_keyword(table, rows, "CDELT1", default=np.nan)
    references = _column_or_keyword(table, rows, "CRPIX1", default=1.0)
    return values, steps, references


def _column_or_keyword(table: InputTable, rows: slice, key: str, default: float) -> Array:
    if column := table.match([key]):
        return table.scalars(column, rows, placeholders=False)
    return np.array([table.keywords.get(key, default)], float)
