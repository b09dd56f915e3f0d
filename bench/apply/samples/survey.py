"""A first pass over the samples: what their rows say of themselves, and whether they may mix."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from bench.apply.samples import spectral_axis, value_units
from bench.apply.samples.data_axes import DataAxes
from bench.apply.samples.footprint import Footprint
from bench.apply.samples.sample_tables import SampleTable, radiometer_weights
from bench.apply.samples.spectral_axis import SpectralAxis
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io import layouts, selection
from bench.io.selection import Value
from bench.io.table import InputTable, plain_name

_CREDITS = ("OBJECT", "TELESCOP", "INSTRUME", "DATE-OBS", "BMAJ")
_DESCRIBING = r"c(type|rval|unit)\d|tunit\d+|tdim\d+|rade(c)?sys|equinox|tsys|" + "|".join(
    [*layouts.STATES, *(name.lower().replace("-", "") for name in _CREDITS)]
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")
_POLARISATIONS = "polarisations"
_SAME_LINE = 1e-5
"""Rest frequencies that were rounded differently differ by less than this share."""
_WARNED_NOISE_RATIO = 3.0
TOTAL_INTENSITY = {0, 1, -1, -2, -5, -6}
"""The polarisations that are averaged: unknown, I, RR, LL, XX and YY."""


def describes_rows(table: InputTable) -> bool:
    """Whether any column can make one row mean something else than another."""
    return bool(table.matching(_DESCRIBING))


class Survey:
    """All that it keeps is independent of the order of rows and files."""

    def __init__(self, specsys: str | None, footprint: Footprint | None) -> None:
        self.footprint = footprint
        self.frames: set[str | None] = set()
        self.polarisations: set[Value] = set()
        self._specsys = specsys
        self._layouts: dict[tuple[int, ...], tuple[DataAxes, str]] = {}
        self._stokes_axes: dict[tuple[float, float] | None, str] = {}
        self._units: dict[str, str] = {}
        """For each unit, the column or else the file that gives it."""
        self._axes: list[SpectralAxis] = []
        self._rests_hz: set[float] = set()
        self._states: dict[str, set[Value]] = defaultdict(set)
        self._credits: dict[str, Counter[Value]] = defaultdict(Counter)
        self._weight_range = (np.inf, 0.0)

    def add(self, part: SampleTable, rows: InputTable) -> None:
        """Take note of some rows of a table."""
        frames = list(part.pointing.sky.frames(rows))
        self.frames.update(frame for frame, _ in frames)
        if self.footprint is not None:
            lon, lat = part.pointing.as_written(rows)
            for frame, among in frames:
                self.footprint.add(lon[among], lat[among], frame)
        axes = part.axes(rows)
        self._layouts.setdefault(axes.shape, (axes, rows.source))
        self._stokes_axes.setdefault(axes.stokes, rows.source)
        for unit in part.units(rows):
            self._units.setdefault(unit, part.unit_column or "")
        if axes.shape and axes.spectral_number:
            self._add_spectra(part, rows, axes)
        if axes.stokes is None and (column := rows.match([f"CRVAL{axes.stokes_number}"])):
            self.polarisations.update(selection.distinct(rows, column))
            self._states[column].update(self.polarisations & TOTAL_INTENSITY)
        for pattern in (*layouts.STATES, layouts.OTHER_DOPPLER_CORRECTIONS):
            for name in rows.matching(pattern):
                if name not in part.value_columns and rows.raw(name, slice(1)).size == 1:
                    self._states[name].update(selection.distinct(rows, name))
        if part.weight_column is None and rows.match(["TSYS"]):
            weights = radiometer_weights(rows)
            least, most = self._weight_range
            least = np.fmin.reduce(weights, None, initial=least)
            self._weight_range = least, np.fmax.reduce(weights, None, initial=most)
        self._add_credits(rows)

    def data_axes(self) -> DataAxes:
        """The layout that all rows share."""
        if len(self._layouts) > 1:
            sizes = [
                f"{source} has {np.prod(shape):.0f}" for shape, (_, source) in self._layouts.items()
            ]
            raise InputError(f"{' and '.join(sizes[:2])} value(s) a row{self._cure()}")
        if len(self._stokes_axes) > 1:
            sources = listing(self._stokes_axes.values(), 2)
            raise InputError(f"{sources} hold different polarisations; grid each alone")
        ((axes, _),) = self._layouts.values()
        return axes

    def unit(self) -> tuple[str, str]:
        """The unit that all rows share, and its temperature scale."""
        found = value_units.common_unit(self._units)
        if found is None:
            column = max(self._units.values())
            cure = f"; take each with --by {column}, or one with --where" if column else ""
            raise InputError(f"the values are in {' and in '.join(sorted(self._units))}{cure}")
        return found

    def common_axis(self, channels: int) -> SpectralAxis | None:
        """The median of the rows' spectral axes, which must overlap; None if they have none."""
        axes = self._comparable_axes()
        if not axes:
            return None
        values, steps, references = (
            np.concatenate([getattr(axis, name) for axis in axes])
            for name in ("value", "step", "reference")
        )
        known = np.isfinite(values + references) & (np.abs(steps) > 0)
        if not known.any():
            return None
        rows = SpectralAxis(axes[0].kind, values[known], steps[known], references[known])
        reference = float(np.median(rows.reference))
        direction = 1 if np.mean(rows.step > 0) >= 0.5 else -1
        common = SpectralAxis(
            kind=rows.kind,
            value=np.median(rows.value + (reference - rows.reference) * rows.step),
            step=direction * np.median(np.abs(rows.step)),
            reference=reference,
            rest_hz=max(sorted(self._rests_hz), default=None, key=_digits),
        )
        self._require_one_band(rows, common, channels)
        return common

    def credits(self) -> dict[str, Any]:
        """The commonest object, telescope, instrument and beam (degrees), and the first date."""
        cards: dict[str, Any] = {}
        for key, counts in self._credits.items():
            if key == "DATE-OBS":
                dates = [match[0] for date in counts if (match := _DATE.match(str(date)))]
                cards |= {key: min(dates)} if dates else {}
            elif counts:
                cards[key] = min(counts, key=lambda value: (-counts[value], str(value)))
        return cards

    def warn_of_mixing(self, where: str | None, grouped: tuple[str, ...]) -> None:
        """Name each column whose different values were averaged, and the flag that parts them."""
        varied = {name: values for name, values in self._states.items() if len(values) > 1}
        pattern = layouts.OTHER_DOPPLER_CORRECTIONS
        corrections = [name for name in varied if re.fullmatch(pattern, plain_name(name))]
        for name in corrections:
            del varied[name]
            if self._axes:
                warn(f"{name} differs between rows, but only VFRAME is applied; lines may blur")
        meanings = {name: _meaning(name) for name in varied if name not in grouped}
        if len(self.polarisations) > 1:
            # Their codes say which were averaged, while PLNUM also counts those that were dropped.
            meanings = {n: m for n, m in meanings.items() if m != _POLARISATIONS or _is_axis(n)}
        for meaning in dict.fromkeys(meanings.values()):
            name = max(name for name in meanings if meanings[name] == meaning)
            if where is None or not re.search(rf"\b{re.escape(name)}\b", where, re.IGNORECASE):
                warn(
                    f"rows of {len(varied[name])} {meaning} ({name}) were averaged; "
                    f"keep them apart with --by {name}, or choose with --where"
                )
        least, most = self._weight_range
        if (ratio := np.sqrt(most / least)) > _WARNED_NOISE_RATIO:
            warn(
                f"by TSYS and EXPOSURE the rows' noise differs {ratio:.3g}-fold, but they were "
                "weighted alike; see --weight radiometer"
            )

    def _add_spectra(self, part: SampleTable, rows: InputTable, axes: DataAxes) -> None:
        def icrs(some: InputTable) -> tuple[Array, Array]:
            return part.pointing.read(some, "icrs")

        found = spectral_axis.row_axes(rows, axes.spectral_number, self._specsys, icrs)
        self._axes += [axis for _, axis in found]
        rests = spectral_axis.rest_frequencies_hz(rows)
        self._rests_hz.update(np.unique(rests[rests > 0]).tolist())

    def _add_credits(self, rows: InputTable) -> None:
        for key in _CREDITS:
            column = rows.match([key])
            if column and key == "DATE-OBS":
                dates = rows.text(column).ravel().tolist()
                earliest = min(filter(None, dates), default="")
                self._credits[key][earliest] += 1
            elif column and key == "BMAJ" and rows.unit(column) and not rows.has_angle_unit(column):
                warn(f"{column} is in {rows.unit(column)!r}, no known angle, so only --beam counts")
            elif column is None or rows.raw(column, slice(1)).size == 1:
                for (value,), among in selection.described(rows, [key]):
                    if column and key == "BMAJ" and isinstance(value, int | float):
                        value *= rows.degrees_per_unit(column)
                    if value is not None:
                        self._credits[key][value] += rows.subset(among).length

    def _comparable_axes(self) -> list[SpectralAxis]:
        axes = self._axes
        if len({axis.kind.unit for axis in axes}) > 1:
            axes = [spectral_axis.in_si(axis) for axis in axes]
        frames = sorted({axis.kind.frame or "no stated frame" for axis in axes})
        if len(frames) > 1:
            raise InputError(f"the spectra are in {' and in '.join(frames)}; choose with --specsys")
        quantities = sorted({f"{axis.kind.ctype} in {axis.kind.unit}" for axis in axes})
        if len(quantities) > 1:
            raise InputError(
                f"the spectral axes are {' and '.join(quantities)}{self._cure('CTYPE1')}"
            )
        return axes

    def _require_one_band(self, rows: SpectralAxis, common: SpectralAxis, channels: int) -> None:
        rests = sorted(self._rests_hz)
        if rests and rests[-1] > rests[0] * (1 + _SAME_LINE):
            lines = listing((f"{rest / 1e6:.7g}" for rest in rests), 4)
            raise InputError(
                f"the spectra are of different lines, at {lines} MHz{self._cure('RESTFREQ')}"
            )
        middle = (channels + 1) / 2
        shifts = rows.places_of(common, np.array([middle])) - middle
        if np.ptp(shifts) >= channels or np.abs(shifts).max() > channels / 2:
            values = np.unique(rows.value)
            gap = np.diff(values, append=values[-1]).argmax()
            border = values[gap : gap + 2].mean()
            raise InputError(
                f"the spectra cover different bands, from {values[0]:.7g} to {values[-1]:.7g}"
                + self._cure(f'"CRVAL1 > {border:.7g}"')
            )

    def _cure(self, otherwise: str = "") -> str:
        ifs = [
            name
            for name, values in self._states.items()
            if _meaning(name) == "IFs" and len(values) > 1
        ]
        column = ifs[0] if ifs else otherwise
        return f"; take each with --by {column}, or one with --where" if column else ""


def _meaning(column: str) -> str:
    plain = plain_name(column)
    found = (meaning for pattern, meaning in layouts.STATES.items() if re.fullmatch(pattern, plain))
    return next(found, _POLARISATIONS)


def _is_axis(column: str) -> bool:
    return plain_name(column).startswith("crval")


def _digits(number: float) -> int:
    """Of two values of one constant, that with more digits is the less rounded."""
    return len(f"{number:.11e}".partition("e")[0].rstrip("0"))
