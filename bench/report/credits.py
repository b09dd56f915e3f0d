"""Whose the methods are, as their classes' `about` says."""

from collections.abc import Iterator

from bench.report.blocks import Block, Cell, Heading, TableBlock
from bench.report.naming import named
from bench.results.standings import TrackResults

_COLUMNS = {"authors": "Authors", "paper": "Paper", "url": "Address", "licence": "Licence"}


def blocks(results: TrackResults) -> Iterator[Block]:
    """A table with a row for each method, whatever its settings."""
    credited = _credited(results)
    keys = [key for key in _COLUMNS if any(key in about for about in credited.values())]
    if not keys:
        return
    rows = [
        [named(results, label), *(Cell(about.get(key, ""), is_prose=True) for key in keys)]
        for label, about in credited.items()
    ]
    header = ["Method", *map(_COLUMNS.__getitem__, keys)]
    yield Heading("Whose methods these are", unfolded=bool(sentences(results)))
    yield TableBlock(header, rows, text_columns=len(header), name=f"{results.track.name}-credits")


def sentences(results: TrackResults) -> list[str]:
    """The same in a line for each, but for skybench's own."""
    return [
        f"{label}: {'; '.join(about[key] for key in _COLUMNS if key in about)}"
        for label, about in _credited(results).items()
        if not results.methods[label]["plugin"].startswith("skybench ")
    ]


def _credited(results: TrackResults) -> dict[str, dict[str, str]]:
    first_of_each: dict[str, str] = {}
    for label, method in results.methods.items():
        if _COLUMNS.keys() & method.get("about", {}).keys():
            first_of_each.setdefault(method["name"], label)
    return {label: results.methods[label]["about"] for label in first_of_each.values()}
