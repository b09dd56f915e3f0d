"""The leaderboard as a figure: each method's score and its gap to the first, best at the top."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.report.leaderboard import place
from bench.results.groups import Group
from bench.results.halves import MIN_FIELDS
from bench.results.scores import SCORE
from bench.results.standings import TrackResults
from bench.tracks.protocol import FLOOR, NULL

_ROW_INCHES = 0.19
_NARROW_INCHES = 3.0
_REPORT_INCHES = 3.8
"""Without the names. At the page's whole width, the figure could not be read on a phone."""
_CHARACTER_INCHES = 0.07
_MARGIN_ROWS = 5
_MOST_METHODS = 100
_CONTROLS = {NULL: ("ignoring the data", ":"), FLOOR: ("floor", "--")}
_CONTROL_IN_SIGHT = 10
"""A control that is further from the methods than this factor would squeeze them together."""


@drawn_later
def standings_chart(
    tracks: Sequence[TrackResults], *, narrow: bool = False
) -> canvas.Sketch | None:
    """A panel for each track that has a ranking; None if none has.

    `narrow` is for one column of a paper.
    """
    ranked = [(results, groups[0]) for results in tracks if (groups := results.headline_groups())]
    if not ranked:
        return None
    rows = [min(len(group.methods), _MOST_METHODS) + _MARGIN_ROWS for _, group in ranked]
    height = _ROW_INCHES * float(np.mean(rows))
    figure, axes = canvas.panels(len(ranked), 1, height, height_ratios=rows)
    for axis, (results, group) in zip(axes.flat, ranked, strict=True):
        _draw(axis, results, group)
    longest = max(len(label.get_text()) for axis in axes.flat for label in axis.get_yticklabels())
    panel_inches = _NARROW_INCHES if narrow else _REPORT_INCHES
    figure.set_figwidth(panel_inches + _CHARACTER_INCHES * longest)
    name = "-".join([*(results.track.name for results, _ in ranked), "leaderboard"])
    return canvas.Sketch(figure, name, _caption([group for _, group in ranked]))


def _caption(groups: list[Group]) -> str:
    sentences = ["The methods, best first."]
    if any(group.ranked_by == SCORE for group in groups):
        sentences.append("A score is a method's error over that of ignoring the data.")
    if any(FLOOR in group.controls for group in groups):
        sentences.append("The floor is the best that any method could do.")
    return " ".join(sentences)


def _has_gaps(group: Group) -> bool:
    return group.fields >= MIN_FIELDS and len(group.methods) > 1


def _with_gap(group: Group, index: int) -> tuple[float, float, float]:
    """A method's value, with the interval that it has if the first method's is taken as exact.

    All methods find the same fields hard, so their own intervals overlap even if the order is sure.
    """
    estimate = group.estimates[str(group.ranked_by)]
    first = group.order()[0]
    if len(group.methods) == 1:
        return group.lookup(group.methods[first], str(group.ranked_by))
    _, least, most = estimate.ratio(index, first)
    return estimate.value[index], least * estimate.value[first], most * estimate.value[first]


def _draw(axis: Axes, results: TrackResults, group: Group) -> None:
    metric = str(group.ranked_by)
    order = group.order()[:_MOST_METHODS]
    labels = []
    for row, index in enumerate(order):
        method = group.methods[index]
        look = charts.style(results, method)
        value, error = charts.error_bars([_with_gap(group, index)])
        axis.errorbar(value, row, xerr=error, linestyle="", markersize=5, **look)
        unsolved = group.fields - group.solved[index]
        remark = f" ({unsolved} unsolved)" if unsolved else ""
        remark += " (fails the gate)" if method in group.gate_faults else ""
        labels.append(look["label"] + remark)
    axis.axvline(group.mean(group.methods[order[0]], metric), color="0.75", linewidth=0.8, zorder=1)
    low, high = axis.dataLim.intervalx
    for name, (words, dashes) in _CONTROLS.items():
        level = group.controls.get(name, {}).get(metric, np.nan)
        if low / _CONTROL_IN_SIGHT < level < high * _CONTROL_IN_SIGHT:
            axis.axvline(level, color="0.4", linestyle=dashes, linewidth=0.9)
            side = "right" if name == NULL else "left"
            axis.text(level, -0.8, f" {words} ", ha=side, va="center", color="0.4", size="small")
    canvas.log_scale(axis, "x")
    axis.set_yticks(range(len(order)), labels)
    axis.set_ylim(len(order) - 0.4, -1.3)
    label = charts.axis_label(results, metric)
    label = f"{label} (lower is better)" if metric == SCORE else label
    axis.set_xlabel(
        f"{label}\nbars: 95% interval of the gap to the first" if _has_gaps(group) else label
    )
    where = place(group)
    axis.set_title(canvas.short(f"{results.track.title}, {where[0].lower()}{where[1:]}", 90))
