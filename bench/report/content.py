"""What a report says, as a sequence of blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module

import numpy as np

from bench.report import charts, colophon, expectations, remarks, scaling, tuned, verdicts
from bench.report.blocks import Block, Heading, Paragraph
from bench.report.drawing import drawn
from bench.report.leaderboard import explanation, leaderboard, marks_used
from bench.report.standings_chart import standings_chart
from bench.results.groups import Group
from bench.results.runs import Run
from bench.results.standings import TrackResults

_MOST_GROUPS = 9

_MOST_NOTES = 4


def report_blocks(run: Run, formats: Sequence[str] = ("png",)) -> list[Block]:
    """The body of the report, with its figures in these formats."""
    tracks = [block for results in run.tracks for block in _track(results)]
    return [
        *_without_empty_parts(drawn(tracks, formats)),
        *remarks.blocks(run),
        *colophon.blocks(run),
    ]


def _without_empty_parts(blocks: list[Block]) -> Iterator[Block]:
    """A figure may turn out to have nothing to show, and leave its heading alone."""
    for block, following in zip(blocks, [*blocks[1:], Heading("")], strict=True):
        is_part = isinstance(block, Heading) and block.level > 2
        if not (is_part and isinstance(following, Heading)):
            yield block


def _track(results: TrackResults) -> Iterator[Block]:
    yield Heading(results.track.title, 2)
    groups = results.headline_groups()[:_MOST_GROUPS]
    notes = list(dict.fromkeys(d["note"] for d in results.datasets.values() if d["note"]))
    yield from map(Paragraph, notes[:_MOST_NOTES])
    if others := len(notes[_MOST_NOTES:]):
        yield Paragraph(f"run.json has such notes on {others} more datasets.")
    yield from expectations.claim_blocks(results)
    yield from scaling.blocks(results)
    if groups:
        yield from _leaderboards(results, groups)
    yield from tuned.blocks(results)
    if results.metrics:
        figures = import_module(f"bench.report.figures.{results.track.name}.sections")
        yield from figures.blocks(results)
    timed = [group for group in groups if np.isfinite(group.estimates["seconds"].value).any()]
    if timed and not scaling.ladders(results):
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
