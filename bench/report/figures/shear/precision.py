"""The precision of each method's peaks against their recall."""

import numpy as np

from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.results.standings import TrackResults
from bench.tracks.shear.detection import RECALLS

_MOST_DATASETS = 6


@drawn_later
def precision_recall(results: TrackResults) -> canvas.Sketch | None:
    """A panel for each dataset; None for a run that kept no such curves."""
    curves: dict[str, dict[str, np.ndarray]] = {}
    for dataset in list(results.datasets)[:_MOST_DATASETS]:
        for method in results.methods:
            fields = results.arrays(dataset, method).values()
            if kept := [arrays["precision"] for arrays in fields if "precision" in arrays]:
                curves.setdefault(dataset, {})[method] = np.mean(kept, axis=0)
    if not curves:
        return None
    across = 3 if len(curves) in (3, 5, 6) else min(len(curves), 2)
    figure, axes = canvas.panels_for(len(curves), across, height=2.7, sharex=True, sharey=True)
    for axis, (dataset, by_method) in zip(axes, curves.items(), strict=True):
        for method, precision in by_method.items():
            axis.plot(RECALLS, precision, markevery=4, **charts.style(results, method))
        axis.set(title=canvas.short(dataset), xlim=(0, 1), ylim=(0, 1))
    figure.supxlabel("recall: share of the true peaks found", fontsize="medium")
    figure.supylabel("precision: share that are true", fontsize="medium")
    canvas.legend(figure)
    caption = (
        "Going down each map's peaks from the highest, averaged over fields. A recall that a map "
        "never reaches counts as precision 0, so the area under a curve is about its Peak AP."
    )
    return canvas.Sketch(figure, "shear-precision", caption)
