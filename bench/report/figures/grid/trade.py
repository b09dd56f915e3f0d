"""Noise against resolution: what a gridder buys, and what it pays."""

import numpy as np

from bench.report import canvas, charts
from bench.report.blocks import Picture
from bench.results.standings import TrackResults


def noise_against_resolution(results: TrackResults, panels: dict[str, list[str]]) -> Picture:
    """A panel for each list of datasets, along which a method's points are joined."""
    figure, axes = canvas.panels_for(len(panels), len(panels), height=3.0)
    for axis, (title, datasets) in zip(axes, panels.items(), strict=True):
        groups = [results.group(dataset) for dataset in datasets]
        for method in results.methods:
            width, wide = charts.error_bars([g.lookup(method, "resolution") for g in groups])
            noise, tall = charts.error_bars([g.lookup(method, "noise_rms") for g in groups])
            if np.isfinite(width + noise).any():
                axis.errorbar(width, noise, tall, wide, **charts.style(results, method))
        axis.set(title=canvas.short(title, 50), ylim=(0, None))
        axis.set(xlabel="resolution (FWHM in beams)", ylabel="noise, over that of one sample")
    canvas.legend(figure)
    caption = (
        "Lower left is better. Averaging more samples lowers the noise and widens the beam, so no "
        "method has both; a line joins kernels of growing width."
    )
    return canvas.picture(figure, "grid-trade", caption)
