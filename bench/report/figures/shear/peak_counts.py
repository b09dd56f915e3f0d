"""The peaks of each method's maps, counted by their height and by their S/N."""

from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.results.standings import TrackResults
from bench.tracks.shear.metrics import MASS_EDGES, SNR_STEPS

Kept = dict[str, list[dict[str, Array]]]
"""For each method, the arrays of each field."""
_LEAST_SHARE = 0.15
"""Of the peaks at the lowest S/N; with fewer, a ratio is mostly chance."""


@drawn_later
def peak_functions(results: TrackResults, dataset: str, fields: Kept) -> canvas.Sketch:
    """A panel for each method: its E peaks by height, beside its B, noise and unmasked ones."""
    across = 3 if len(fields) in (3, 5, 6, 9) else min(4, len(fields))
    figure, axes = canvas.panels_for(len(fields), across, height=2.2, sharex=True, sharey=True)
    centres = (MASS_EDGES[1:] + MASS_EDGES[:-1]) / 2
    curves: dict[str, dict[str, Any]] = {
        "true": {"label": "noiseless", "color": "0.75", "linewidth": 3},
        "unmasked": {"label": "E, unmasked", "color": "0.1", "linewidth": 1},
        "noise": {"label": "noise alone", "color": "0.35", "linestyle": ":"},
        "b": {"label": "B", "color": "0.35", "linestyle": "--", "linewidth": 0.9},
    }
    for axis, (method, kept) in zip(axes, fields.items(), strict=True):
        for name in filter(kept[0].__contains__, curves):
            axis.plot(centres, _mean(kept, name), **curves[name])
        look: dict[str, Any] = charts.style(results, method) | {"label": None, "markersize": 3}
        axis.errorbar(
            centres, _mean(kept, "e"), _error(kept, "e"), linestyle="", linewidth=0.8, **look
        )
        axis.set(title=canvas.title(method, 24), yscale="log")
    rarest = np.nanmin([_mean(kept, name) for kept in fields.values() for name in ("e", "true")])
    axes[0].set_ylim(bottom=np.nan_to_num(rarest, nan=1.0) / 2)
    figure.supxlabel("aperture mass of the peak", fontsize="medium")
    figure.supylabel("peaks per deg² and bin", fontsize="medium")
    canvas.legend(figure)
    caption = (
        f"Peak functions on {dataset}. The coloured points, with standard errors, are the masked "
        "field's E peaks; a method that undoes the mask has them on the black line."
    )
    caption += charts.only_the_best(results, len(fields))
    return canvas.Sketch(figure, "shear-peaks", caption)


@drawn_later
def significance(results: TrackResults, dataset: str, fields: Kept) -> canvas.Sketch:
    """The E peaks above each S/N, and the B peaks over those."""
    figure, (counts, ratios) = canvas.panels_for(2, 2, height=2.8)
    for method, kept in fields.items():
        e = _mean(kept, "snr_e")
        b_over_e = np.nan_to_num(_mean(kept, "snr_b")) / e
        enough = e >= _LEAST_SHARE * e[0]
        counts.plot(SNR_STEPS, e, **charts.style(results, method))
        ratios.plot(SNR_STEPS[enough], b_over_e[enough], **charts.style(results, method))
    counts.set(xlabel="S/N", ylabel="E peaks per deg² above that S/N")
    ratios.set(xlabel="S/N", ylabel="B peaks over E peaks")
    canvas.legend(figure)
    caption = f"Cumulative peak counts on {dataset}. A method's noise is measured on pure noise."
    caption += charts.only_the_best(results, len(fields))
    return canvas.Sketch(figure, "shear-significance", caption)


def _mean(kept: list[dict[str, Array]], name: str) -> Array:
    """The mean over fields, NaN where it is 0."""
    counts = np.array([arrays[name] for arrays in kept])
    return np.where(counts.any(axis=0), counts.mean(axis=0), np.nan)


def _error(kept: list[dict[str, Array]], name: str) -> Array:
    """The standard error of that mean."""
    counts = np.array([arrays[name] for arrays in kept])
    return counts.std(axis=0, ddof=1) / np.sqrt(len(counts))
