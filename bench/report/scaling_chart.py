"""Time and memory against size, as a figure."""

from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.report.scaling import Ladder, timed_methods
from bench.results.standings import TrackResults


@drawn_later
def scaling_chart(results: TrackResults, found: list[Ladder]) -> canvas.Sketch:
    """A row of two panels for each ladder."""
    figure, axes = canvas.panels(len(found), 2, height=2.3)
    for ladder, pair in zip(found, axes, strict=True):
        for method in timed_methods(results, ladder):
            for axis, metric in zip(pair, ("seconds", "memory_mb"), strict=True):
                costs = ladder.means(results, method, metric)
                axis.plot(ladder.sizes, costs, **charts.style(results, method))
        for axis, label in zip(pair, ("time (s)", "peak memory (MB)"), strict=True):
            axis.set(xlabel=canvas.short(ladder.parameter), ylabel=label)
            canvas.log_scale(axis, "x")
            canvas.log_scale(axis, "y")
            if axis.get_xscale() == "linear":
                axis.set_xticks(ladder.sizes)
    canvas.legend(figure)
    caption = (
        "A curve ends where the method ran out of time or memory. Memory is that of the whole "
        "process: the interpreter, the libraries and the input are in it."
    )
    return canvas.Sketch(figure, f"{results.track.name}-scaling", caption)
