"""A sweep of the kernel's width: what is tried, what each width does, and which to take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bench.apply import recommending
from bench.core.errors import warn
from bench.discovery import parameters
from bench.discovery.registry import Registry
from bench.results.runs import Run

KERNEL_BEAMS = 0.5
"""The FWHM that methods are handed, and which their parameter `widen` multiplies."""
_WIDEN = "widen"
_STEPS = (0.4, 0.5, 0.63, 0.8, 1, 1.26, 1.6, 2, 2.5, 3.2, 4)
_STEPS_OF = {"convolve": _STEPS[:-2], "local-poly": _STEPS[2:]}
"""A fit keeps more resolution than a mean, and so takes wider kernels."""
_METHODS = ("convolve", "local-poly", "nearest", "linear", "bin")
_LEAST_COVERAGE = 0.99
"""Of that of the method that leaves the fewest pixels blank."""


def swept(methods: Sequence[str], registry: Registry) -> list[str]:
    """The methods, each at every width if it has a parameter `widen` that is not set."""
    labels = []
    for method in methods or _METHODS:
        registry.create(method, "grid")
        name, given = parameters.split_label(method)
        if _WIDEN in given or _WIDEN not in parameters.defaults(registry.method(name).value):
            labels.append(method)
        else:
            steps = _STEPS_OF.get(name, _STEPS)
            labels += [parameters.join_label(name, given | {_WIDEN: step}) for step in steps]
    return labels


def without_width(label: str, beam_deg: float) -> tuple[str, float]:
    """The method without `widen`, and the FWHM in degrees that it stood for."""
    name, given = parameters.split_label(label)
    factor = float(given.pop(_WIDEN, 1))
    return parameters.join_label(name, given), factor * KERNEL_BEAMS * beam_deg


def width_table(run: Run, beam_deg: float, sample_noise: float) -> pd.DataFrame:
    """A row for each entry that has a width."""
    group = run.tracks[0].group("all")
    rows = []
    for label in [label for label in group.methods if _WIDEN in parameters.split_label(label)[1]]:
        method, fwhm_deg = without_width(recommending.with_setting(run, label), beam_deg)
        resolution_deg = beam_deg * group.mean(label, "resolution")
        noise = sample_noise * group.mean(label, "noise_rms")
        accuracy = [group.mean(label, metric) for metric in ("rmse", "coverage")]
        rows.append([method, fwhm_deg, resolution_deg, noise, *accuracy])
    columns = ["method", "fwhm_deg", "resolution_deg", "noise", "rmse", "coverage"]
    return pd.DataFrame(rows, columns=columns)


def winner(run: Run, rank_by: str | None) -> tuple[str | None, str]:
    """The entry to recommend, and why if it is not the first of the leaderboard.

    The leaderboard forgives a wide kernel for lowering the peaks, and a user's map is not
    recalibrated. So the entry is that which is nearest to the best in the worse of both errors.
    """
    group = run.tracks[0].group("all")
    contenders = recommending.contenders(group)
    if not contenders:
        return None, ""
    first = contenders[0]
    if rank_by:
        return first, ""
    coverage = np.array([group.mean(label, "coverage") for label in contenders])
    errors = np.array(
        [[group.mean(label, metric) for metric in (*group.losses, "rmse")] for label in contenders]
    )
    errors[coverage < _LEAST_COVERAGE * coverage.max()] = np.inf
    best = contenders[np.argmin((errors / errors.min(axis=0)).max(axis=1))]
    _warn_of_last_step(best, contenders)
    if best == first:
        return best, ""
    return (
        best,
        f"{first} leads once its map is recalibrated, but {best} is the better as it stands.",
    )


def _warn_of_last_step(best: str, labels: list[str]) -> None:
    method, width = without_width(best, 1.0)
    tried = [
        fwhm for name, fwhm in (without_width(label, 1.0) for label in labels) if name == method
    ]
    if len(tried) > 2 and width == max(tried):
        warn("the widest kernel did best, as the sky is faint; a still wider one may do better")
