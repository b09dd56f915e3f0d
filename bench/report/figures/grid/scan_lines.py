"""Aliasing on scan lines, and the resolution that a wider kernel costs."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bench.core.arrays import Array
from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.results.standings import TrackResults

_MOST_SUPPORTS = 3


class _Case(NamedTuple):
    """The kernel's support in sigmas, and its FWHM and the lines' spacing in beams."""

    support: float
    kernel: float
    spacing: float


@drawn_later
def scan_lines(results: TrackResults, setups: dict[str, dict[str, Array]]) -> canvas.Sketch:
    """From the kept set-up of each dataset of scan lines."""
    cases = {}
    for dataset, setup in setups.items():
        cases[_Case(*(float(setup[name]) for name in _Case._fields))] = dataset
    pooled = results.pooled("scan lines", list(setups))

    def departure_from_kernel(method: str) -> float:
        return np.nan_to_num(abs(pooled.mean(method, "resolution_ratio") - 1), nan=np.inf)

    method = min(pooled.methods, key=departure_from_kernel)
    supports = sorted({case.support for case in cases})[-_MOST_SUPPORTS:]
    count = len(supports) + 1
    figure, (*aliasing_axes, resolution_axis) = canvas.panels_for(count, count, height=2.9)
    for axis, support in zip(aliasing_axes, supports, strict=True):
        _aliasing(axis, results, cases, method, support)
    for axis in aliasing_axes[1:]:
        axis.sharey(aliasing_axes[0])
        axis.autoscale()
    _resolution(resolution_axis, results, cases, pooled.methods)
    canvas.legend(figure)
    caption = (
        f"Left: the largest departure of {method}'s noiseless map from the sky convolved with beam "
        "and kernel, over that sky's peak. Right: the resolution that a wider kernel costs."
    )
    return canvas.Sketch(figure, "grid-aliasing", caption)


def _aliasing(
    axis: Axes, results: TrackResults, cases: dict[_Case, str], method: str, support: float
) -> None:
    kernels = sorted({case.kernel for case in cases})
    shades = np.linspace(0.75, 0.0, len(kernels))
    for kernel, shade, marker in zip(kernels, shades, charts.MARKERS, strict=False):
        curve = sorted(case for case in cases if (case.support, case.kernel) == (support, kernel))
        rows = [results.group(cases[case]).lookup(method, "aliasing") for case in curve]
        spacings = [case.spacing for case in curve]
        label = f"kernel {kernel:g} beams"
        axis.errorbar(spacings, *charts.error_bars(rows), c=str(shade), marker=marker, label=label)
    axis.set(xlabel="line spacing (beams)", ylabel="aliasing", yscale="log")
    axis.set_title(f"support {support:g} σ")


def _resolution(
    axis: Axes, results: TrackResults, cases: dict[_Case, str], methods: list[str]
) -> None:
    kernels = sorted({case.kernel for case in cases})
    widths = np.linspace(0, kernels[-1], 50)
    axis.plot(widths, np.hypot(1, widths), "--", color="0.4", label="√(beam² + kernel²)")
    groups = []
    for kernel in kernels:
        datasets = [dataset for case, dataset in cases.items() if case.kernel == kernel]
        groups.append(results.pooled("", datasets))
    for method in methods:
        values, errors = charts.error_bars([group.lookup(method, "resolution") for group in groups])
        axis.errorbar(kernels, values, errors, linestyle="", **charts.style(results, method))
    axis.set(xlabel="kernel FWHM (beams)", ylabel="resolution (beams)")
