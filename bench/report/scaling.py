"""Time and memory along a suite's ladders of growing sizes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.report.blocks import Cell, TableBlock, duration, rounded
from bench.report.naming import named
from bench.results.standings import TrackResults

_FITTED_POINTS = 3


@dataclass(frozen=True)
class Ladder:
    """Datasets that differ in one growing parameter."""

    name: str
    parameter: str
    datasets: list[str]
    sizes: Array

    def means(self, results: TrackResults, method: str, metric: str) -> Array:
        """A method's mean at each size; NaN where it did not finish."""
        return np.array([results.group(d).mean(method, metric) for d in self.datasets])


def ladders(results: TrackResults) -> list[Ladder]:
    """Those of a track's ladders whose sizes are positive numbers."""
    found = []
    for name in dict.fromkeys(d["ladder"] for d in results.datasets.values() if d["ladder"]):
        rungs = [d for d in results.datasets.values() if d["ladder"] == name]
        parameter = rungs[0]["grows"]
        labels = [rung["label"] for rung in rungs]
        if parameter == "threads":
            sizes = [rung["threads"] for rung in rungs]
        else:
            sizes = [rung["parameters"][parameter] for rung in rungs]
        if all(isinstance(size, int | float) and size > 0 for size in sizes):
            found.append(Ladder(name, parameter, labels, np.array(sizes, float)))
    return found


def exponent(sizes: Array, costs: Array) -> float:
    """The power law through the largest sizes that finished, where fixed costs matter least."""
    finished = np.flatnonzero(costs > 0)[-_FITTED_POINTS:]
    if len(finished) < 2:
        return np.nan
    slope, _ = np.polyfit(np.log(sizes[finished]), np.log(costs[finished]), 1)
    return float(slope)


def verdicts(results: TrackResults) -> Iterator[str]:
    """For each ladder, who is fastest at the largest size that two methods finished."""
    for ladder in ladders(results):
        times = {m: ladder.means(results, m, "seconds") for m in results.methods}
        for rung in reversed(range(len(ladder.sizes))):
            timed = sorted((t[rung], method) for method, t in times.items() if t[rung] > 0)
            if len(timed) > 1:
                (best, winner), (second, rival) = timed[:2]
                yield (
                    f"At {ladder.parameter} = {ladder.sizes[rung]:g}, {winner} is fastest: "
                    f"{duration(best)}, against {duration(second)} for {rival}."
                )
                break


def table(results: TrackResults, found: list[Ladder]) -> TableBlock:
    """The cost at the largest size that each method finished, and how it grows."""
    rows: list[list[Cell | str]] = []
    for ladder in found:
        for method in timed_methods(results, ladder):
            seconds = ladder.means(results, method, "seconds")
            memory = ladder.means(results, method, "memory_mb")
            last = np.flatnonzero(seconds > 0)[-1]
            power = exponent(ladder.sizes, seconds)
            largest = [f"{ladder.sizes[last]:g}", duration(seconds[last]), rounded(memory[last])]
            growth = "–" if np.isnan(power) else f"{power:.2f}"
            rows.append([ladder.parameter, named(results, method), *largest, growth])
    header = ["Growing", "Method", "Largest finished", "Time", "Memory (MB)", "Exponent"]
    caption = f"The exponent of time is fitted to the {_FITTED_POINTS} largest sizes finished."
    return TableBlock(header, rows, caption, text_columns=2)


def timed_methods(results: TrackResults, ladder: Ladder) -> list[str]:
    """The methods that finished at some size."""
    return [m for m in results.methods if (ladder.means(results, m, "seconds") > 0).any()]
