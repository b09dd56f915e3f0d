"""Noise against resolution: what a gridder buys, and what it pays."""

import re

import numpy as np

from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.results.standings import TrackResults

_WIDEN = re.compile(r"(?<=[:,]) *widen *= *(?P<width>\d*\.?\d+(e[-+]?\d+)?) *(,|$)")
"""Found by pattern, since `split_label` cannot read a sweep's label whose text has a comma."""


@drawn_later
def noise_against_resolution(results: TrackResults, panels: dict[str, list[str]]) -> canvas.Sketch:
    """A panel for each list of datasets, along which a method's points are joined."""
    figure, axes = canvas.panels_for(len(panels), len(panels), height=3.0)
    for axis, (title, datasets) in zip(axes, panels.items(), strict=True):
        groups = [results.group(dataset) for dataset in datasets]
        for name, methods in _series(results, joined=len(datasets) == 1).items():
            points = [(group, method) for group in groups for method in methods]
            width, wide = charts.error_bars([g.lookup(m, "resolution") for g, m in points])
            noise, tall = charts.error_bars([g.lookup(m, "noise_rms") for g, m in points])
            if np.isfinite(width + noise).any():
                look = charts.style(results, methods[0])
                look |= {"label": canvas.short(name)} if len(methods) > 1 else {}
                axis.errorbar(width, noise, tall, wide, **look)
        axis.set(title=canvas.short(title, 50), ylim=(0, None))
        axis.set(xlabel="resolution (FWHM in beams)", ylabel="noise, over that of one sample")
    canvas.legend(figure)
    caption = (
        "Lower left is better. Averaging more samples lowers the noise and widens the beam, so no "
        "method has both; a line joins kernels of growing width."
    )
    return canvas.Sketch(figure, "grid-trade", caption)


def _series(results: TrackResults, *, joined: bool) -> dict[str, list[str]]:
    """The methods that share a line: on one dataset, those that differ only in `widen`."""
    series: dict[str, list[tuple[float, str]]] = {}
    for method in results.methods:
        widen = _WIDEN.search(method)
        if not joined or widen is None:
            series[method] = [(1.0, method), *series.get(method, [])]
            continue
        key = (method[: widen.start()] + method[widen.end() :]).rstrip(":,")
        series.setdefault(key, []).append((float(widen["width"]), method))
    return {key: [method for _, method in sorted(members)] for key, members in series.items()}
