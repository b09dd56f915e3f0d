"""A field's truth beside what each method leaves of it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bench.core.arrays import Array
from bench.io import shape_columns
from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.report.figures.psf.predictions import Predictions, ellipticity
from bench.results.standings import TrackResults

_MOST_ACROSS = 4
_MOST_WHISKERS = 700
_WHISKERS_ACROSS = 20
"""How many of typical length would fit across a panel."""
_TYPICAL_QUANTILE = 0.8


@drawn_later
def field_maps(
    results: TrackResults, dataset: str, fields: dict[str, Predictions], measured: bool
) -> canvas.Sketch:
    """Whiskers where the columns include an ellipticity; otherwise colours of the first column."""
    first = next(iter(fields.values()))
    shape = shape_columns.usual_pair(first.columns)

    def signal(values: Array) -> Array:
        return ellipticity(values, shape) if shape else values[:, 0]

    level = 0.0 if shape else np.nanmedian(signal(first.truth))
    scale = _typical(signal(first.truth) - level)
    residuals = {method: signal(field.truth - field.values) for method, field in fields.items()}
    residual_scale = np.median([_typical(residual) for residual in residuals.values()])
    zoom = max(1.0, float(f"{scale / residual_scale:.1g}"))

    across = min(len(fields) + 1, _MOST_ACROSS)
    figure, (truth_axis, *axes) = canvas.panels_for(
        len(fields) + 1, across, min(canvas.WIDTH_INCHES / across, 3)
    )
    _draw(truth_axis, first, signal(first.truth) - level, scale, "0.15")
    unit = f" ({first.unit})" if first.unit else ""
    truth_axis.set(title="measured" if measured else "truth", xlabel=f"x{unit}", ylabel=f"y{unit}")
    truth_axis.locator_params(nbins=3)
    for axis, (method, field) in zip(axes, fields.items(), strict=True):
        _draw(axis, field, residuals[method] * zoom, scale, charts.style(results, method)["color"])
        axis.set(title=canvas.title(method, 20), xticks=[], yticks=[])

    where = f"The held-out stars of {dataset}" if measured else f"The first field of {dataset}"
    if shape:
        key = (
            f"Whiskers lie along the major axis; one of |e| = {scale:.2g} is a "
            f"{_WHISKERS_ACROSS}th of a panel long."
        )
    else:
        key = f"Colours show {first.columns[0]}, from blue to red over ±{2 * scale:.2g}."
    enlarged = f", enlarged {zoom:g} times" if zoom > 1 else ""
    caption = f"{where}, and each method's residuals{enlarged}, best first. {key}"
    return canvas.Sketch(figure, f"psf-field-{dataset}", caption)


def _typical(signal: Array) -> float:
    """A positive size that most of the signal stays below."""
    sizes = np.abs(signal[np.isfinite(signal)])
    if not sizes.size:
        return 1.0
    return float(np.quantile(sizes, _TYPICAL_QUANTILE)) or 1.0


def _draw(axis: Axes, field: Predictions, signal: Array, scale: float, colour: str) -> None:
    span = np.ptp(field.asked, axis=0).max() or 1.0
    if np.iscomplexobj(signal):
        shown = np.random.default_rng(0).permutation(len(signal))[:_MOST_WHISKERS]
        centres = field.asked[shown]
        lengths = np.abs(signal[shown]) / scale * span / _WHISKERS_ACROSS
        major_axes = np.angle(signal[shown]) / 2
        halves = lengths[:, None] / 2 * np.column_stack([np.cos(major_axes), np.sin(major_axes)])
        lines = list(np.stack([centres - halves, centres + halves], axis=1))
        axis.add_collection(LineCollection(lines, colors=colour, linewidths=0.6))
    else:
        x, y = field.asked.T
        axis.scatter(x, y, c=signal, s=4, cmap="RdBu_r", vmin=-2 * scale, vmax=2 * scale)
    middle = (field.asked.min(axis=0) + field.asked.max(axis=0)) / 2
    x_limits, y_limits = middle[:, None] + np.array([-0.53, 0.53]) * span
    axis.set(xlim=x_limits, ylim=y_limits, aspect="equal")
    canvas.framed(axis)
