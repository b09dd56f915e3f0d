"""A group's methods in order, as a table."""

from dataclasses import replace

from bench.report import charts
from bench.report.blocks import Cell, TableBlock, number
from bench.results.standings import Group, TrackResults


def place(group: Group) -> str:
    fields = f"{group.fields} field{'s' * (group.fields != 1)}"
    return f"Over all {fields}" if group.name == "all" else f"On {group.name} ({fields})"


def leaderboard(results: TrackResults, group: Group, *, brief: bool = False) -> TableBlock:
    """A group's methods in order. `brief` keeps the columns that fit a terminal."""
    assert group.ranked_by is not None
    others = [m for m in group.estimates if results.metric(m).headline and m != group.ranked_by]
    shown = [group.ranked_by, *(others[:-1][:3] if brief else others[:-1]), "seconds"]
    ranks = group.ranks(group.ranked_by)
    incomplete = bool((group.finished < group.fields).any())
    rows = []
    for index in group.order():
        method, rank = group.methods[index], ranks[index]
        cells = [number(*group.lookup(method, metric)) for metric in shown]
        cells[0] = replace(cells[0], strong=bool(rank == 1))
        cells[-1] = replace(cells[-1], detail="")
        if incomplete:
            failed = f"{group.failed[index]} failed" if group.failed[index] else ""
            cells.append(Cell(f"{group.finished[index]}/{group.fields}", failed))
        tie = "=" if (ranks == rank).sum() > 1 else ""
        rows.append([Cell(f"{rank:.0f}{tie}"), charts.named(results, method), *cells])
    header = ["Rank", "Method", *(results.metric(metric).label for metric in shown)]
    return TableBlock(header + ["Solved"] * incomplete, rows, place(group), text_columns=2)
