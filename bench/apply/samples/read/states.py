"""What sets samples at one place apart: polarisation, tuning, the phase of a calibration."""

import re

import numpy as np

from bench.core.arguments import argument
from bench.core.arrays import Array
from bench.core.consent import doubt
from bench.core.errors import listing
from bench.core.statistics import robust_sigma
from bench.io.columns import layouts
from bench.io.tables import selection
from bench.io.tables.expressions import quoted
from bench.io.tables.selection import Value
from bench.io.tables.table import InputTable, plain_name

_TOTAL_INTENSITY = {0, 1, -1, -2, -5, -6}
"""The polarisations that are averaged: unknown, I, RR, LL, XX and YY."""
_APPLIED = r"c(rval|delt|rpix|type|unit)\d|t(unit|dim)\d+|rade(c)?sys|equinox|veldef|specsys|vframe"
"""The columns whose differences have been allowed for by now."""
_JUDGED_ROWS = 20_000
_JUDGED_CHANNELS = 256
_FEWEST_PAIRS = 15
_MOST_LABELS = 32
_CLEAR_RATIO = 5.0
_BLANK_SIGMAS = 8.0
_SAME_TUNING = 1e-6


class States:
    """The values that the rows have in each column that changes what a sample means."""

    def __init__(self) -> None:
        self._values: dict[str, set[Value]] = {}
        self._coded: set[str] = set()
        """The columns that hold the codes of a Stokes axis."""

    def add(self, rows: InputTable, values: list[str], stokes_column: str | None) -> None:
        """Take note of some rows, whose columns `values` are measurements."""
        names = [name for name in rows.matching(layouts.STATES) if name not in values]
        if stokes_column:
            names.append(stokes_column)
            self._coded.add(stokes_column)
        for name in names:
            is_scalar = np.size(rows.raw(name, slice(1))[0]) == 1
            if is_scalar or (_is(name, layouts.TUNINGS) and rows.raw(name, slice(1)).ndim == 2):
                column = name if is_scalar else f"`{name}`[0]"
                self._values.setdefault(column, set()).update(selection.distinct(rows, column))

    def varied(self, pattern: str) -> list[str]:
        """Those of such a name in which the rows differ."""
        return [n for n, values in self._values.items() if len(values) > 1 and _is(n, pattern)]

    def unwanted(self) -> dict[str, tuple[str, set[Value]]]:
        """For each cause of dropping rows, a column and their values in it. Others must remain."""
        found = {}
        for name, values in self._values.items():
            cause, others = self._others(name)
            if others and others != values - {None}:
                found[f"{cause}; {argument('by', name)} grids each"] = name, others
        return found

    def require_alike(self, *, has_axis: bool) -> None:
        """Refuse rows that, for all that is known, measure different things."""
        is_coded = any(len(self._values[name]) > 1 for name in self._coded)
        for name, values in self._values.items():
            left = values - {None}
            left = left - self._others(name)[1] or left
            if len(left) < 2:
                continue
            if self._holds_polarisations(name):
                are_alike = {self._code(name, value) for value in left} <= _TOTAL_INTENSITY
                are_alike |= left == {0, 1} and not _is(name, "stokes")
            elif _is(name, layouts.POLARISATION_INDICES):
                # Two are a feed's two hands. More include cross hands, which only codes name.
                are_alike = is_coded or len(left) == 2
            else:
                is_tuning = _is(name, f"{layouts.IFS}|{layouts.TUNINGS}")
                are_alike = has_axis or not is_tuning or _are_close(left)
            if not are_alike:
                _doubt_mixing(name, f"is {listing(sorted(map(str, left)), 4)}")

    def _holds_polarisations(self, name: str) -> bool:
        return name in self._coded or _is(name, layouts.POLARISATIONS)

    def _others(self, name: str) -> tuple[str, set[Value]]:
        """The values in a column whose rows are no measure of the sky's total intensity."""
        values = self._values[name]
        if self._holds_polarisations(name):
            codes = {value: self._code(name, value) for value in values}
            others = {v for v, code in codes.items() if code and code not in _TOTAL_INTENSITY}
            return "cross hands or polarised intensities", others
        for phase in layouts.PHASES:
            if _is(name, phase.pattern):
                return phase.cause, {v for v in values if str(v).upper() in phase.others}
        return "", set()

    def _code(self, name: str, value: Value) -> int | None:
        """That of the FITS standard; None if the value may be an index, or is not known."""
        values = self._values[name]
        if isinstance(value, str):
            label = value.upper().removeprefix("STOKES").strip(" _")
            is_vertical = label == "V" and not values.isdisjoint("Hh")
            return layouts.POLARISATION_CODES.get("VV" if is_vertical else label)
        are_codes = all(isinstance(each, int) and each < 0 for each in values)
        are_codes |= name in self._coded or (_is(name, "stokes") and 0 not in values)
        return value if are_codes and isinstance(value, int) else None


def require_no_hidden_state(rows: InputTable, places: Array, values: Array, used: set[str]) -> None:
    """Refuse a column of any other name by which rows at one place differ more than places do."""
    order = np.argsort(places[:_JUDGED_ROWS], kind="stable")
    is_same_place = np.diff(places[order]) == 0
    if is_same_place.sum() < _FEWEST_PAIRS:
        return
    spectra = values.reshape(len(values), -1)
    spectra = spectra[order, :: spectra.shape[1] // _JUDGED_CHANNELS + 1]
    known = used.union(rows.matching(f"{layouts.STATES}|{layouts.REPEATS}|{_APPLIED}"))
    for name in rows.names:
        if name in known or np.size(rows.raw(name, slice(1))[0]) > 1:
            continue
        _, labels = np.unique(rows.text(name, slice(_JUDGED_ROWS)).ravel(), return_inverse=True)
        labels = labels[order]
        across = np.flatnonzero(is_same_place & (np.diff(labels) != 0))
        if labels.max() >= _MOST_LABELS or len(across) < _FEWEST_PAIRS:
            continue
        by_label = np.argsort(labels, kind="stable")
        within = _steps(spectra[by_label[:-1]], spectra[by_label[1:]])
        for label in range(labels.max() + 1):
            own = across[(labels[across] == label) | (labels[across + 1] == label)]
            if len(own) >= _FEWEST_PAIRS and (
                _steps(spectra[own], spectra[own + 1]) > _CLEAR_RATIO * within
            ):
                _doubt_mixing(name, "differs, and their values with it")


def require_no_blank_rows(values: Array, column: str) -> None:
    """Refuse rows of exact zeros that lie far outside the scatter of all the others."""
    spectra = values.reshape(len(values), -1)[:_JUDGED_ROWS]
    spectra = spectra[:, :: spectra.shape[1] // _JUDGED_CHANNELS + 1]
    is_blank = (spectra == 0).all(axis=1)
    others = spectra[~is_blank & is_blank.any()]
    others = others[np.isfinite(others)]
    if len(others) < _FEWEST_PAIRS:
        return
    if 0 < _BLANK_SIGMAS * robust_sigma(others, positive=False) < abs(np.median(others)):
        cell = quoted(column) + "[0]" * (values.size > len(values))
        doubt(
            "cuts",
            f"some rows of {column} are exactly 0, far from all the others, as blanks would be. "
            f"Leave them out with {argument('where', f'{cell} != 0')}",
        )


def _are_close(tunings: set[Value]) -> bool:
    numbers = [each for each in tunings if isinstance(each, float)]
    return len(numbers) == len(tunings) and np.allclose(numbers, numbers[0], _SAME_TUNING, 0)


def _steps(first: Array, second: Array) -> float:
    """The typical distance between two rows."""
    return float(np.median(np.sqrt(np.nansum((first - second) ** 2, axis=1))))


def _doubt_mixing(name: str, how: str) -> None:
    doubt(
        "mixing",
        f"rows would be averaged though their {name} {how}. Keep them apart with "
        f"{argument('by', name)}, or choose some with `where`",
    )


def _is(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, plain_name(name.removesuffix("[0]"))))
