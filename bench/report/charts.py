"""The charts that any track can draw from its results."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bench.core.arrays import Array
from bench.report.blocks import Cell, TableBlock, drawn_later, rounded
from bench.report.canvas import Sketch, legend, log_scale, panels_for, short
from bench.report.naming import SUBSCRIPT, colour_of, named
from bench.results.groups import Group
from bench.results.halves import MIN_FIELDS
from bench.results.standings import TrackResults

MARKERS = "os^DvP<X>*"
_MOST_DATASET_LABELS = 50
_LONGEST_LABEL = 100
_AXIS_CHARACTERS = 90
"""What fits side by side across the whole figure."""


def style(results: TrackResults, method: str) -> dict[str, Any]:
    """A method's colour, marker and label, which are the same throughout a report."""
    index = list(results.methods).index(method)
    return {
        "color": colour_of(results, method),
        "marker": MARKERS[index % len(MARKERS)],
        "label": figure_label(results, method),
    }


def figure_label(results: TrackResults, method: str) -> str:
    """A method's name, cut short unless it could then be taken for another's."""
    alike = [other for other in results.methods if short(other) == short(method)]
    return short(method) if len(alike) == 1 else short(method, _LONGEST_LABEL)


def only_the_best(results: TrackResults, shown: int) -> str:
    """A last sentence for a caption, if its figure has no room for all methods."""
    count = len(results.methods)
    return f" Only the best {shown} of the {count} methods appear." if count > shown else ""


def metric_table(
    results: TrackResults, group: Group, metrics: Sequence[str], caption: str
) -> TableBlock:
    """Some metrics of a group's methods, best method first."""
    rows: list[list[Cell | str]] = []
    for method in group.ranked_methods():
        cells = [rounded(group.mean(method, metric)) for metric in metrics]
        rows.append([named(results, method), *cells])
    labels = [results.metric(metric).label for metric in metrics]
    return TableBlock(["Method", *labels], rows, caption)


def with_intervals(results: TrackResults, group: str) -> str:
    """The words for a caption, if the group has fields enough for intervals."""
    return ", with 95% intervals" if results.group(group).fields >= MIN_FIELDS else ""


def axis_label(results: TrackResults, metric: str) -> str:
    """A metric's label, with its subscript set as one."""
    return SUBSCRIPT.sub(r"$_\\mathrm{\1}$", results.metric(metric).label)


def error_bars(rows: Sequence[tuple[float, float, float]]) -> tuple[Array, Array]:
    """From (value, low, high) rows: the values, and their errors as matplotlib wants them."""
    value, low, high = np.array(rows, dtype=float).reshape(-1, 3).T
    return value, np.nan_to_num(np.abs([value - low, high - value]), posinf=0)


def by_dataset(axis: Axes, results: TrackResults, datasets: list[str], metric: str) -> None:
    """Each method's mean and interval on each dataset, side by side."""
    places = np.arange(len(datasets))
    for index, method in enumerate(results.methods):
        value, error = error_bars([results.group(d).lookup(method, metric) for d in datasets])
        shift = 0.7 * ((index + 0.5) / len(results.methods) - 0.5)
        look = style(results, method)
        look["markersize"] = 3 if len(datasets) > 8 else 4.5
        axis.errorbar(places + shift, value, error, linestyle="", linewidth=0.9, **look)
    for place in places[1::2]:
        axis.axvspan(place - 0.5, place + 0.5, color="0.96", linewidth=0, zorder=0)
    labels = [short(label, 28) for label in datasets]
    crowded = max(map(len, labels)) * len(labels) > _AXIS_CHARACTERS * axis.get_position().width
    step = math.ceil(len(labels) / _MOST_DATASET_LABELS)
    turn: Any = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_xticks(places[::step], labels[::step], **turn)
    axis.set(xlim=(-0.5, len(datasets) - 0.5), ylabel=axis_label(results, metric))
    axis.grid(False, axis="x")


def representatives(results: TrackResults, datasets: list[str], most: int = 3) -> list[str]:
    """The first of these datasets for each distinct set of tags."""
    first: dict[tuple[str, ...], str] = {}
    for label in datasets:
        first.setdefault(tuple(results.datasets[label]["tags"]), label)
    return list(first.values())[:most]


@drawn_later
def accuracy_against_time(results: TrackResults, groups: list[Group]) -> Sketch:
    """For each group, the methods' ranking metric against their time."""
    across = 2 if len(groups) == 4 else min(len(groups), 3)
    figure, axes = panels_for(len(groups), across, height=2.6)
    for axis, group in zip(axes, groups, strict=True):
        for method in group.methods:
            seconds, wide = error_bars([group.lookup(method, "seconds")])
            value, tall = error_bars([group.lookup(method, str(group.ranked_by))])
            look: dict[str, Any] = style(results, method) | {"markersize": 6}
            axis.errorbar(1e3 * seconds, value, tall, 1e3 * wide, linestyle="", **look)
        if results.times_are_ours:
            _draw_front(axis, group)
        log_scale(axis, "x")
        log_scale(axis, "y")
        axis.set(
            xlabel=f"time per {group.noun} (ms)", ylabel=axis_label(results, str(group.ranked_by))
        )
        axis.set_title(short(group.name) if len(groups) > 1 else "", loc="right")
    legend(figure)
    intervals = with_intervals(results, groups[0].name)
    caption = f"Error against the method's own time{intervals}. Lower left is better."
    if results.times_are_ours:
        caption += " The front joins the methods that no other beats in both."
    return Sketch(figure, f"{results.track.name}-time", caption)


def _draw_front(axis: Axes, group: Group) -> None:
    assert group.ranked_by is not None
    milliseconds = 1e3 * group.estimates["seconds"].value[group.on_front]
    values = group.estimates[group.ranked_by].value[group.on_front]
    order = np.argsort(milliseconds)
    look: dict[str, Any] = {"color": "0.6", "linewidth": 0.9, "zorder": 1, "label": "front"}
    axis.step(milliseconds[order], values[order], where="post", **look)
