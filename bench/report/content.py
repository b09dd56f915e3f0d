"""What a report says, as a sequence of blocks."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np

from bench.report import canvas, charts, colophon, expectations, remarks, scaling
from bench.report.blocks import Block, Heading, Paragraph
from bench.report.leaderboard import leaderboard
from bench.results import ranking
from bench.results.runs import Run
from bench.results.standings import TrackResults

_MOST_GROUPS = 9


def report_blocks(run: Run) -> list[Block]:
    """The body of the report."""
    with canvas.styled():
        tracks = [block for results in run.tracks for block in _track(results)]
    return [*tracks, *remarks.blocks(run), *colophon.blocks(run)]


def _track(results: TrackResults) -> Iterator[Block]:
    yield Heading(results.track.title, 2)
    groups = results.headline_groups()[:_MOST_GROUPS]
    for note in dict.fromkeys(d["note"] for d in results.datasets.values() if d["note"]):
        yield Paragraph(note)
    yield from expectations.claim_blocks(results)
    yield from scaling.blocks(results)
    if groups:
        yield Heading("Leaderboard")
        tables = [leaderboard(results, group) for group in groups]
        yield from tables
        labels = {label for table in tables for label in table.header}
        metrics = [m for m in map(results.metric, results.metrics) if m.label in labels]
        yield Paragraph(
            "Means over fields, with 95% bootstrap intervals. Methods share a rank (=) when the "
            "interval of their paired difference includes zero; one that left fields unsolved "
            f"comes after those that did not. Fewer than {ranking.MIN_FIELDS} fields give no "
            "interval. " + " ".join(f"{metric.label}: {metric.meaning}" for metric in metrics)
        )
    if results.metrics:
        figures = import_module(f"bench.report.figures.{results.track.name}.sections")
        yield from figures.blocks(results)
    timed = [group for group in groups if np.isfinite(group.estimates["seconds"].value).any()]
    if timed and not scaling.ladders(results):
        yield Heading("Accuracy against time")
        yield charts.accuracy_against_time(results, timed[1:] if len(timed) > 3 else timed)
    yield from expectations.reference_blocks(results)
