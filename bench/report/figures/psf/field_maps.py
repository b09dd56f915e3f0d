"""A field's truth beside what the best method leaves of it, and how another differs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bench.core.arrays import Array
from bench.io.columns import shape_columns
from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.report.figures.psf.predictions import Predictions, are_folds, ellipticity
from bench.results.standings import TrackResults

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
    truth = signal(first.truth) - level
    scale = _typical(truth)
    best, *others = fields
    residuals = signal(first.truth - first.values)
    panels = [
        ("measured" if measured else "truth", truth, "0.15"),
        (f"what {best} leaves", residuals, charts.style(results, best)["color"]),
    ]
    # Most of a residual is the stars' own scatter, which would make two methods' maps look alike.
    if others and np.array_equal(fields[last := others[-1]].asked, first.asked):
        difference = signal(fields[last].values - first.values)
        panels.append((f"{last} minus {best}", difference, charts.style(results, last)["color"]))

    figure, axes = canvas.panels_for(len(panels), len(panels), height=2.6, sharex=True, sharey=True)
    for axis, (title, values, colour) in zip(axes, panels, strict=True):
        zoom = max(1.0, float(f"{scale / _typical(values):.1g}"))
        _draw(axis, first, values * zoom, scale, colour)
        axis.set_title(canvas.title(f"{title} (×{zoom:g})" if zoom > 1 else title, 36))
        axis.locator_params(nbins=3)
    unit = f" ({first.unit})" if first.unit else ""
    axes[0].set(xlabel=f"x{unit}", ylabel=f"y{unit}")

    where = (
        f"The held-out stars of {dataset}"
        if are_folds(results, dataset)
        else f"The first field of {dataset}"
    )
    caption = f"{where}, and the residuals of the best method."
    if len(panels) > 2:
        caption += " The last panel shows where a poorer method departs from it."
    if shape:
        caption += (
            f" Whiskers lie along the major axis; unless enlarged, one of |e| = {scale:.2g} is a "
            f"{_WHISKERS_ACROSS}th of a panel long."
        )
    else:
        caption += (
            f" Colours show {first.columns[0]}, less its median in the first panel. Unless "
            f"enlarged, they run from blue to red over ±{2 * scale:.2g}."
        )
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
