"""The track's part of the report."""

from collections.abc import Iterator

import numpy as np

from bench.core.arrays import Array
from bench.report import canvas, charts
from bench.report.blocks import Block, Heading, TableBlock, drawn_later
from bench.report.figures.grid.scan_lines import scan_lines
from bench.report.figures.grid.trade import noise_against_resolution
from bench.results.standings import TrackResults

Drawn = dict[str, Array]
_FINDINGS = ("flux_ratio", "resolution", "resolution_ratio", "noise_rms", "aliasing", "coverage")
_MOST_MAP_ROWS = 4
_MOST_MAP_METHODS = 6


def blocks(results: TrackResults) -> Iterator[Block]:
    """What each method does to flux, resolution and noise, with its maps and their spectra."""
    drawn = {
        dataset: {m: kept[0] for m in results.methods if (kept := results.arrays(dataset, m))}
        for dataset in results.datasets
    }
    drawn = {dataset: by_method for dataset, by_method in drawn.items() if by_method}
    setups = {dataset: next(iter(by_method.values())) for dataset, by_method in drawn.items()}
    lines = [dataset for dataset in setups if "spacing" in setups[dataset]]
    others = [dataset for dataset in setups if dataset not in lines] or lines[:1]
    if not others:
        return
    yield Heading("Flux, resolution and noise")
    yield _findings(results, others[0])
    if "noise_rms" in results.metrics:
        panels = {others[0]: others[:1]} | _kernel_series({name: setups[name] for name in lines})
        yield noise_against_resolution(results, panels)
    if len(others) > 1:
        yield _per_dataset(results, others)
    if len(lines) > 1 and "aliasing" in results.metrics:
        yield Heading("Aliasing on scan lines")
        yield scan_lines(results, {dataset: setups[dataset] for dataset in lines})
    pictured = [dataset for dataset in others if "sky" in setups[dataset]]
    if pictured:
        yield Heading("Maps")
        yield _maps(results, {dataset: drawn[dataset] for dataset in pictured[:_MOST_MAP_ROWS]})
        if "power_noise" in setups[pictured[0]]:
            yield Heading("Power spectra")
            yield _spectra(results, pictured[0], drawn[pictured[0]])


def _kernel_series(setups: dict[str, Drawn]) -> dict[str, list[str]]:
    """The scan lines of the finest spacing and widest support, in order of their kernel."""
    series: dict[tuple[float, float], list[str]] = {}
    for dataset in sorted(setups, key=lambda name: float(setups[name]["kernel"])):
        setup = setups[dataset]
        series.setdefault((float(setup["spacing"]), -float(setup["support"])), []).append(dataset)
    if not series or len(series[finest := min(series)]) < 2:
        return {}
    spacing, _ = finest
    return {f"lines {spacing:g} beams apart, growing kernels": series[finest]}


def _findings(results: TrackResults, dataset: str) -> TableBlock:
    group = results.group(dataset)
    shown = [metric for metric in _FINDINGS if metric in group.estimates]
    caption = (
        f"On {dataset}. A convolution should give a flux ratio of 1, and a resolution ratio, "
        "the resolution over √(beam² + kernel²), of 1. Noise near 1 was not averaged down."
    )
    return charts.metric_table(results, group, shown, caption)


@drawn_later
def _per_dataset(results: TrackResults, datasets: list[str]) -> canvas.Sketch:
    figure, axes = canvas.panels(2, 2, height=2.2, sharex=True)
    ranking = "pattern_rmse" if "pattern_rmse" in results.metrics else "rmse"
    metrics = (ranking, "flux_ratio", "resolution", "noise_rms")
    for axis, metric in zip(axes.flat, metrics, strict=True):
        charts.by_dataset(axis, results, datasets, metric)
    canvas.legend(figure)
    intervals = charts.with_intervals(results, datasets[0])
    caption = f"Each sampling pattern{intervals}. Resolution is in beams."
    return canvas.Sketch(figure, "grid-patterns", caption)


def _pictured(results: TrackResults) -> list[str]:
    """All methods, or the best of many, in the suite's order."""
    best = results.group("all").ranked_methods()[:_MOST_MAP_METHODS]
    return [method for method in results.methods if method in best]


@drawn_later
def _maps(results: TrackResults, drawn: dict[str, dict[str, Drawn]]) -> canvas.Sketch:
    methods = _pictured(results)
    height = canvas.WIDTH_INCHES / (len(methods) + 2) + 0.4
    figure, axes = canvas.panels(len(drawn), len(methods) + 1, height=min(height, 2.6))
    for row, (dataset, by_method) in zip(axes, drawn.items(), strict=True):
        first = next(iter(by_method.values()))
        half = np.array(first["sky"].shape[::-1]) * first["pixel_deg"] / 2
        images = [first["sky"], *(by_method.get(m, {}).get("gridded") for m in methods)]
        top = np.nanmax(first["sky"])
        look = {"vmin": -0.25 * top, "vmax": top, "extent": (-half[0], half[0], -half[1], half[1])}
        for axis, image, title in zip(row, images, [dataset, *methods], strict=True):
            axis.set_axis_off()
            if image is not None:
                shown = axis.imshow(image, cmap="magma", **look)
                canvas.framed(axis)
                axis.set_title(canvas.short(title.replace(":", "\n", 1), 30))
                if axis is not row[0]:
                    axis.set(xticks=[], yticks=[])
        row[0].set(ylabel="y (deg)")
        figure.colorbar(shown, ax=list(row), label="brightness", pad=0.01, shrink=0.8, aspect=12)
    axes[-1, 0].set(xlabel="x (deg)")
    caption = (
        "The beam-convolved sky (left) and each method's map of the first field. White is blank."
    )
    caption += charts.only_the_best(results, _MOST_MAP_METHODS)
    return canvas.Sketch(figure, "grid-maps", caption)


@drawn_later
def _spectra(results: TrackResults, dataset: str, drawn: dict[str, Drawn]) -> canvas.Sketch:
    figure, axes = canvas.panels(1, 3, height=2.6, sharey=True)
    parts = {"signal": "signal alone", "noise": "noise alone", "gridded": "signal and noise"}
    first = next(iter(drawn.values()))
    for axis, (part, title) in zip(axes.flat, parts.items(), strict=True):
        axis.plot(first["frequency"], first["power_sky"], "--", color="0.4", label="true sky")
        for method in filter(drawn.__contains__, _pictured(results)):
            kept = drawn[method]
            look = charts.style(results, method) | {"markersize": 2.5}
            axis.plot(kept["frequency"], kept[f"power_{part}"], **look)
        axis.set(title=title, xlabel="frequency (cycles per beam)", yscale="log")
    top = first["power_sky"].max()
    axes[0, 0].set(ylabel="power", ylim=(1e-7 * top, 3 * top))
    canvas.legend(figure)
    caption = (
        f"The first field of {dataset}. The beam smooths only the signal, the kernel both, so a "
        "map's noise has a finer grain than its sources."
    )
    caption += charts.only_the_best(results, _MOST_MAP_METHODS)
    return canvas.Sketch(figure, "grid-spectra", caption)
