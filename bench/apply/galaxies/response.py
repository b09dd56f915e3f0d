"""From a catalogue's shapes to shears: the mean response, and any biases that it lists."""

import re
from typing import NamedTuple

import numpy as np

from bench.apply.galaxies import shape_terms
from bench.apply.galaxies.galaxy_columns import GalaxyColumns
from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io import layouts
from bench.io.expressions import quoted
from bench.io.table import InputTable, plain_name

_USUAL_DISTORTION_RMS = 0.4
"""Of one component, without the noise of its measurement (Mandelbaum et al. 2018)."""
_LEAST_RESPONSE = 0.02
_PLAUSIBLE_RESPONSES = (0.2, 1.2)
_LARGEST_BIAS = 0.5
_PLACEHOLDER = 99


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
                "if they are shears already, add --response none"
            )

    def shear(self, shapes: Array) -> Array:
        """The complex shapes as estimates of the shear."""
        first, second = self.factors
        centred = shapes - self.offset
        return centred.real / first + 1j * (centred.imag / second)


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
        raise InputError(f"--response takes auto, none or a positive number, not {response}")
    return number


def response_of(
    table: InputTable, columns: GalaxyColumns, weights: Array, *, are_moments: bool
) -> Response:
    """What the table's own columns say, as means under the weights.

    One galaxy's response is too noisy to divide by. Shapes that the user has multiplied or
    divided are taken to be shears.
    """
    first, second = (shape_terms.component_in(table, text) for text in (columns.g1, columns.g2))
    intrinsic_rms = _intrinsic_rms_columns(table, first.column)
    multiplicative, *additive = _bias_columns(table)
    if not (first.sign and second.sign):
        _warn_of_scaling(table, columns, [intrinsic_rms, multiplicative])
        return Response()
    used: list[str] = []

    def mean(candidates: list[str], default: float, power: int = 1) -> float:
        if not candidates:
            return default
        used.append(candidates[0])
        values = table.scalars(candidates[0])
        known = np.abs(values) < _PLACEHOLDER
        if not known.any():
            raise InputError(f"{table.source}: {candidates[0]} is empty; see --response")
        return float(np.average(values[known] ** power, weights=weights[known]))

    matrices = [quoted(name) for name in table.matching(layouts.RESPONSE_MATRIX)]
    matrices = [name for name in matrices if table.numbers(name, slice(1)).shape[1:] == (2, 2)]
    factors = np.ones(2)
    for axis, pattern in enumerate(layouts.RESPONSES):
        elements = [f"{name}[{axis}, {axis}]" for name in matrices]
        common = table.matching(layouts.COMMON_RESPONSE)
        factors[axis] = mean(table.matching(pattern) + elements + common, 1.0)
    responsivity = 1.0
    if are_moments or intrinsic_rms or _is_distortion(first.column):
        used.append("their being distortions")
        candidates = intrinsic_rms or _scatter_columns(table)
        variance = mean(candidates, _USUAL_DISTORTION_RMS**2, power=2)
        responsivity = 2 * (1 - variance)
    elif strays := _scatter_columns(table):
        warn(
            f"{table.source}: {strays[0]} suggests distortions, but is not named like "
            f"{first.column}, which was not divided by 2 (1 - {strays[0]}^2); see --response"
        )
    factors *= responsivity * (1 + mean(multiplicative, 0.0))
    # A bias that the user has subtracted is not subtracted again.
    read = _read_for_shapes(table, columns)
    biases = [0.0 if read & set(candidates) else mean(candidates, 0.0) for candidates in additive]
    if not used:
        _warn_of_unused(table, columns, layouts.DOUBTFUL_RESPONSES)
        return Response()
    if factors.min() < _LEAST_RESPONSE:
        raise InputError(
            f"{table.source}: {used[0]} gives a response of {factors.min():.2g}; see --response"
        )
    # Each column keeps its own response and bias where the user negates or swaps them.
    if shape_terms.are_swapped(first, second):
        factors = factors[::-1]
        biases.reverse()
    offset = responsivity * complex(first.sign * biases[0], second.sign * biases[1])
    return Response((factors[0], factors[1]), offset, listing(dict.fromkeys(used)))


def mean_response(parts: list[Response], weights: list[float]) -> Response:
    """That of a catalogue, from those of its chunks and their summed weights."""
    first, second = np.average([part.factors for part in parts], axis=0, weights=weights)
    offset = np.average([part.offset for part in parts], weights=weights)
    return Response((float(first), float(second)), complex(offset), parts[0].origin)


def _is_distortion(column: str) -> bool:
    """Whether its name says so."""
    return bool(re.fullmatch(layouts.DISTORTIONS, plain_name(column)))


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


def _warn_of_scaling(
    table: InputTable, columns: GalaxyColumns, calibrations: list[list[str]]
) -> None:
    """Of what scaled shapes leave out. Each calibration comes as its candidate columns."""
    _warn_of_unused(table, columns, "|".join([*layouts.RESPONSES, layouts.COMMON_RESPONSE]))
    read = _read_for_shapes(table, columns)
    unread = [names[0] for names in calibrations if names and read.isdisjoint(names)]
    if unread:
        warn(
            f"{table.source}: --g1 or --g2 scales the shapes, so they are taken to be shears, "
            f"without the calibration in {listing(unread)}; if they are, add --response none"
        )


def _warn_of_unused(table: InputTable, columns: GalaxyColumns, pattern: str) -> None:
    """Of a column whose name and values are those of a response."""
    read = _read_for_shapes(table, columns)
    least, most = _PLAUSIBLE_RESPONSES
    for name in table.matching(pattern):
        if name not in read and least < (middle := _middle(table, name)) < most:
            warn(
                f"{table.source}: {name} looks like a response, but the shapes were not divided "
                f"by it; if it is one, add --response {middle:.3g}"
            )
            return


def _middle(table: InputTable, name: str) -> float:
    """The mean; NaN for a column that has no single number in a row."""
    try:
        values = table.scalars(name)
    except InputError:
        return np.nan
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan
