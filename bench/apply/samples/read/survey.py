"""A first pass over the samples: what their rows say of themselves, and whether they may mix."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.apply.samples.footprint import Footprint
from bench.apply.samples.read import value_units
from bench.apply.samples.read.states import States
from bench.apply.samples.read.tables import SampleTable, radiometer_weights
from bench.apply.samples.sdfits import doppler, spectral_axis
from bench.apply.samples.sdfits.data_axes import DataAxes
from bench.apply.samples.sdfits.spectral_axis import SpectralAxis
from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import InputError, listing, warn
from bench.io.columns import layouts
from bench.io.tables import selection
from bench.io.tables.selection import Value
from bench.io.tables.table import InputTable, plain_name

_CREDITS = ("OBJECT", "TELESCOP", "INSTRUME", "DATE-OBS", "BMAJ")
_DESCRIBING = r"c(type|rval|unit)\d|tunit\d+|tdim\d+|rade(c)?sys|equinox|tsys|tempscal|" + "|".join(
    [layouts.STATES, layouts.OTHER_DOPPLER_CORRECTIONS, *map(plain_name, _CREDITS)]
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")
_SAME_LINE = 1e-5
"""Rest frequencies that were rounded differently differ by less than this share."""
_LEAST_WEIGHT_RATIO = 1.2
"""Weights that differ by less would lower the noise by under half a percent."""
_MOST_UNWEIGHTED_SHARE = 0.1


class Unmixable(InputError):
    """The rows cannot make one cube. One of `partings`, given to `by`, may set that right."""

    def __init__(self, cause: str, partings: Sequence[str] = ()) -> None:
        super().__init__(cause)
        self.partings = partings


def describes_rows(table: InputTable) -> bool:
    """Whether any column can make one row mean something else than another."""
    return bool(table.matching(_DESCRIBING))


class Survey:
    """All that it keeps is independent of the order of rows and files."""

    def __init__(self, specsys: str | None, footprint: Footprint | None) -> None:
        self.footprint = footprint
        self.frames: set[str | None] = set()
        self.states = States()
        self._specsys = specsys
        self._layouts: dict[tuple[int, ...], tuple[DataAxes, str]] = {}
        self._stokes_axes: dict[tuple[float, float] | None, str] = {}
        self._units: dict[str, str] = {}
        """For each unit, the column or else the file that gives it."""
        self._axes: list[SpectralAxis] = []
        self._rests_hz: set[float] = set()
        self._corrections: dict[str, list[float]] = defaultdict(list)
        """The extremes of each column of velocities that cannot be applied."""
        self._credits: dict[str, Counter[Value]] = defaultdict(Counter)
        self._weight_range = (np.inf, 0.0)
        self._rows = 0
        self._weighable_rows = 0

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
        stokes_column = None if axes.stokes else rows.match([f"CRVAL{axes.stokes_number}"])
        self.states.add(rows, part.value_columns, stokes_column)
        self._rows += rows.length
        if part.may_weigh:
            weights = radiometer_weights(rows)
            least, most = self._weight_range
            least = np.fmin.reduce(weights, None, initial=least)
            self._weight_range = least, np.fmax.reduce(weights, None, initial=most)
            self._weighable_rows += np.isfinite(weights).reshape(rows.length, -1).any(axis=1).sum()
        self._add_credits(rows)

    def data_axes(self) -> DataAxes:
        """The layout that all rows share."""
        if len(self._layouts) > 1:
            sizes = [
                f"{source} has {np.prod(shape):.0f}" for shape, (_, source) in self._layouts.items()
            ]
            raise self._unmixable(f"{' and '.join(sizes[:2])} value(s) a row")
        if len(self._stokes_axes) > 1:
            sources = listing(self._stokes_axes.values(), 2)
            raise Unmixable(f"{sources} hold different polarisations")
        ((axes, _),) = self._layouts.values()
        return axes

    def unit(self) -> tuple[str, str]:
        """The unit that all rows share, and its temperature scale."""
        found = value_units.common_unit(self._units)
        if found is None:
            cause = f"the values are in {' and in '.join(sorted(self._units))}"
            raise Unmixable(cause, [max(self._units.values()), "TEMPSCAL"])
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

    def calls_for_weights(self) -> bool:
        """Whether TSYS and EXPOSURE say that some rows are noisier than others."""
        least, most = self._weight_range
        if most <= _LEAST_WEIGHT_RATIO * least:
            return False
        if (lacking := self._rows - self._weighable_rows) > _MOST_UNWEIGHTED_SHARE * self._rows:
            raise InputError(
                f"by TSYS and EXPOSURE the rows differ in noise, but {lacking} have no such "
                "weight. Weigh all alike with `weight='none'`, or choose some with `where`"
            )
        return True

    def require_one_rest_frame(self, common: SpectralAxis | None) -> None:
        """Refuse rows that a column of velocities shifts against each other by over a channel."""
        channel_m_s = spectral_axis.channel_m_s(common) if common else None
        for name, extremes in self._corrections.items():
            if not extremes:
                continue
            spread_m_s = np.ptp(extremes)
            cause = f"{name} differs between rows by {spread_m_s / 1e3:.3g} km/s"
            if channel_m_s is None and common and spread_m_s:
                warn(f"{cause}, and is not applied: the channels are as they were observed")
            elif channel_m_s and spread_m_s > channel_m_s:
                doubt(
                    "mixing",
                    f"{cause}, which is more than a channel, and its sign depends on the "
                    f"telescope. Shift the spectra to one frame, or grid each with "
                    f"{argument('by', name)}",
                )

    def _add_spectra(self, part: SampleTable, rows: InputTable, axes: DataAxes) -> None:
        def icrs(some: InputTable) -> tuple[Array, Array]:
            return part.pointing.read(some, "icrs")

        found = spectral_axis.row_axes(rows, axes.spectral_number, self._specsys, icrs)
        own = [axis for _, axis in found]
        self._axes += own
        for name in rows.matching(layouts.OTHER_DOPPLER_CORRECTIONS):
            if not (
                plain_name(name) == "velolsr"
                and spectral_axis.counts_from_rest(rows, axes.spectral_number)
            ):
                velocities = doppler.correction_m_s(rows, name)
                self._corrections[name] += (
                    [velocities.min(), velocities.max()] if len(velocities) else []
                )
        is_as_observed = any(axis.kind.frame == doppler.TOPOCENTRIC for axis in own)
        if is_as_observed and not self._specsys:
            velocities = doppler.velocities_m_s(rows, "VFRAME")
            self._corrections["VFRAME"] += np.unique(velocities[np.isfinite(velocities)]).tolist()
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
                warn(f"{column} is in {rows.unit(column)!r}, no known angle; give `beam_deg`")
            elif column is None or rows.is_scalar(column):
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
            raise InputError(f"the spectra are in {' and in '.join(frames)}; choose with `specsys`")
        quantities = sorted({f"{axis.kind.ctype} in {axis.kind.unit}" for axis in axes})
        if len(quantities) > 1:
            raise self._unmixable(f"the spectral axes are {' and '.join(quantities)}", "CTYPE1")
        return axes

    def _require_one_band(self, rows: SpectralAxis, common: SpectralAxis, channels: int) -> None:
        rests = sorted(self._rests_hz)
        if rests and rests[-1] > rests[0] * (1 + _SAME_LINE):
            lines = listing((f"{rest / 1e6:.7g}" for rest in rests), 4)
            raise self._unmixable(f"the spectra are of different lines, at {lines} MHz", "RESTFREQ")
        middle = (channels + 1) / 2
        shifts = rows.places_of(common, np.array([middle])) - middle
        if np.ptp(shifts) >= channels or np.abs(shifts).max() > channels / 2:
            values = np.unique(rows.value)
            gap = np.diff(values, append=values[-1]).argmax()
            border = values[gap : gap + 2].mean()
            cause = f"the spectra cover different bands, from {values[0]:.7g} to {values[-1]:.7g}"
            raise self._unmixable(cause, f"CRVAL1 > {border:.7g}", "CRVAL1")

    def _unmixable(self, cause: str, *partings: str) -> Unmixable:
        return Unmixable(cause, [*self.states.varied(layouts.IFS), *partings])


def _digits(number: float) -> int:
    """Of two values of one constant, that with more digits is the less rounded."""
    return len(f"{number:.11e}".partition("e")[0].rstrip("0"))
