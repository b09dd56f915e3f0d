"""The charts that any track can draw from its results."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bench.core.arrays import Array
from bench.report.blocks import Cell, Picture
from bench.report.canvas import legend, log_scale, panels, picture, short
from bench.results.standings import Group, TrackResults

# Okabe and Ito's colours for colour-blind readers, then some of Paul Tol's.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#222222", "#56b4e9", "#882255"]
COLOURS += ["#999933", "#332288", "#888888"]
_MARKERS = "os^DvP<X>*"
SUBSCRIPT = re.compile(r"(?<=[²σ])_([a-z]+)")


def style(results: TrackResults, method: str) -> dict[str, Any]:
    """A method's colour, marker and label, which are the same throughout a report."""
    index = list(results.methods).index(method)
    colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "label": short(method)}


def named(results: TrackResults, method: str) -> Cell:
    return Cell(method, colour=style(results, method)["color"])


def axis_label(results: TrackResults, metric: str) -> str:
    """A metric's label, with its subscript set as one."""
    return SUBSCRIPT.sub(r"$_\\mathrm{\1}$", results.metric(metric).label)


def error_bars(rows: Sequence[tuple[float, float, float]]) -> tuple[Array, Array]:
    """From (value, low, high) rows: the values, and their errors as matplotlib wants them."""
    value, low, high = np.array(rows, dtype=float).reshape(-1, 3).T
    return value, np.nan_to_num(np.abs([value - low, high - value]))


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
    crowded = max(map(len, labels)) * len(labels) > 90 * axis.get_position().width
    step = -(-len(labels) // 50)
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


def accuracy_against_time(results: TrackResults, groups: list[Group]) -> Picture:
    across = len(groups) if len(groups) <= 3 else 2 if len(groups) == 4 else 3
    figure, axes = panels(-(-len(groups) // across), across, height=2.6)
    for axis, group in itertools.zip_longest(axes.flat, groups):
        if group is None:
            axis.set_axis_off()
            continue
        for method in group.methods:
            seconds, wide = error_bars([group.lookup(method, "seconds")])
            value, tall = error_bars([group.lookup(method, str(group.ranked_by))])
            look = style(results, method) | {"markersize": 6}
            axis.errorbar(1e3 * seconds, value, tall, 1e3 * wide, linestyle="", **look)
        log_scale(axis, "x")
        log_scale(axis, "y")
        axis.set(xlabel="time per field (ms)", ylabel=axis_label(results, str(group.ranked_by)))
        axis.set_title(short(group.name), loc="right")
    legend(figure)
    caption = "Error against the method's own time, with 95% intervals. Lower left is better."
    return picture(figure, f"{results.track.name}-time", caption)
