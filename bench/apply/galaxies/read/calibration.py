"""From a catalogue's shapes to shears: the mean response, and any biases that it lists."""

import re
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from bench.apply.galaxies.read import shape_terms, sheared_copies
from bench.apply.galaxies.read.columns import GalaxyColumns
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io.columns import layouts, shape_columns
from bench.io.columns.shape_columns import Owner
from bench.io.tables.expressions import quoted
from bench.io.tables.table import InputTable, plain_name
from bench.science.shear.catalogue import Galaxies

_USUAL_DISTORTION_RMS = 0.4
"""Of one component, without the noise of its measurement (Mandelbaum et al. 2018)."""
_POSSIBLE_RESPONSES = (0.02, 20)
_PLAUSIBLE_RESPONSES = (0.2, 1.2)
_LARGEST_BIAS = 0.5
_PLACEHOLDER = 99
_JUDGED_ROWS = slice(10_000)
_ANY_RESPONSE = "|".join([*layouts.RESPONSES, layouts.COMMON_RESPONSE, layouts.RESPONSE_MATRIX])
_DISTORTIONS = "their being distortions"
_SAME_SHAPE = 1e-3


class Response(NamedTuple):
    """A component's shape is on average `factor` times the shear, plus `offset`."""

    factors: tuple[float, float] = (1.0, 1.0)
    offset: complex = 0j
    origin: str = ""
    """What in the catalogue it follows from, unless the user gave it."""

    def announce(self, source: str) -> None:
        """Say what was taken from the catalogue."""
        if self.origin:
            less = ", less their mean additive bias," if self.offset else ""
            warn(
                f"{source}: the shapes{less} were divided by their mean response, "
                f"{self.factors[0]:.3g} and {self.factors[1]:.3g}, from {self.origin}; "
                "if they are shears already, add `response='none'`"
            )

    def applied_to(self, galaxies: Galaxies) -> Galaxies:
        """Their shapes as estimates of the shear, with weights that square without overflow."""
        first, second = self.factors
        centred = galaxies.ellipticity - self.offset
        shears = centred.real / first + 1j * (centred.imag / second)
        scale = first * second if galaxies.has_stated_noise else 1 / galaxies.weights.max()
        weights = galaxies.weights * scale
        return replace(galaxies, ellipticity=shears, weights=weights, response=self.factors)


def checked(response: str | float) -> float | None:
    """The number that the user gave, or None for `auto`."""
    word = str(response).strip().lower()
    if word == "auto":
        return None
    try:
        number = 1.0 if word == "none" else float(word)
    except ValueError:
        number = np.nan
    if not 0 < number < np.inf:
        raise InputError(f"`response` takes auto, none or a positive number, not {response}")
    return number


def of_copies(table: InputTable, columns: GalaxyColumns, factors: Array | None) -> Response | None:
    """The response that sheared rows have measured; None if the table's columns must give it."""
    head = table.subset(_JUDGED_ROWS)
    first, second = (shape_terms.component_in(head, text) for text in (columns.g1, columns.g2))
    if factors is None and (table.matching(_ANY_RESPONSE) or not (first.sign and second.sign)):
        return None
    if factors is None:
        raise InputError(
            f"{table.source} is a metadetection catalogue, but lacks some of the sheared copies "
            "that measure its response; give that, as in `response=0.8`, or `response='none'`"
        )
    return _checked_factors(
        table, factors * [first.sign or 1, second.sign or 1], 0j, ["the sheared copies"]
    )


def response_of(table: InputTable, columns: GalaxyColumns, weights: Array) -> Response:
    """What the table's own columns say, as means under the weights.

    One galaxy's response is too noisy to divide by. Shapes that the user has multiplied or
    divided are taken to be shears.
    """
    first, second = (shape_terms.component_in(table, text) for text in (columns.g1, columns.g2))
    intrinsic_rms = _intrinsic_rms_columns(table, first.column)
    multiplicative, *additive = _bias_columns(table)
    if not (first.sign and second.sign):
        _require_scaled_by(
            table, columns, [table.matching(_ANY_RESPONSE), intrinsic_rms, multiplicative]
        )
        return Response()
    used: list[str] = []

    def mean(candidates: list[str], default: float, power: int = 1) -> float:
        if not candidates:
            return default
        used.append(candidates[0])
        values = table.scalars(candidates[0])
        known = np.abs(values) < _PLACEHOLDER
        if not known.any():
            raise InputError(f"{table.source}: {candidates[0]} is empty; see `response`")
        return float(np.average(values[known] ** power, weights=weights[known]))

    matrices = [quoted(name) for name in table.matching(layouts.RESPONSE_MATRIX)]
    matrices = [name for name in matrices if table.numbers(name, slice(1)).shape[1:] == (2, 2)]
    factors = np.ones(2)
    components = (second, first) if shape_terms.are_swapped(first, second) else (first, second)
    for axis, (pattern, own) in enumerate(zip(layouts.RESPONSES, components, strict=True)):
        elements = [f"{name}[{axis}, {axis}]" for name in matrices]
        common = table.matching(layouts.COMMON_RESPONSE)
        element = f"[{own.element}]" if first.column == second.column else ""
        copies = sheared_copies.response_expressions(table, own.column, element, axis)
        factors[axis] = mean(table.matching(pattern) + elements + common + copies, 1.0)
    responsivity = 1.0
    if intrinsic_rms or _is_distortion(table, first.column):
        used.append(_DISTORTIONS)
        candidates = intrinsic_rms or _scatter_columns(table)
        variance = mean(candidates, _USUAL_DISTORTION_RMS**2, power=2)
        responsivity = 2 * (1 - variance)
    elif strays := _scatter_columns(table):
        factor = 2 * (1 - mean(strays, 0.0, power=2))
        _refuse(
            table, f"{strays[0]} suggests distortions, but is not named like {first.column}", factor
        )
    factors *= responsivity * (1 + mean(multiplicative, 0.0))
    # A bias that the user has subtracted is not subtracted again.
    read = _read_for_shapes(table, columns)
    biases = [0.0 if read & set(candidates) else mean(candidates, 0.0) for candidates in additive]
    if not used:
        _require_no_response(table, columns)
        return Response()
    if used != [_DISTORTIONS] and not _is_for(table, first.column, used):
        _refuse(table, f"{used[0]} may not be meant for {first.column}", factors.mean())
    # Each column keeps its own response and bias where the user negates or swaps them.
    if shape_terms.are_swapped(first, second):
        factors = factors[::-1]
        biases.reverse()
    offset = responsivity * complex(first.sign * biases[0], second.sign * biases[1])
    return _checked_factors(table, factors, offset, used)


def mean_response(parts: list[Response], weights: list[float]) -> Response:
    """That of a catalogue, from those of its chunks and their summed weights."""
    first, second = np.average([part.factors for part in parts], axis=0, weights=weights)
    offset = np.average([part.offset for part in parts], weights=weights)
    return Response((float(first), float(second)), complex(offset), parts[0].origin)


def _checked_factors(
    table: InputTable, factors: Array, offset: complex, used: list[str]
) -> Response:
    least, most = _POSSIBLE_RESPONSES
    if not least < factors.min() <= factors.max() < most:
        raise InputError(
            f"{table.source}: the response from {used[0]} is {factors[0]:.2g} and "
            f"{factors[1]:.2g}, which cannot be; give it, as in `response=0.8`, "
            "or `response='none'`"
        )
    return Response((factors[0], factors[1]), offset, listing(dict.fromkeys(used)))


def _refuse(table: InputTable, cause: str, factor: float) -> NoReturn:
    raise InputError(
        f"{table.source}: {cause}. To divide the shapes by its mean, "
        f"add `response={factor:.3g}`; "
        "if they are shears already, `response='none'`"
    )


def _is_distortion(table: InputTable, column: str) -> bool:
    """Whether its name says so, or it is (xx - yy) / (xx + yy) of the table's second moments."""
    if re.fullmatch(layouts.DISTORTIONS, plain_name(column)):
        return True
    head = table.subset(_JUDGED_ROWS)
    if not head.has(column) or head.numbers(column).ndim > 1:
        return False
    for names in shape_columns.second_moments(head):
        xx, yy, _ = (quoted(name) for name in names)
        gaps = np.abs(head.scalars(column) - head.scalars(f"({xx} - {yy}) / ({xx} + {yy})"))
        if np.mean(gaps < _SAME_SHAPE) > 0.5:
            return True
    return False


def _is_for(table: InputTable, column: str, calibrations: list[str]) -> bool:
    """Whether these columns calibrate this shape, and not another from which it was made."""
    pairs = [pair for pair in shape_columns.pairs_in(table) if pair.owner is Owner.SOURCE]
    columns = {
        pair: [*table.columns_in(pair.first), *table.columns_in(pair.second)] for pair in pairs
    }
    own = next((pair for pair in pairs if column in columns[pair]), None)
    if own is None:
        return not (pairs or re.fullmatch(layouts.CALIBRATED_SHAPES, plain_name(column)))
    if re.fullmatch(layouts.CALIBRATED_SHAPES, plain_name(own.before + own.after)):
        return False
    family = plain_name(own.before)
    if len(pairs) == 1 or (family and any(plain_name(c).startswith(family) for c in calibrations)):
        return True
    for pattern in layouts.UNCALIBRATED_SHAPES:
        if raw := [p for p in pairs if re.fullmatch(pattern, plain_name(columns[p][0]))]:
            return own in raw
    return False


def _scatter_columns(table: InputTable) -> list[str]:
    """Those with any shape's intrinsic scatter, such as `rms_e`; an `rmse` is a fit's error."""
    candidates = table.matching(layouts.INTRINSIC_RMS)
    return [name for name in candidates if not name.endswith(("rmse", "Rmse", "RMSE"))]


def _intrinsic_rms_columns(table: InputTable, shape: str) -> list[str]:
    """Those that belong to this shape, as `i_rms_e` does to `i_e1`, and make it a distortion."""
    named = re.fullmatch(r"(?P<before>.*)e[12]?", plain_name(shape))
    if named is None:
        return []
    candidates = _scatter_columns(table)
    return [name for name in candidates if plain_name(name).startswith(named["before"])]


def _bias_columns(table: InputTable) -> list[list[str]]:
    """The candidates for m, c1 and c2."""
    patterns = (layouts.MULTIPLICATIVE_BIAS, *layouts.ADDITIVE_BIASES)
    found = [table.matching(pattern) for pattern in patterns]
    m, *_ = short = [table.matching(name) for name in layouts.SHORT_BIASES]
    if any(found) or not m or not table.matching("c1|c2|psfe1"):
        return found
    return short if np.abs(_middle(table, m[0])) < _LARGEST_BIAS else found


def _read_for_shapes(table: InputTable, columns: GalaxyColumns) -> set[str]:
    """The columns that the expressions for g1 and g2 use."""
    return {name for text in (columns.g1, columns.g2) for name in table.columns_in(text)}


def _require_scaled_by(
    table: InputTable, columns: GalaxyColumns, calibrations: list[list[str]]
) -> None:
    """Refuse scaled shapes that leave a calibration out. Each comes as its candidate columns."""
    read = _read_for_shapes(table, columns)
    if unread := [names[0] for names in calibrations if names and read.isdisjoint(names)]:
        raise InputError(
            f"{table.source}: `g1` or `g2` scales the shapes, but not by {listing(unread)}. If "
            "that makes shears of them, add `response='none'`"
        )


def _require_no_response(table: InputTable, columns: GalaxyColumns) -> None:
    """Refuse a column whose name and values may be those of a response."""
    read = _read_for_shapes(table, columns)
    least, most = _PLAUSIBLE_RESPONSES
    for name in table.matching(layouts.DOUBTFUL_RESPONSES):
        if name not in read and least < (middle := _middle(table, name)) < most:
            _refuse(table, f"{name} looks like a response", middle)


def _middle(table: InputTable, name: str) -> float:
    """The mean; NaN for a column that has no single number in a row."""
    try:
        values = table.scalars(name)
    except InputError:
        return np.nan
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan
