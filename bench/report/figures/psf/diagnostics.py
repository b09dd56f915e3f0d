"""Plots of what a mean error hides: correlated residuals, and dishonest error bars."""

import numpy as np
import scipy

from bench.core.arrays import Array
from bench.io.columns import shape_columns
from bench.io.tables.table import plain_name
from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.report.figures.psf.predictions import MOST_METHODS, Predictions, are_folds, ellipticity
from bench.results.standings import TrackResults
from bench.science.psf import rho

_BINS = 9
_MOST_CURVES = 5
_FEWEST_STARS = 100
_MOST_STARS = 4000
_SHORTEST_SPACINGS = 0.4
_SHAPE_STATISTICS = 2
"""Rho 1 and 2 need no size."""


@drawn_later
def rho_plot(
    results: TrackResults, dataset: str, fields: dict[str, list[Predictions]], *, with_size: bool
) -> canvas.Sketch | None:
    """The rho statistics of the best methods; None without an ellipticity or enough stars."""
    first = next(iter(fields.values()))[0]
    shape = shape_columns.usual_pair(first.columns)
    if shape is None or len(first.asked) < _FEWEST_STARS:
        return None
    span = np.ptp(first.asked, axis=0).max()
    spacing = span / np.sqrt(min(len(first.asked), _MOST_STARS))
    edges = np.geomspace(_SHORTEST_SPACINGS * spacing, span / 2, _BINS + 1)
    centres = np.sqrt(edges[1:] * edges[:-1])
    has_size = with_size and any(map(shape_columns.is_size, first.columns))
    count = len(rho.LABELS) if has_size else _SHAPE_STATISTICS
    figure, axes = canvas.panels_for(count, min(count, 3), height=2.2)
    best = dict(list(fields.items())[:_MOST_CURVES])
    for method, means in _mean_rho(best, shape, edges).items():
        look = charts.style(results, method) | {"markersize": 3.5, "linewidth": 0.9}
        for axis, xi in zip(axes, means, strict=False):
            axis.loglog(centres, np.abs(xi), markerfacecolor="white", **look)
            axis.loglog(centres[xi > 0], xi[xi > 0], linestyle="", **(look | {"label": None}))
    unit = f" ({first.unit})" if first.unit else ""
    for number, (axis, label) in enumerate(zip(axes, rho.LABELS, strict=False), 1):
        axis.set(xlabel=f"separation{unit}", ylabel=f"|ρ{number}| = {label}")
    canvas.legend(figure)
    kept = max(map(len, fields.values()))
    where = "in the first field" if kept == 1 else f"in the first {kept} fields"
    where = "over its held-out stars" if are_folds(results, dataset) else where
    caption = (
        f"How the residuals of {dataset} correlate, {where}. "
        f"Lower is better. δe is truth minus prediction{', and w = e δT/T' if has_size else ''}. "
        f"Open symbols are negative.{charts.only_the_best(results, len(best))}"
    )
    return canvas.Sketch(figure, f"psf-rho-{dataset}", caption)


@drawn_later
def calibration_plot(
    results: TrackResults, drawn: dict[str, dict[str, list[Predictions]]]
) -> canvas.Sketch | None:
    """How many stars lie inside the stated intervals; None if no method states any."""
    stated = {}
    for dataset, by_method in drawn.items():
        if with_errors := {m: fields for m, fields in by_method.items() if _has_std(fields)}:
            stated[dataset] = with_errors
    if not stated:
        return None
    figure, axes = canvas.panels_for(len(stated), len(stated), height=2.3, sharey=True)
    claimed = np.linspace(0, 0.99, 34)
    half_widths = scipy.special.ndtri((1 + claimed) / 2)
    for axis, (dataset, by_method) in zip(axes, stated.items(), strict=True):
        axis.plot([0, 1], [0, 0], "--", color="0.4", label="honest")
        for method, fields in by_method.items():
            pulls = np.concatenate([(f.observed - f.values) / f.std for f in fields])
            inside = np.abs(pulls[~np.isnan(pulls)]) <= half_widths[:, None]
            excess = inside.mean(axis=1) - claimed
            axis.plot(claimed, excess, markevery=4, **charts.style(results, method))
        axis.set(title=canvas.short(dataset), xlabel="probability of the stated interval")
    axes[0].set(ylabel="stars inside it: excess share")
    canvas.legend(figure)
    caption = (
        "Methods that state their errors. Below the dashed line, the error bars are too small."
    )
    if len(results.methods) > MOST_METHODS:
        caption += f" Only those among the best {MOST_METHODS} methods appear."
    return canvas.Sketch(figure, "psf-calibration", caption)


def _has_std(fields: list[Predictions]) -> bool:
    return all(field.std is not None for field in fields)


def _mean_rho(
    fields: dict[str, list[Predictions]], shape: tuple[int, int], edges: Array
) -> dict[str, Array]:
    """Each method's statistics over its fields. A field's pairs are found once for all methods."""
    by_field: dict[bytes, list[tuple[str, Predictions]]] = {}
    for method, own in fields.items():
        for field in own:
            by_field.setdefault(field.asked.tobytes(), []).append((method, field))
    sums = {method: np.zeros((len(rho.LABELS), _BINS)) for method in fields}
    counts = {method: np.zeros(_BINS) for method in fields}
    for answers in by_field.values():
        _, first = answers[0]
        rows = np.flatnonzero(np.isfinite(first.truth).all(axis=1))[:_MOST_STARS]
        pairs = rho.PairBins(first.asked[rows], edges)
        truth = first.truth[rows].astype(float)
        e = ellipticity(truth, shape)
        for method, field in answers:
            values = field.values[rows].astype(float)
            size_residual = _size_residual(field.columns, truth, values)
            xi = pairs.rho_statistics(e, e - ellipticity(values, shape), size_residual)
            sums[method] += xi * pairs.counts
            counts[method] += pairs.counts
    return {method: sums[method] / counts[method] for method in fields}


def _size_residual(columns: list[str], truth: Array, values: Array) -> Array:
    """dT / T from the first column of sizes; zeros if there is none."""
    for index, name in enumerate(columns):
        if shape_columns.is_size(name):
            is_length = any(word in plain_name(name) for word in ("fwhm", "radius"))
            ratio = values[:, index] / truth[:, index]
            return np.nan_to_num(1 - (ratio**2 if is_length else ratio))
    return np.zeros(len(truth))
