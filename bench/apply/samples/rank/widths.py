"""A sweep of the kernel's width: what is tried, what each width does, and which to take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.apply import advice
from bench.apply.methods import Method
from bench.core.arrays import Array
from bench.core.errors import warn
from bench.discovery.labels import join_label, split_label
from bench.discovery.registry import Registry
from bench.results.runs import Run

KERNEL_BEAMS = 0.5
"""The FWHM that methods are handed, and which their parameter `widen` multiplies."""
_WIDEN = "widen"
_STEPS = (0.4, 0.5, 0.63, 0.8, 1, 1.26, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 10, 12.6, 16, 20)
_TRIED_STEPS = 12
_LAST_CENTRED_STEP = 6
"""For a sky whose best Gaussian lies beyond this step, the steps that are tried move up."""
_STEPS_OF = {"convolve": slice(None, -3), "local-poly": slice(2, None), "destripe": slice(1, -5)}
"""A fit keeps more resolution than a mean, and so takes wider kernels."""
_METHODS = ("convolve", "local-poly", "nearest", "linear", "bin")
_FOR_LINES = ("destripe:widen=1", "weave:widen=1")
_FOR_DRIFTS = (
    "destripe",
    "weave:widen=1",
    "weave:order=7,widen=1",
    "convolve:widen=1",
    "local-poly:widen=2",
)
"""A method that keeps the drifts is far behind at any width."""
_FINER_WIDTHS = 41
_CLEAR_GAIN = 0.005
_LEAST_COVERAGE = 0.99
"""Of that of the method that leaves the fewest pixels blank."""


def usual_methods(*, has_lines: bool, has_drifts: bool) -> Sequence[str]:
    """Those that race unless the user names others."""
    if has_drifts:
        return _FOR_DRIFTS
    return _METHODS + _FOR_LINES if has_lines else _METHODS


def swept(methods: Sequence[Method], registry: Registry, kernel_beams: float) -> list[Method]:
    """The methods, each at many widths if it has a parameter `widen` that is not set.

    The widths reach beyond `kernel_beams`, the FWHM of the Gaussian mean that should do best.
    """
    nearest = int(np.argmin(np.abs(np.log(np.multiply(_STEPS, KERNEL_BEAMS / kernel_beams)))))
    first = min(max(nearest - _LAST_CENTRED_STEP, 0), len(_STEPS) - _TRIED_STEPS)
    tried = _STEPS[first : first + _TRIED_STEPS]
    labels = []
    for method in methods:
        name, given = split_label(method) if isinstance(method, str) else ("", {})
        if not name or _WIDEN in given or _WIDEN not in registry.method(name, ["grid"]).defaults():
            labels.append(method)
        else:
            steps = tried[_STEPS_OF.get(name, slice(None))]
            labels += [join_label(name, given | {_WIDEN: step}) for step in steps]
    return labels


def without_width(label: str, beam_deg: float) -> tuple[str, float]:
    """The method without `widen`, and the FWHM in degrees that it stood for."""
    name, given = split_label(label)
    factor = float(given.pop(_WIDEN, 1))
    return join_label(name, given), factor * KERNEL_BEAMS * beam_deg


def width_table(run: Run, beam_deg: float, sample_noise: float) -> pd.DataFrame:
    """A row for each entry that has a width."""
    group = run.tracks[0].group("all")
    rows = []
    for label in [label for label in group.methods if _WIDEN in split_label(label)[1]]:
        method, fwhm_deg = without_width(advice.with_setting(run, label), beam_deg)
        resolution_deg = beam_deg * group.mean(label, "signal_resolution")
        noise = sample_noise * group.mean(label, "noise_rms")
        accuracy = [group.mean(label, metric) for metric in ("rmse", "coverage")]
        rows.append([method, fwhm_deg, resolution_deg, noise, *accuracy])
    columns = ["method", "fwhm_deg", "resolution_deg", "noise", "rmse", "coverage"]
    return pd.DataFrame(rows, columns=columns)


class Choice(NamedTuple):
    """A method and its kernel, and why they are not simply the first of the leaderboard."""

    method: str
    fwhm_deg: float
    reason: str = ""


def choose(run: Run, beam_deg: float, rank_by: str | None) -> Choice | None:
    """What to recommend; None if no method finished.

    The leaderboard forgives a wide kernel for lowering the peaks, and a user's map is not
    recalibrated. So the entry is that which is nearest to the best in the worse of both errors.
    """
    group = run.tracks[0].group("all")
    labels = advice.contenders(group)
    if not labels:
        return None
    tried = [Choice(*without_width(advice.with_setting(run, n), beam_deg)) for n in labels]
    if rank_by:
        return tried[0]
    coverage = np.array([group.mean(label, "coverage") for label in labels])
    errors = np.array([[group.mean(n, name) for name in (*group.losses, "rmse")] for n in labels])
    errors[coverage < _LEAST_COVERAGE * coverage.max()] = np.inf
    errors = np.maximum(errors, np.finfo(float).tiny)
    regrets = np.log(errors / errors.min(axis=0))
    best = int(np.argmin(regrets.max(axis=1)))
    reasons = []
    if best:
        fault = "leaves blanks" if np.isinf(errors[0, 0]) else "leads only once it is recalibrated"
        reasons.append(f"{labels[0]} {fault}.")
    series = [n for n, each in enumerate(tried) if each.method == tried[best].method]
    series.sort(key=lambda n: tried[n].fwhm_deg)
    place = series.index(best)
    fwhm_deg = tried[best].fwhm_deg
    if 0 < place < len(series) - 1:
        around = series[place - 1 : place + 2]
        fwhm_deg = _between([tried[n].fwhm_deg for n in around], regrets[around])
    elif place > 1:
        warn("the widest kernel did best, as the sky is faint; a still wider one may do better")
    if fwhm_deg != tried[best].fwhm_deg:
        reasons.append("The best width lies between two that were tried, and is the one advised.")
    return Choice(tried[best].method, fwhm_deg, " ".join(reasons))


def _between(widths: list[float], regrets: Array) -> float:
    """The least of parabolas through three widths; the middle one, unless that gains clearly."""
    if not np.isfinite(regrets).all() or len(set(widths)) < len(widths):
        return widths[1]
    finer = np.geomspace(widths[0], widths[2], _FINER_WIDTHS)
    parabolas = np.polynomial.polynomial.polyfit(np.log(widths), regrets, 2)
    curves = np.polynomial.polynomial.polyval(np.log(finer), parabolas)
    # A width in between may beat all that were tried, and regrets then count from it.
    least = np.minimum(curves.min(axis=1), 0)
    worse = np.max(curves.T - least, axis=1)
    if worse.min() < np.max(regrets[1] - least) - _CLEAR_GAIN:
        return float(finer[worse.argmin()])
    return widths[1]
