"""The spectral axes of SDFITS rows, and the one axis onto which they are brought."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from astropy import units

from bench.apply.samples.sdfits import doppler
from bench.apply.samples.sdfits.doppler import LIGHT_M_S, TOPOCENTRIC
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io.tables import selection
from bench.io.tables.selection import Rows
from bench.io.tables.table import InputTable

SPECTRAL_KINDS = {"FREQ": "Hz", "WAVE": "m", "AWAV": "m"}
SPECTRAL_KINDS |= dict.fromkeys(["VELO", "VRAD", "VOPT", "FELO"], "m/s")
"""With their SI units."""
_VELOCITY_KINDS = {"RADI": "VRAD", "OPTI": "VOPT"}
"""By the first four letters of VELDEF."""
_REST_KEYS = ["RESTFREQ", "RESTFRQ"]
_HZ_PER = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LARGEST_OFFSET_SHARE = 0.01
_ALGORITHMS = ("LOG", "F2W", "W2F", "F2V", "V2F", "W2V", "V2W")


class Kind(NamedTuple):
    """What an axis measures, by the names of the FITS standard."""

    ctype: str
    unit: str
    frame: str | None


@dataclass(frozen=True)
class SpectralAxis:
    """One axis, or with arrays one for each row."""

    kind: Kind
    value: Any
    """At the reference channel."""
    step: Any
    reference: Any
    """A channel, counted from 1."""
    rest_hz: float | None = None

    def cards(self, number: int) -> dict[str, Any]:
        """Its keywords, as an axis of a cube."""
        cards: dict[str, Any] = {f"CTYPE{number}": self.kind.ctype or "SPECTRAL"}
        if self.kind.unit:
            cards[f"CUNIT{number}"] = self.kind.unit
        if self.kind.frame:
            cards["SPECSYS"] = self.kind.frame
        numbers = {"CRVAL": self.value, "CDELT": self.step, "CRPIX": self.reference}
        cards |= {f"{key}{number}": float(value) for key, value in numbers.items()}
        if self.rest_hz:
            cards["RESTFRQ"] = self.rest_hz
        return cards

    def cut(self, first: int, average: int) -> "SpectralAxis":
        """The axis from a channel on, counted from 0, with so many channels averaged."""
        reference = (self.reference - first - 0.5) / average + 0.5
        return replace(self, step=self.step * average, reference=reference)

    def places_of(self, other: "SpectralAxis", pixels: Array) -> Array:
        """(rows, pixels): where another axis's pixels fall on these rows' axes, counted from 1."""
        start, step = other._linear()
        own_start, own_step = (np.reshape(each, (-1, 1)) for each in self._linear())
        along = start + step * (pixels - other.reference)
        return np.reshape(self.reference, (-1, 1)) + (along - own_start) / own_step

    def _linear(self) -> tuple[Any, Any]:
        """The value and the step of the quantity in which the channels are equally spaced."""
        quantity, _, algorithm = self.kind.ctype.partition("-")
        if algorithm == "LOG":
            return np.log(self.value), self.step / self.value
        if algorithm in ("F2W", "W2F"):
            zero = -LIGHT_M_S / si_factor(self.kind) if quantity == "VOPT" else 0.0
            return 1 / (self.value - zero), -self.step / (self.value - zero) ** 2
        return self.value, self.step


def row_axes(
    rows: InputTable,
    number: int,
    specsys: str | None,
    icrs: Callable[[InputTable], tuple[Array, Array]],
) -> Iterator[tuple[Rows, SpectralAxis]]:
    """The rows' axes, in the frame `specsys`, or else in that of VELDEF if it can be reached."""
    if not (rows.match([f"CRVAL{number}"]) or f"CRVAL{number}" in rows.keywords):
        return
    keys = [f"CTYPE{number}", f"CUNIT{number}", "SPECSYS", "VELDEF"]
    for (ctype, cunit, own_specsys, veldef), among in selection.described(rows, keys):
        part = rows.subset(among)
        convention, tracked = doppler.split_veldef(veldef)
        kind = _kind(part, number, str(ctype or "").upper(), convention, cunit)
        frame = kind.frame or doppler.frame_named(own_specsys)
        if frame is None and kind.ctype.startswith("V"):
            frame = tracked
        elif frame is None and doppler.has_vframe(part):
            frame = TOPOCENTRIC
        axis = SpectralAxis(
            kind=kind._replace(frame=frame),
            value=selection.numbers_of(part, [f"CRVAL{number}"]),
            step=_steps(part, number, kind),
            reference=selection.numbers_of(part, [f"CRPIX{number}"], default=1.0),
        )
        axis = _from_offsets(axis, part, number)
        frame = axis.kind.frame
        target = specsys or (tracked if frame == TOPOCENTRIC else None) or frame
        try:
            yield among, _in_frame(axis, target, part, tracked, icrs)
        except doppler.UnknownMotion as error:
            if specsys:
                raise InputError(f"{rows.source} cannot be put in {specsys}: {error}") from None
            warn(f"{rows.source} stays in {frame}, and is not put in {target}: {error}")
            yield among, axis


def rest_frequencies_hz(rows: InputTable) -> Array:
    """Each row's; NaN where the table gives none."""
    column = rows.match(_REST_KEYS)
    unit = rows.unit(column).lower() if column else ""
    return selection.numbers_of(rows, _REST_KEYS) * _HZ_PER.get(unit, 1.0)


def counts_from_rest(rows: InputTable, number: int) -> bool:
    """Whether the axis gives offsets from the rest frequency, as CLASS does."""
    values = selection.numbers_of(rows, [f"CRVAL{number}"])
    return bool(np.all(np.abs(values) < _LARGEST_OFFSET_SHARE * rest_frequencies_hz(rows)))


def channel_m_s(axis: SpectralAxis) -> float | None:
    """The width of a channel as a velocity; None if the axis does not say what it measures."""
    unit = SPECTRAL_KINDS.get(axis.kind.ctype[:4])
    if unit == "m/s":
        return abs(axis.step) * si_factor(axis.kind)
    return LIGHT_M_S * abs(axis.step / axis.value) if unit and axis.value else None


def si_factor(kind: Kind) -> float:
    """What turns the axis's unit into that of the SI."""
    standard = SPECTRAL_KINDS.get(kind.ctype[:4])
    try:
        return float(units.Unit(kind.unit).to(standard)) if standard else 1.0
    except ValueError:
        raise InputError(f"a {kind.ctype} axis cannot be in {kind.unit}") from None


def in_si(axis: SpectralAxis) -> SpectralAxis:
    """The same axis in Hz, m or m/s."""
    factor = si_factor(axis.kind)
    kind = axis.kind._replace(unit=SPECTRAL_KINDS.get(axis.kind.ctype[:4], axis.kind.unit))
    return replace(axis, kind=kind, value=axis.value * factor, step=axis.step * factor)


def _kind(rows: InputTable, number: int, ctype: str, convention: str, cunit: object) -> Kind:
    """SDFITS puts the frame where the FITS standard has an algorithm, as in FREQ-LSR."""
    quantity, _, suffix = ctype.partition("-")
    quantity = quantity[:4] if quantity[:4] in SPECTRAL_KINDS else quantity
    column = rows.match([f"CRVAL{number}"])
    unit = str(cunit or (rows.unit(column) if column else "") or SPECTRAL_KINDS.get(quantity, ""))
    unit = _spelled(unit)
    if suffix in _ALGORITHMS:
        return Kind(f"{quantity}-{suffix}", unit, None)
    if quantity == "VELO":
        quantity = _VELOCITY_KINDS.get(convention, quantity)
    return Kind("VOPT-F2W" if quantity == "FELO" else quantity, unit, doppler.frame_named(suffix))


def _in_frame(
    axis: SpectralAxis,
    target: str | None,
    rows: InputTable,
    tracked: str | None,
    icrs: Callable[[InputTable], tuple[Array, Array]],
) -> SpectralAxis:
    source = axis.kind.frame
    quantity = axis.kind.ctype[:4]
    if target is None or target == source:
        return axis
    if source is None or quantity not in SPECTRAL_KINDS:
        raise doppler.UnknownMotion("it does not say what its spectral axis is, or in which frame")
    ratios = doppler.frequency_ratios(rows, (source, target), tracked, lambda: icrs(rows))
    light = LIGHT_M_S / si_factor(axis.kind)
    kind = axis.kind._replace(frame=target)
    if quantity == "VELO":
        return replace(axis, kind=kind, value=axis.value - light * np.log(ratios))
    # Each of the other quantities is a frequency or a wavelength, counted from some zero.
    slope = ratios if quantity in ("FREQ", "VRAD") else 1 / ratios
    zero = {"VRAD": light, "VOPT": -light}.get(quantity, 0.0)
    value = axis.value + (slope - 1) * (axis.value - zero)
    return replace(axis, kind=kind, value=value, step=axis.step * slope)


def _steps(rows: InputTable, number: int, kind: Kind) -> Array:
    """CDELTn in the axis's unit, which its column may not have."""
    steps = selection.numbers_of(rows, [f"CDELT{number}"])
    column = rows.match([f"CDELT{number}"])
    own_unit = _spelled(rows.unit(column)) if column else ""
    if own_unit in ("", kind.unit):
        return steps
    return steps * si_factor(kind._replace(unit=own_unit)) / si_factor(kind)


def _spelled(unit: str) -> str:
    unit = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}.get(unit.lower(), unit)
    return unit.lower() if unit.upper() in ("M/S", "KM/S") else unit


def _from_offsets(axis: SpectralAxis, rows: InputTable, number: int) -> SpectralAxis:
    """CLASS counts frequencies from RESTFREQ, in the frame of a source that moves at VELO-LSR."""
    if axis.kind.ctype != "FREQ" or axis.kind.unit != "Hz" or not counts_from_rest(rows, number):
        return axis
    rests = rest_frequencies_hz(rows)
    velocities = doppler.velocities_m_s(rows, "VELO-LSR")
    if np.isnan(velocities).any():
        return replace(axis, value=axis.value + rests)
    slope = 1 - velocities / LIGHT_M_S
    kind = axis.kind._replace(frame=doppler.frame_named("LSR"))
    return replace(axis, kind=kind, value=(axis.value + rests) * slope, step=axis.step * slope)
