"""What a report says of one track, as a sequence of blocks."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

import numpy as np

from bench.report import charts, credits, expectations, scaling, tuned, verdicts
from bench.report.blocks import Block, Heading, Paragraph, TableBlock, counted
from bench.report.leaderboard import HOW_TO_READ, gate_sentences, glossary, leaderboard, marks_used
from bench.report.scaling_chart import scaling_chart
from bench.report.standings_chart import standings_chart
from bench.results.groups import Group
from bench.results.standings import TrackResults

_MOST_GROUPS = 9
_MOST_NOTES = 4


def track_blocks(results: TrackResults) -> Iterator[Block]:
    """The verdict and one figure, and then the rest under headings. No figure is drawn yet."""
    groups = results.headline_groups()[:_MOST_GROUPS]
    ladders = scaling.ladders(results)
    yield verdicts.opening(results)
    yield scaling_chart(results, ladders) if ladders else standings_chart([results])

    yield Heading(results.track.title, 2)
    yield from _notes(results)
    if ladders:
        yield Heading("Scaling", unfolded=True)
        yield scaling.table(results, ladders)
    if groups:
        yield from _leaderboards(results, groups, unfolded=not ladders)
    yield from expectations.claim_blocks(results)
    yield from tuned.blocks(results)
    if results.metrics and results.track.figures:
        yield from import_module(results.track.figures).blocks(results)
    timed = [group for group in groups if np.isfinite(group.estimates["seconds"].value).any()]
    if timed and not ladders and len(results.methods) > 1:
        yield Heading("Accuracy against time")
        yield charts.accuracy_against_time(results, timed[1:] if len(timed) > 2 else timed)
    yield from expectations.reference_blocks(results)


def _notes(results: TrackResults) -> Iterator[Block]:
    notes = list(dict.fromkeys(d["note"] for d in results.datasets.values() if d["note"]))
    yield from map(Paragraph, notes[:_MOST_NOTES])
    if others := len(notes[_MOST_NOTES:]):
        yield Paragraph(f"run.json has such notes on {counted(others, 'more dataset')}.")


def _leaderboards(results: TrackResults, groups: list[Group], *, unfolded: bool) -> Iterator[Block]:
    main, *parts = groups
    yield Heading("Leaderboard", unfolded=unfolded)
    yield from _with_marks([leaderboard(results, main)], [main])
    yield from credits.blocks(results)
    yield Heading("How to read the leaderboard")
    yield Paragraph(HOW_TO_READ)
    yield glossary(results, groups)
    if parts:
        yield Heading("Leaderboards by group")
        tables = [
            replace(leaderboard(results, group), caption=verdicts.short_verdict(results, group))
            for group in parts
        ]
        yield from _with_marks(tables, parts)
    if second := results.second_standings(main):
        table = replace(leaderboard(results, second), name=f"{results.track.name}-second")
        yield Heading(f"Second leaderboard: by {results.metric(second.losses[0]).label}")
        yield from _with_marks([table], [second])


def _with_marks(tables: list[TableBlock], groups: list[Group]) -> Iterator[Block]:
    yield from tables
    if marks := marks_used(tables):
        yield Paragraph(marks)
    yield from map(Paragraph, gate_sentences(groups))
