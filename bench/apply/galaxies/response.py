"""From a catalogue's shapes to shears: the mean response, and any biases that it lists."""

import re
from typing import NamedTuple

import numpy as np

from bench.apply.galaxies.galaxy_columns import GalaxyColumns
from bench.core.arrays import Array
from bench.core.errors import InputError, warn
from bench.io import layouts
from bench.io.expressions import quoted
from bench.io.table import InputTable, plain_name

_USUAL_DISTORTION_RMS = 0.4
"""Of one component, without the noise of its measurement (Mandelbaum et al. 2018)."""
_LEAST_RESPONSE = 0.02


class Response(NamedTuple):
    """A component's shape is on average `factor` times the shear, plus `offset`."""

    factors: tuple[float, float] = (1.0, 1.0)
    offset: complex = 0j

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

    One galaxy's response is too noisy to divide by. Shapes that the user has done arithmetic on,
    beyond picking or negating them, are taken to be shears.
    """
    if any(re.search(r"[*/]", text) for text in (columns.g1, columns.g2)):
        return Response()
    used: list[str] = []

    def mean(candidates: list[str], default: float, power: int = 1) -> float:
        if not candidates:
            return default
        used.append(candidates[0])
        values = table.scalars(candidates[0])
        known = np.isfinite(values)
        if not known.any():
            raise InputError(f"{table.source}: {candidates[0]} is empty; see --response")
        return float(np.average(values[known] ** power, weights=weights[known]))

    matrices = [quoted(name) for name in table.matching(layouts.RESPONSE_MATRIX)]
    matrices = [name for name in matrices if table.numbers(name, slice(1)).shape[1:] == (2, 2)]
    factors = np.ones(2)
    for axis, pattern in enumerate(layouts.RESPONSES):
        elements = [f"{name}[{axis}, {axis}]" for name in matrices]
        factors[axis] = mean(table.matching(pattern) + elements, 1.0)
    responsivity = 1.0
    if are_moments or re.fullmatch(layouts.DISTORTIONS, plain_name(columns.g1)):
        used.append("their being distortions")
        variance = mean(table.matching(layouts.INTRINSIC_RMS), _USUAL_DISTORTION_RMS**2, power=2)
        responsivity = 2 * (1 - variance)
    factors *= responsivity * (1 + mean(table.matching(layouts.MULTIPLICATIVE_BIAS), 0.0))
    biases = [mean(table.matching(pattern), 0.0) for pattern in layouts.ADDITIVE_BIASES]
    if not used:
        return Response()
    if factors.min() < _LEAST_RESPONSE:
        raise InputError(
            f"{table.source}: {used[0]} gives a response of {factors.min():.2g}; see --response"
        )
    warn(
        f"{table.source}: the shapes were divided by their mean response, {factors[0]:.3g} and "
        f"{factors[1]:.3g}, from {' and '.join(used)}; "
        "if they are shears already, add --response none"
    )
    return Response((factors[0], factors[1]), responsivity * complex(*biases))
