"""The track's part of the report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.report import canvas, charts
from bench.report.blocks import Block, Cell, Heading, Picture, TableBlock, number
from bench.results.standings import TrackResults
from bench.science.shear.modes import tile_modes
from bench.science.shear.spectrum import Spectrum
from bench.tracks.shear.metrics import MASS_EDGES, SNR_STEPS

Kept = dict[str, list[dict[str, Array]]]
"""For each method, the arrays of each field."""
_PEAK_METRICS = ("peaks_e", "peaks_b", "peaks_noise", "be_ratio", "completeness", "purity")
_TYPICAL_MASK = 0.2
_LEAST_SHARE = 0.15
"""Of the peaks at the lowest S/N; with fewer, a ratio is mostly chance."""
_TILE = 64
_SHOWN_MODES = (1, 2, 4, 9, 17, 50, 100, 300, 900)


def blocks(results: TrackResults) -> Iterator[Block]:
    firsts = {}
    for dataset in results.datasets:
        kept = (results.arrays(dataset, method).get(0) for method in results.methods)
        if first := next(filter(None, kept), None):
            firsts[dataset] = first
    if not firsts:
        return
    if len(firsts) > 1:
        yield Heading("Accuracy per dataset")
        yield _per_dataset(results)
    dataset = min(firsts, key=lambda d: abs(1 - firsts[d]["map_mask"].mean() - _TYPICAL_MASK))
    by_field = {method: results.arrays(dataset, method) for method in list(results.methods)[:10]}
    fields = {method: list(arrays.values()) for method, arrays in by_field.items() if 0 in arrays}
    if fields:
        yield Heading("Maps")
        yield _maps(dataset, fields)
        yield Heading("Peaks")
        yield _peak_table(results, dataset)
        yield _peak_functions(results, dataset, fields)
        yield _significance(results, dataset, fields)
    yield Heading("The Karhunen-Loève modes")
    yield _modes(firsts[dataset])


def _per_dataset(results: TrackResults) -> Picture:
    shown = [m for m in ("map_rmse", "kappa_rmse", "mask_bias") if m in results.metrics]
    figure, axes = canvas.panels(1, len(shown))
    for axis, metric in zip(axes.flat, shown, strict=True):
        charts.by_dataset(axis, results, list(results.datasets), metric)
        canvas.log_scale(axis, "y")
        if metric == "mask_bias":
            axis.axhline(1, color="0.3", linestyle="--", linewidth=0.9)
    canvas.legend(figure)
    return canvas.picture(figure, "shear-datasets", "Means over fields, with 95% intervals.")


def _maps(dataset: str, fields: Kept) -> Picture:
    first = next(iter(fields.values()))[0]
    images = {"truth": first["map_true"], "data": first["map_data"]}
    images |= {canvas.short(method, 24): kept[0]["map_method"] for method, kept in fields.items()}
    across = 3 if len(images) in (3, 5, 6, 9) else 4
    figure, axes = canvas.panels(
        -(-len(images) // across), across, 6.7 / across, sharex=True, sharey=True
    )
    height, width = np.array(first["map_mask"].shape) * first["setup"][0] * first["setup"][1]
    top, extent = 0.8 * float(first["map_true"].max()), (0, width, 0, height)
    shade = np.zeros((*first["map_mask"].shape, 4))
    shade[..., 3] = 0.22 * (1 - first["map_mask"])
    for axis in axes.flat:
        axis.set_axis_off()
    for axis, (title, image) in zip(axes.flat, images.items(), strict=False):
        shown = axis.imshow(image.astype(float), cmap="RdBu_r", vmin=-top, vmax=top, extent=extent)
        if title != "truth":
            axis.imshow(shade, extent=extent)
        canvas.framed(axis)
        axis.set_title(title)
    figure.supxlabel("x (arcmin)", fontsize="medium")
    figure.supylabel("y (arcmin)", fontsize="medium")
    figure.colorbar(shown, ax=axes, label="aperture mass", shrink=0.7, aspect=30, pad=0.015)
    caption = f"The aperture mass of the first field of {dataset}. The mask is shaded."
    return canvas.picture(figure, "shear-maps", caption)


def _peak_table(results: TrackResults, dataset: str) -> TableBlock:
    group = results.group(dataset)
    rows: list[list[Cell | str]] = [
        [charts.named(results, method), *(number(*group.lookup(method, m)) for m in _PEAK_METRICS)]
        for method in (group.methods[index] for index in group.order())
    ]
    caption = f"On {dataset}: peaks per deg² above an aperture mass of 0.01; B/E above S/N 3.25."
    return TableBlock(["Method", *(results.metric(m).label for m in _PEAK_METRICS)], rows, caption)


def _mean(kept: list[dict[str, Array]], name: str) -> tuple[Array, Array]:
    """The mean over fields, NaN where it is 0, and its standard error."""
    counts = np.array([arrays[name] for arrays in kept])
    mean = np.where(counts.any(axis=0), counts.mean(axis=0), np.nan)
    return mean, counts.std(axis=0, ddof=1) / np.sqrt(len(counts))


def _peak_functions(results: TrackResults, dataset: str, fields: Kept) -> Picture:
    across = 3 if len(fields) in (3, 5, 6, 9) else min(4, len(fields))
    figure, axes = canvas.panels(-(-len(fields) // across), across, 2.2, sharex=True, sharey=True)
    centres = (MASS_EDGES[1:] + MASS_EDGES[:-1]) / 2
    curves: dict[str, dict[str, Any]] = {
        "true": {"label": "noiseless", "color": "0.75", "linewidth": 3},
        "unmasked": {"label": "E, unmasked", "color": "0.1", "linewidth": 1},
        "noise": {"label": "noise alone", "color": "0.35", "linestyle": ":"},
        "b": {"label": "B", "color": "0.35", "linestyle": "--", "linewidth": 0.9},
    }
    for axis in axes.flat[len(fields) :]:
        axis.set_axis_off()
    for axis, (method, kept) in zip(axes.flat, fields.items(), strict=False):
        for name in filter(kept[0].__contains__, curves):
            axis.plot(centres, _mean(kept, name)[0], **curves[name])
        look = charts.style(results, method) | {"label": None, "markersize": 3}
        axis.errorbar(centres, *_mean(kept, "e"), linestyle="", linewidth=0.8, **look)
        axis.set(title=canvas.short(method, 24), yscale="log")
    rarest = np.nanmin([_mean(kept, name)[0] for kept in fields.values() for name in ("e", "true")])
    axes[0, 0].set_ylim(bottom=np.nan_to_num(rarest, nan=1.0) / 2)
    figure.supxlabel("aperture mass of the peak", fontsize="medium")
    figure.supylabel("peaks per deg² and bin", fontsize="medium")
    canvas.legend(figure)
    caption = (
        f"Peak functions on {dataset}. The coloured points, with standard errors, are the masked "
        "field's E peaks; a method that undoes the mask has them on the black line."
    )
    return canvas.picture(figure, "shear-peaks", caption)


def _significance(results: TrackResults, dataset: str, fields: Kept) -> Picture:
    figure, axes = canvas.panels(1, 2)
    for method, kept in fields.items():
        e, b = _mean(kept, "snr_e")[0], _mean(kept, "snr_b")[0]
        axes[0, 0].plot(SNR_STEPS, e, **charts.style(results, method))
        enough = e >= _LEAST_SHARE * e[0]
        axes[0, 1].plot(
            SNR_STEPS[enough], (np.nan_to_num(b) / e)[enough], **charts.style(results, method)
        )
    axes[0, 0].set(xlabel="S/N", ylabel="E peaks per deg² above that S/N")
    axes[0, 1].set(xlabel="S/N", ylabel="B peaks over E peaks")
    canvas.legend(figure)
    caption = f"Cumulative peak counts on {dataset}. A method's noise is measured on pure noise."
    return canvas.picture(figure, "shear-significance", caption)


def _modes(first: dict[str, Array]) -> Picture:
    pixel, _, noise = first["setup"]
    modes = tile_modes(Spectrum(*first["spectrum"]), _TILE, pixel)
    order = np.argsort(-modes.variances, kind="stable")
    chosen = np.zeros((len(order), len(_SHOWN_MODES)))
    chosen[order[np.array(_SHOWN_MODES) - 1], np.arange(len(_SHOWN_MODES))] = 1
    images = np.moveaxis(modes.unfold(modes.expand(chosen)), -1, 0)
    figure, (left, right) = canvas.halves(height=4.0)
    for axis, image, rank in zip(left.subplots(3, 3).flat, images, _SHOWN_MODES, strict=True):
        axis.imshow(image, cmap="RdBu_r", vmin=-np.abs(image).max(), vmax=np.abs(image).max())
        canvas.framed(axis)
        axis.set(title=f"mode {rank}", xticks=[], yticks=[])
    upper, lower = right.subplots(2, 1, sharex=True)
    ratios, ranks = modes.variances[order] / noise, np.arange(1, len(order) + 1)
    upper.loglog(ranks, ratios, color="0.15")
    upper.axhline(1, color="0.3", linestyle="--", linewidth=0.9)
    upper.set(ylabel="signal over noise variance")
    lower.plot(ranks, np.cumsum(ratios) / ratios.sum(), color="0.15")
    lower.set(xlabel="mode", ylabel="share of the signal so far", ylim=(0, 1))
    caption = (
        f"Modes of a tile of {_TILE} × {_TILE} pixels, {_TILE * pixel:.3g} arcmin a side, under "
        f"the prior. {(ratios > 1).sum()} have more signal than noise, and the first 900 hold "
        f"{ratios[:900].sum() / ratios.sum():.0%} of the signal."
    )
    return canvas.picture(figure, "shear-modes", caption)
