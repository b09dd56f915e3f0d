"""The track's part of the report."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bench.core.arrays import Array
from bench.io import shape_columns
from bench.report import canvas, charts
from bench.report.blocks import Block, Cell, Heading, Picture, TableBlock, number
from bench.report.figures.psf import diagnostics
from bench.report.figures.psf.predictions import Predictions, kept_predictions
from bench.results.standings import TrackResults
from bench.tracks.psf.metrics import REQUIREMENTS

_WHISKERS = 700


def blocks(results: TrackResults) -> Iterator[Block]:
    simulated = [d for d in results.datasets if "E_e" in results.group(d).estimates]
    real = [d for d in results.datasets if "MSE" in results.group(d).estimates]
    if simulated:
        yield Heading("Accuracy per set")
        yield _per_set(results, simulated)
    if "E_R2_fitting" in results.metrics:
        yield Heading("Fitting or interpolation?")
        yield _error_budget(results)
    for dataset in real:
        yield Heading(f"Column by column: {dataset}")
        yield _per_column(results, dataset)
    shown = charts.representatives(results, simulated) + real[:2]
    drawn = {dataset: kept_predictions(results, dataset, dataset in real) for dataset in shown}
    drawn = {dataset: fields for dataset, fields in drawn.items() if fields}
    if drawn:
        yield Heading("Truth, prediction and residual")
    for dataset, by_method in drawn.items():
        first = {method: fields[0] for method, fields in by_method.items()}
        yield _field_maps(results, dataset, first, dataset in real)
    if rho := list(filter(None, (diagnostics.rho_plot(results, *item) for item in drawn.items()))):
        yield Heading("Rho statistics")
        yield from rho
    if calibration := diagnostics.calibration_plot(results, drawn):
        yield Heading("Are the error bars honest?")
        yield calibration


def _error_budget(results: TrackResults) -> TableBlock:
    metrics = [
        f"{name}{part}" for name in ("E_e", "E_R2") for part in ("", "_fitting", "_interpolation")
    ]
    groups = results.headline_groups()
    rows: list[list[Cell | str]] = [
        [
            group.name,
            charts.named(results, method),
            *(number(*group.lookup(method, m)) for m in metrics),
        ]
        for group in groups[1:] or groups
        for method in (group.methods[index] for index in group.order())
    ]
    caption = (
        "The whole pipeline's error, that of the fits at the stars, and that of interpolating "
        "exact values. Smoothing averages the fits' noise down, so the parts need not add up."
    )
    return TableBlock(
        ["Group", "Method", *(results.metric(m).label for m in metrics)], rows, caption, 2
    )


def _per_set(results: TrackResults, datasets: list[str]) -> Picture:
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
            if axis.dataLim.ymin < 20 * needed:
                axis.axhline(
                    needed, color="0.3", linestyle="--", linewidth=0.9, label="requirement"
                )
            canvas.log_scale(axis, "y")
    canvas.legend(figure)
    caption = (
        "Mean error on each set, with 95% intervals; lower is better. The dashed lines are what "
        "a space-based lensing survey requires, "
        "drawn where a method comes within a factor of 20."
    )
    return canvas.picture(figure, "psf-sets", caption)


def _per_column(results: TrackResults, dataset: str) -> TableBlock:
    group = results.group(dataset)
    columns = [name[4:] for name in group.estimates if name.startswith("MSE_")]
    rows: list[list[Cell | str]] = []
    for column in columns:
        for method in (group.methods[i] for i in group.order()):
            rms = np.sqrt(np.maximum(group.lookup(method, f"MSE_{column}"), 0))
            rest = (group.lookup(method, f"{name}_{column}") for name in ("MAE", "ME", "MSDR"))
            rows.append([column, charts.named(results, method), number(*rms)])
            rows[-1] += [number(*values) for values in rest]
    header = ["Column", "Method", "RMS (√MSE)", "MAE", "ME", "MSDR"]
    return TableBlock(
        header, rows, "Residuals of the held-out stars, in each column's own units.", 2
    )


def _field_maps(
    results: TrackResults, dataset: str, fields: dict[str, Predictions], measured: bool
) -> Picture:
    """Whiskers where the columns include an ellipticity; otherwise colours of the first column."""
    first = next(iter(fields.values()))
    shape = shape_columns.usual_pair(first.columns)
    figure, axes = canvas.panels(len(fields) // 2 + 1, 4, height=1.95)
    for axis in axes.flat:
        axis.set_axis_off()

    def signal(values: Array) -> Array:
        return values[:, shape[0]] + 1j * values[:, shape[1]] if shape else values[:, 0]

    level = 0.0 if shape else np.nanmedian(signal(first.truth))
    scale = _typical(signal(first.truth) - level)
    residuals = {method: signal(f.truth - f.values) for method, f in fields.items()}
    residual_scale = np.median([_typical(residual) for residual in residuals.values()])
    zoom = max(1.0, float(f"{scale / residual_scale:.1g}"))
    _draw(axes[0, 0], first, signal(first.truth) - level, scale, "0.15")
    axes[0, 0].set_title("measured" if measured else "truth")
    unit = f" ({first.unit})" if first.unit else ""
    axes[0, 0].set(xlabel=f"x{unit}", ylabel=f"y{unit}")
    axes[0, 0].locator_params(nbins=3)
    for place, (method, field) in enumerate(fields.items()):
        left, right = axes.flat[2 * place + 2 : 2 * place + 4]
        colour = charts.style(results, method)["color"]
        _draw(left, field, signal(field.values) - level, scale, colour)
        _draw(right, field, residuals[method] * zoom, scale, colour)
        left.set(title=canvas.short(method, 20), xticks=[], yticks=[])
        right.set(title="residual" + (f" × {zoom:g}" if zoom > 1 else ""), xticks=[], yticks=[])
    where = f"The held-out stars of {dataset}" if measured else f"The first field of {dataset}"
    key = (
        f"Whiskers lie along the major axis; one of |e| = {scale:.2g} is a 20th of a panel long."
        if shape
        else f"Colours show {first.columns[0]}, from blue to red over ±{2 * scale:.2g}."
    )
    return canvas.picture(figure, f"psf-field-{dataset}", f"{where}, best method first. {key}")


def _typical(signal: Array) -> float:
    sizes = np.abs(signal[np.isfinite(signal)])
    return (float(np.quantile(sizes, 0.8)) if sizes.size else 0.0) or 1.0


def _draw(axis: Axes, field: Predictions, signal: Array, scale: float, colour: str) -> None:
    span = np.ptp(field.asked, axis=0).max() or 1.0
    middle = (field.asked.min(axis=0) + field.asked.max(axis=0)) / 2
    if np.iscomplexobj(signal):
        shown = np.random.default_rng(0).permutation(len(signal))[:_WHISKERS]
        centres, signal = field.asked[shown], signal[shown]
        half = np.abs(signal) / scale * span / 40 * np.exp(0.5j * np.angle(signal))
        steps = np.column_stack([half.real, half.imag])
        lines = list(np.stack([centres - steps, centres + steps], axis=1))
        axis.add_collection(LineCollection(lines, colors=colour, linewidths=0.6))
    else:
        x, y = field.asked.T
        axis.scatter(x, y, c=signal, s=4, cmap="RdBu_r", vmin=-2 * scale, vmax=2 * scale)
    limits = middle[:, None] + np.array([-0.53, 0.53]) * span
    axis.set(xlim=limits[0], ylim=limits[1], aspect="equal")
    canvas.framed(axis)
