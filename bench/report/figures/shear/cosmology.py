"""How well S8 is read from each method's maps."""

from collections.abc import Iterator

import numpy as np

from bench.report import canvas, charts
from bench.report.blocks import Block, Cell, Heading, TableBlock, drawn_later, number, rounded
from bench.report.naming import named
from bench.results.groups import Group
from bench.results.standings import TrackResults

_BASELINE = "ks"
_MOST_METHODS = 9
_MOST_DATASETS = 4


def blocks(results: TrackResults) -> Iterator[Block]:
    """For each dataset that has a reader, a picture and a table."""
    groups = [results.group(dataset) for dataset in results.datasets]
    groups = [group for group in groups if "s8_error" in group.estimates]
    if groups:
        yield Heading("S8 from the peak counts")
    for group in groups[:_MOST_DATASETS]:
        yield _found_against_true(results, group)
        yield _errors(results, group)


@drawn_later
def _found_against_true(results: TrackResults, group: Group) -> canvas.Sketch:
    methods = group.ranked_methods()[:_MOST_METHODS]
    across = 2 if len(methods) == 4 else min(len(methods), 3)
    figure, axes = canvas.panels_for(len(methods), across, 2.5, sharex=True, sharey=True)
    jobs = results.jobs[results.jobs["dataset"] == group.name]
    for axis, method in zip(axes, methods, strict=True):
        own = jobs[jobs["method"] == method]
        colour = charts.style(results, method)["color"]
        axis.scatter(own["s8_true"], own["s8_found"], 6, colour, alpha=0.7, linewidths=0)
        middle = jobs["s8_true"].mean()
        axis.axline((middle, middle), slope=1, color="0.3", linestyle="--", linewidth=0.9)
        axis.set_title(canvas.title(method, 30))
        axis.tick_params(labelbottom=True)
    figure.supxlabel("true $S_8$", fontsize="medium")
    figure.supylabel("estimated $S_8$", fontsize="medium")
    caption = (
        f"Each point is a field of {group.name}. The less a map tells, the closer the reader "
        "stays to the mean, so the points lie flatter than the dashed line."
    )
    caption += charts.only_the_best(results, _MOST_METHODS)
    return canvas.Sketch(figure, f"shear-s8-{group.name}", caption)


def _errors(results: TrackResults, group: Group) -> TableBlock:
    estimate = group.estimates["s8_error"]
    has_baseline = _BASELINE in group.methods
    rows: list[list[Cell | str]] = []
    for method in group.ranked_methods():
        row: list[Cell | str] = [named(results, method)]
        row.append(number(*np.sqrt(group.lookup(method, "s8_error"))))
        if has_baseline:
            ratio = np.sqrt(estimate.ratio(*map(group.methods.index, (method, _BASELINE))))
            row.append(rounded(1.0) if method == _BASELINE else number(*ratio))
        rows.append(row)
    header = ["Method", "RMS error in S8", f"Over that of {_BASELINE}"][: 2 + has_baseline]
    caption = f"Of one field of {group.name}{charts.with_intervals(results, group.name)}."
    return TableBlock(header, rows, caption)
