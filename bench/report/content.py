"""What a report says of one track, as a sequence of blocks."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

import numpy as np

from bench.report import (
    charts,
    credits,
    expectations,
    explorer,
    method_cards,
    scaling,
    tuned,
    verdicts,
)
from bench.report.blocks import Block, Cell, Explorer, Heading, Paragraph, TableBlock, counted
from bench.report.leaderboard import gate_sentences, glossary, how_to_read, leaderboard, marks_used
from bench.report.naming import settings
from bench.report.scaling_chart import scaling_chart
from bench.report.standings_chart import standings_chart
from bench.results.groups import Group
from bench.results.standings import TrackResults

_MOST_GROUPS = 9
_MOST_NOTES = 4
_MOST_DATASETS = 200


def track_blocks(results: TrackResults, *, live: bool = False) -> Iterator[Block]:
    """The verdict and one figure, and then the rest under headings. No figure is drawn yet.

    With `live`, they are for a web page, in which a script draws accuracy against cost.
    """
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
        yield from _leaderboards(results, groups, unfolded=not ladders, live=live)
    if live:
        yield from method_cards.blocks(results)
    yield from _datasets(results)
    yield from expectations.claim_blocks(results)
    yield from tuned.blocks(results)
    if results.metrics and results.track.figures:
        yield from import_module(results.track.figures).blocks(results)
    timed = [group for group in groups if np.isfinite(group.estimates["seconds"].value).any()]
    if timed and not ladders and len(results.methods) > 1 and not live:
        yield Heading("Accuracy against time")
        yield charts.accuracy_against_time(results, timed[1:] if len(timed) > 2 else timed)
    yield from expectations.reference_blocks(results)


def _datasets(results: TrackResults) -> Iterator[Block]:
    described = list(results.datasets.values())
    rows = [
        [
            d["label"],
            Cell(d["summary"], settings(d["parameters"])),
            ", ".join(d["tags"]),
            str(d["fields"]),
        ]
        for d in described[:_MOST_DATASETS]
    ]
    header = ["Dataset", "What it is", "Tags", f"{results.noun(results.datasets).capitalize()}s"]
    caption = "The first of them; run.json has all." if len(described) > _MOST_DATASETS else ""
    yield Heading("The data")
    yield TableBlock(header, rows, caption, text_columns=3, name=f"{results.track.name}-datasets")


def _notes(results: TrackResults) -> Iterator[Block]:
    notes = list(dict.fromkeys(d["note"] for d in results.datasets.values() if d["note"]))
    yield from map(Paragraph, notes[:_MOST_NOTES])
    if others := len(notes[_MOST_NOTES:]):
        yield Paragraph(f"run.json has such notes on {counted(others, 'more dataset')}.")


def _leaderboards(
    results: TrackResults, groups: list[Group], *, unfolded: bool, live: bool
) -> Iterator[Block]:
    main, *parts = groups
    yield Heading("Leaderboard", unfolded=unfolded)
    static = list(_with_marks([leaderboard(results, main)], [main]))
    yield from [Explorer(explorer.standings(results), static)] if live else static
    yield from credits.blocks(results)
    yield Heading("How to read the leaderboard")
    yield Paragraph(how_to_read(main))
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
