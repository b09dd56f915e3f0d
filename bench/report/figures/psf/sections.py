"""The track's part of the report."""

from collections.abc import Iterator

import numpy as np

from bench.report import canvas, charts
from bench.report.blocks import Block, Cell, Heading, TableBlock, drawn_later, rounded
from bench.report.figures.psf import diagnostics, star_residuals
from bench.report.figures.psf.field_maps import field_maps
from bench.report.figures.psf.predictions import kept_predictions
from bench.report.naming import named
from bench.results.standings import TrackResults
from bench.tracks.psf.metrics import OF_STATED_ERRORS, REQUIREMENTS

_REQUIREMENT_IN_SIGHT = 20
_MOST_IMAGED = 2


def blocks(results: TrackResults) -> Iterator[Block]:
    """The accuracy on each dataset, maps of a few fields, and what a mean error hides."""
    simulated = [d for d in results.datasets if "E_e" in results.group(d).estimates]
    real = [d for d in results.datasets if "MSE" in results.group(d).estimates]
    # With one set of each kind, the leaderboards by group say it all.
    if len(simulated) > len(charts.representatives(results, simulated)):
        yield Heading("Accuracy per set")
        yield _per_set(results, simulated)
    if "E_R2_fitting" in results.metrics:
        yield Heading("Fitting or interpolation?")
        yield _error_budget(results)
    for dataset in real:
        yield Heading(f"Column by column: {dataset}")
        yield _per_column(results, dataset)
    for dataset in real[:_MOST_IMAGED]:
        if stars := star_residuals.pooled(results, dataset):
            yield Heading(f"Star minus model: {dataset}")
            yield star_residuals.residual_maps(dataset, stars)
            yield star_residuals.against_brightness(results, dataset, stars)
    shown = charts.representatives(results, simulated) + real[:2]
    drawn = {dataset: kept_predictions(results, dataset) for dataset in shown}
    drawn = {dataset: fields for dataset, fields in drawn.items() if fields}
    if drawn:
        yield Heading("Truth and residuals")
    for dataset, by_method in drawn.items():
        first = {method: fields[0] for method, fields in by_method.items()}
        yield field_maps(results, dataset, first, dataset in real)
    yield Heading("Rho statistics")
    for dataset, by_method in drawn.items():
        in_full = dataset in real or len(drawn) == 1
        yield diagnostics.rho_plot(results, dataset, by_method, with_size=in_full)
    if "MSDR" in results.metrics:
        yield Heading("Are the error bars honest?")
        yield _stated_errors(results)
    yield diagnostics.calibration_plot(results, drawn)


def _error_budget(results: TrackResults) -> TableBlock:
    stages = ("", "_fitting", "_interpolation")
    metrics = [f"{name}{stage}" for name in ("E_e", "E_R2") for stage in stages]
    caption = (
        "The whole pipeline's error, that of the fits at the stars, and that of interpolating "
        "exact values. Smoothing averages the fits' noise down, so the parts need not add up."
    )
    return _by_group(results, metrics, caption)


def _stated_errors(results: TrackResults) -> TableBlock:
    metrics = [name for name in OF_STATED_ERRORS if name in results.metrics]
    caption = (
        "MSDR is the mean squared residual over the stated variance, and should be 1. The coverage "
        "should be 0.95. CRPS judges a prediction and its error together, in units of the stars' "
        "scatter; lower is better."
    )
    return _by_group(results, metrics, caption)


def _by_group(results: TrackResults, metrics: list[str], caption: str) -> TableBlock:
    """The metrics in each headline group, of the methods that have the first of them."""
    groups = results.headline_groups()
    rows: list[list[Cell | str]] = []
    for group in groups[1:] or groups:
        for method in group.ranked_methods():
            if np.isfinite(group.mean(method, metrics[0])):
                cells = [rounded(group.mean(method, metric)) for metric in metrics]
                rows.append([group.name, named(results, method), *cells])
    labels = [results.metric(metric).label for metric in metrics]
    return TableBlock(["Group", "Method", *labels], rows, caption, text_columns=2)


@drawn_later
def _per_set(results: TrackResults, datasets: list[str]) -> canvas.Sketch:
    kinds: dict[str, list[str]] = {}
    for label in datasets:
        kinds.setdefault(", ".join(results.datasets[label]["tags"]), []).append(label)
    kinds = kinds if len(kinds) <= 3 else {"": datasets}
    widths = [len(members) + 1 for members in kinds.values()]
    figure, axes = canvas.panels(3, len(kinds), height=2.0, sharex="col", width_ratios=widths)
    for column, (kind, members) in zip(axes.T, kinds.items(), strict=True):
        column[0].set_title(canvas.short(kind))
        for axis, (metric, needed) in zip(column, REQUIREMENTS.items(), strict=True):
            charts.by_dataset(axis, results, members, metric)
            if axis.dataLim.ymin < _REQUIREMENT_IN_SIGHT * needed:
                axis.axhline(
                    needed, color="0.3", linestyle="--", linewidth=0.9, label="requirement"
                )
            canvas.log_scale(axis, "y")
    canvas.legend(figure)
    caption = (
        f"Mean error on each set{charts.with_intervals(results, datasets[0])}; lower is better. "
        "The dashed lines are what a space-based lensing survey requires, "
        f"drawn where a method comes within a factor of {_REQUIREMENT_IN_SIGHT}."
    )
    return canvas.Sketch(figure, "psf-sets", caption)


def _per_column(results: TrackResults, dataset: str) -> TableBlock:
    group = results.group(dataset)
    columns = [name.removeprefix("MSE_") for name in group.estimates if name.startswith("MSE_")]
    others = [name for name in ("MAE", "ME", "MSDR") if name in group.estimates]
    rows: list[list[Cell | str]] = []
    for column in columns:
        for method in group.ranked_methods():
            rms = np.sqrt(group.mean(method, f"MSE_{column}"))
            cells = [rounded(group.mean(method, f"{name}_{column}")) for name in others]
            rows.append([column, named(results, method), rounded(rms), *cells])
    caption = (
        "Residuals of the held-out stars, in each column's own units. MAE is their mean size, ME "
        "their mean, and MSDR their mean square over the stated variance."
    )
    return TableBlock(["Column", "Method", "RMS (√MSE)", *others], rows, caption, text_columns=2)
