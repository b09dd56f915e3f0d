"""The track's part of the report."""

from collections.abc import Iterator

import numpy as np

from bench.report import canvas, charts
from bench.report.blocks import Block, Heading, TableBlock, drawn_later
from bench.report.figures.shear import cosmology
from bench.report.figures.shear.kl_modes import modes_picture
from bench.report.figures.shear.peak_counts import Kept, peak_functions, significance
from bench.report.figures.shear.precision import precision_recall
from bench.results.standings import TrackResults

_PEAK_METRICS = ("peaks_e", "peaks_b", "peaks_noise", "be_ratio", "completeness", "purity")
_ERROR_METRICS = ("kappa_rmse", "crps", "coverage95")
_TYPICAL_MASK = 0.2
_MOST_METHODS = 10


def blocks(results: TrackResults) -> Iterator[Block]:
    """The accuracy on each dataset, and for one with a typical mask its maps, peaks and modes."""
    yield from cosmology.blocks(results)
    firsts = {}
    for dataset in results.datasets:
        kept = (results.arrays(dataset, method).get(0) for method in results.methods)
        if first := next(filter(None, kept), None):
            firsts[dataset] = first
    if not firsts:
        return
    yield Heading("Precision and recall of the peaks")
    yield precision_recall(results)
    if len(firsts) > 1:
        yield Heading("Accuracy per dataset")
        yield _per_dataset(results)
    dataset = min(firsts, key=lambda d: abs(1 - firsts[d]["map_mask"].mean() - _TYPICAL_MASK))
    best = results.group(dataset).ranked_methods()[:_MOST_METHODS]
    methods = [method for method in results.methods if method in best]
    by_field = {method: results.arrays(dataset, method) for method in methods}
    fields = {method: list(arrays.values()) for method, arrays in by_field.items() if 0 in arrays}
    if fields:
        yield Heading("Maps")
        yield _maps(results, dataset, fields)
    if fields and "peaks_b" in results.group(dataset).estimates:
        yield Heading("Peaks")
        yield _peak_table(results, dataset)
        yield peak_functions(results, dataset, fields)
        yield significance(results, dataset, fields)
    if "crps" in results.group(dataset).estimates:
        caption = f"On {dataset}. Honest errors cover 95% of the pixels, and give the least CRPS."
        yield Heading("Are the error bars honest?")
        yield charts.metric_table(results, results.group(dataset), _ERROR_METRICS, caption)
    if any(method["name"] == "kl" for method in results.methods.values()):
        yield Heading("The Karhunen-Loève modes")
        yield modes_picture(firsts[dataset])


@drawn_later
def _per_dataset(results: TrackResults) -> canvas.Sketch:
    shown = [m for m in ("peak_ap", "map_rmse", "mask_bias") if m in results.metrics]
    figure, axes = canvas.panels(1, len(shown))
    for axis, metric in zip(axes.flat, shown, strict=True):
        charts.by_dataset(axis, results, list(results.datasets), metric)
        canvas.log_scale(axis, "y")
        if metric == "mask_bias":
            axis.axhline(1, color="0.3", linestyle="--", linewidth=0.9)
    canvas.legend(figure)
    intervals = charts.with_intervals(results, next(iter(results.datasets)))
    return canvas.Sketch(figure, "shear-datasets", f"Means over fields{intervals}.")


@drawn_later
def _maps(results: TrackResults, dataset: str, fields: Kept) -> canvas.Sketch:
    first = next(iter(fields.values()))[0]
    images = [("truth", first["map_true"]), ("data", first["map_data"])]
    images += [(canvas.title(method, 24), kept[0]["map_method"]) for method, kept in fields.items()]
    across = 3 if len(images) in (3, 5, 6, 9) else 4
    figure, axes = canvas.panels_for(len(images), across, 6.7 / across, sharex=True, sharey=True)
    pixel_arcmin, step, _ = first["setup"]
    height, width = np.array(first["map_mask"].shape) * pixel_arcmin * step
    extent = (0, width, 0, height)
    top = 0.8 * float(first["map_true"].max())
    shade = np.zeros((*first["map_mask"].shape, 4))
    shade[..., 3] = 0.22 * (1 - first["map_mask"])
    for axis, (title, image) in zip(axes, images, strict=True):
        shown = axis.imshow(image.astype(float), cmap="RdBu_r", vmin=-top, vmax=top, extent=extent)
        if title != "truth":
            axis.imshow(shade, extent=extent)
        canvas.framed(axis)
        axis.set_title(title)
    figure.supxlabel("x (arcmin)", fontsize="medium")
    figure.supylabel("y (arcmin)", fontsize="medium")
    figure.colorbar(shown, ax=axes, label="aperture mass", shrink=0.7, aspect=30, pad=0.015)
    caption = f"The aperture mass of the first field of {dataset}. The mask is shaded."
    caption += charts.only_the_best(results, _MOST_METHODS)
    return canvas.Sketch(figure, "shear-maps", caption)


def _peak_table(results: TrackResults, dataset: str) -> TableBlock:
    caption = f"On {dataset}: peaks per deg² above an aperture mass of 0.01; B/E above S/N 3.25."
    return charts.metric_table(results, results.group(dataset), _PEAK_METRICS, caption)
