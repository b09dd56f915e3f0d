"""What a report says of one track, as a sequence of blocks."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

import numpy as np

from bench.report import charts, expectations, scaling, tuned, verdicts
from bench.report.blocks import Block, Heading, Paragraph
from bench.report.leaderboard import explanation, leaderboard, marks_used
from bench.report.scaling_chart import scaling_chart
from bench.report.standings_chart import standings_chart
from bench.results.groups import Group
from bench.results.standings import TrackResults

_MOST_GROUPS = 9

_MOST_NOTES = 4


def track_blocks(results: TrackResults) -> Iterator[Block]:
    """Its figures are yet to be drawn."""
    yield Heading(results.track.title, 2)
    groups = results.headline_groups()[:_MOST_GROUPS]
    notes = list(dict.fromkeys(d["note"] for d in results.datasets.values() if d["note"]))
    yield from map(Paragraph, notes[:_MOST_NOTES])
    if others := len(notes[_MOST_NOTES:]):
        yield Paragraph(f"run.json has such notes on {others} more datasets.")
    yield from expectations.claim_blocks(results)
    if ladders := scaling.ladders(results):
        yield Heading("Scaling")
        yield scaling_chart(results, ladders)
        yield scaling.table(results, ladders)
    if groups:
        yield from _leaderboards(results, groups)
    yield from tuned.blocks(results)
    if results.metrics:
        figures = import_module(f"bench.report.figures.{results.track.name}.sections")
        yield from figures.blocks(results)
    timed = [group for group in groups if np.isfinite(group.estimates["seconds"].value).any()]
    if timed and not ladders:
        yield Heading("Accuracy against time")
        yield charts.accuracy_against_time(results, timed[1:] if len(timed) > 3 else timed)
    yield from expectations.reference_blocks(results)


def _leaderboards(results: TrackResults, groups: list[Group]) -> Iterator[Block]:
    yield Heading("Leaderboard")
    tables = [leaderboard(results, group) for group in groups]
    yield standings_chart([results])
    yield from tables
    yield Paragraph(f"{marks_used(tables)} {explanation(results, groups)}".strip())
    if second := results.second_standings(groups[0]):
        table = replace(leaderboard(results, second), name=f"{results.track.name}-second")
        yield Heading(f"Second leaderboard: by {results.metric(second.losses[0]).label}")
        yield Paragraph(verdicts.second_verdict(results, second))
        yield table
        if marks := marks_used([table]):
            yield Paragraph(marks)
