"""Plots of what a mean error hides: correlated residuals, and dishonest error bars."""

import numpy as np
from scipy import special

from bench.core.arrays import Array
from bench.io import shape_columns
from bench.io.table import plain_name
from bench.report import canvas, charts
from bench.report.blocks import Picture
from bench.report.figures.psf.predictions import Predictions
from bench.results.standings import TrackResults
from bench.science.psf import rho

_BINS = 9
_MOST_STARS = 4000


def rho_plot(
    results: TrackResults, dataset: str, fields: dict[str, list[Predictions]]
) -> Picture | None:
    first = next(iter(fields.values()))[0]
    shape = shape_columns.usual_pair(first.columns)
    if shape is None or len(first.asked) < 100:
        return None
    span = np.ptp(first.asked, axis=0).max()
    edges = np.geomspace(
        0.4 * span / np.sqrt(min(len(first.asked), _MOST_STARS)), span / 2, _BINS + 1
    )
    centres, sized = np.sqrt(edges[1:] * edges[:-1]), any(map(shape_columns.is_size, first.columns))
    figure, axes = canvas.panels(2 if sized else 1, 3 if sized else 2, height=2.2)
    for method, own in fields.items():
        measured = [_rho(field, shape, edges) for field in own]
        means = np.sum([xi * pairs for xi, pairs in measured], axis=0)
        means /= np.sum([pairs for _, pairs in measured], axis=0)
        for axis, xi in zip(axes.flat, means, strict=False):
            look = charts.style(results, method) | {"markersize": 3.5, "linewidth": 0.9}
            axis.loglog(centres, np.abs(xi), markerfacecolor="white", **look)
            axis.loglog(centres[xi > 0], xi[xi > 0], linestyle="", **(look | {"label": None}))
    unit = f" ({first.unit})" if first.unit else ""
    for number, (axis, label) in enumerate(zip(axes.flat, rho.LABELS, strict=False), 1):
        axis.set(xlabel=f"separation{unit}", ylabel=f"|ρ{number}| = {label}")
        canvas.without_minor_labels(axis)
    for axis in axes.flat[len(rho.LABELS) :]:
        axis.set_axis_off()
    canvas.legend(figure)
    caption = (
        f"Rho statistics on {dataset}, from {len(own)} field(s). δe is truth minus prediction and "
        "w = e δT/T. Open symbols are negative."
    )
    return canvas.picture(figure, f"psf-rho-{dataset}", caption)


def calibration_plot(
    results: TrackResults, drawn: dict[str, dict[str, list[Predictions]]]
) -> Picture | None:
    stated = {d: {m: f for m, f in by.items() if f[0].std is not None} for d, by in drawn.items()}
    stated = {dataset: by_method for dataset, by_method in stated.items() if by_method}
    if not stated:
        return None
    figure, axes = canvas.panels(1, max(len(stated), 2), sharey=True)
    claimed = np.linspace(0, 0.99, 34)
    for axis in axes.flat[len(stated) :]:
        axis.set_axis_off()
    for axis, (dataset, by_method) in zip(axes.flat, stated.items(), strict=False):
        axis.plot([0, 1], [0, 1], "--", color="0.4", label="honest")
        for method, fields in by_method.items():
            pulls = np.abs(
                np.concatenate([((f.observed - f.values) / f.std).ravel() for f in fields])
            )
            inside = pulls[~np.isnan(pulls)] <= special.ndtri((1 + claimed) / 2)[:, None]
            axis.plot(claimed, inside.mean(axis=1), markevery=4, **charts.style(results, method))
        axis.set(title=canvas.short(dataset), xlabel="probability of the stated interval")
    axes[0, 0].set(ylabel="share of stars inside it")
    canvas.legend(figure)
    caption = "Methods that state their errors. Below the diagonal, the error bars are too small."
    return canvas.picture(figure, "psf-calibration", caption)


def _rho(field: Predictions, shape: tuple[int, int], edges: Array) -> tuple[Array, Array]:
    rows = np.flatnonzero(np.isfinite(field.truth).all(axis=1))[:_MOST_STARS]
    truth, values = field.truth[rows].astype(float), field.values[rows].astype(float)
    size_residual = np.zeros(len(rows))
    for index in [i for i, name in enumerate(field.columns) if shape_columns.is_size(name)][:1]:
        power = (
            2 if any(word in plain_name(field.columns[index]) for word in ("fwhm", "radius")) else 1
        )
        size_residual = 1 - (values[:, index] / truth[:, index]) ** power
    e, predicted = (array[:, shape[0]] + 1j * array[:, shape[1]] for array in (truth, values))
    if not len(rows):
        return np.zeros((len(rho.LABELS), _BINS)), np.zeros(_BINS)
    return rho.rho_statistics(
        field.asked[rows], e, e - predicted, np.nan_to_num(size_residual), edges
    )
