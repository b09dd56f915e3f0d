"""How deep a catalogue is, as the scale z0 of sources that follow z^2 exp(-(z / z0)^1.5)."""

import math

import numpy as np

from bench.core.errors import InputError, warn
from bench.core.units import ARCMIN_PER_DEG
from bench.io.columns import layouts
from bench.io.tables.table import InputTable
from bench.science.shear.catalogue import Galaxies
from bench.science.shear.cosmology import Cosmology
from bench.science.shear.eb import Excess

MEAN_OVER_Z0 = math.gamma(4 / 1.5) / math.gamma(3 / 1.5)
_STEPS = np.arange(2, 31) / 20
"""The z0 to choose from. They are few, so that their spectra are soon cached."""
_PLAUSIBLE_MEANS = (0.15, 2.3)
_DEEPEST_GUESS = 1.0
# Lensing surveys reach a mean redshift of about 0.65 at 6 galaxies per arcmin^2, and 1.25 at 70.
_MEAN_AT_ONE_PER_ARCMIN2 = 0.4
_DENSITY_EXPONENT = 0.27
_LOG_SCATTER_OF_SURVEYS = 0.3
_POWER_EXPONENT = 1.5
"""The convergence's power grows with about this power of the depth."""
_COSMIC_SCATTER = 0.3


def usual_redshift(table: InputTable) -> tuple[float, str] | None:
    """The mean of a column of a usual name, if that is plausible, and where it is from."""
    least, most = _PLAUSIBLE_MEANS
    means = [(_mean(table, name), f"from {name}") for name in _usual_columns(table)]
    return next((each for each in means if least <= each[0] <= most), None)


def stated_redshift(
    table: InputTable | None, given: str | float | None
) -> tuple[float, str] | None:
    """The same for `given`, which is a number or a column, or else for the usual one."""
    least, most = _PLAUSIBLE_MEANS
    if given is None:
        found = usual_redshift(table) if table else None
        if table and not found and (usual := _usual_columns(table)):
            warn(
                f"{table.source}: the mean of {usual[0]} is outside {least} to {most}, so it is "
                "not taken for the redshift; see `redshift`"
            )
        return found
    try:
        mean, origin = float(given), "as given"
    except ValueError:
        if table is None:
            raise InputError(
                "`redshift` must be a number for galaxies that are read already"
            ) from None
        name = table.find(str(given), [], "`redshift`")
        mean, origin = _mean(table, name), f"from {name}"
    if not least <= mean <= most:
        raise InputError(
            f"`redshift` {given} gives a mean of {mean:.3g}, outside {least} to {most}"
        )
    return mean, origin


def z0_of_mean(mean: float) -> float:
    """The nearest step."""
    return float(_STEPS[np.argmin(np.abs(_STEPS - mean / MEAN_OVER_Z0))])


def likeliest_z0(galaxies: Galaxies, excess: Excess) -> float:
    """From the measured E power, with what surveys of this density reach as the prior."""
    per_arcmin2 = galaxies.density_per_deg2 / ARCMIN_PER_DEG**2
    usual = _MEAN_AT_ONE_PER_ARCMIN2 * per_arcmin2**_DENSITY_EXPONENT / MEAN_OVER_Z0
    steps = _STEPS[_STEPS <= _DEEPEST_GUESS]
    surprise = (np.log(steps / usual) / _LOG_SCATTER_OF_SURVEYS) ** 2
    amplitudes = (steps / Cosmology.z0) ** _POWER_EXPONENT
    variances = excess.error**2 + (_COSMIC_SCATTER * amplitudes) ** 2
    # Under a wrong sign convention the power shows once a component is negated.
    measured = max(excess.amplitude, excess.flipped)
    surprise += (measured - amplitudes) ** 2 / variances + np.log(variances)
    return float(steps[np.argmin(surprise)])


def _usual_columns(table: InputTable) -> list[str]:
    return sorted(name for name in table.matching(layouts.REDSHIFTS) if not table.is_text(name))


def _mean(table: InputTable, name: str) -> float:
    redshifts = table.numbers(name)
    known = redshifts[(redshifts > 0) & (redshifts < 9)]
    return float(known.mean()) if len(known) else math.nan
