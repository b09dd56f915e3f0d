"""The papers behind a run's tracks, data and methods, with BibTeX."""

import re
from collections.abc import Iterator
from importlib import resources

from bench.core.errors import listing
from bench.report import latex
from bench.report.blocks import Block, Cell, Heading, TableBlock, Verbatim
from bench.results.runs import Run

_ENTRY = re.compile(r"^% (?P<citation>.+)\n(?P<entry>@(?:.+\n)+)", re.MULTILINE)


def blocks(run: Run) -> Iterator[Block]:
    """What to cite, and for what."""
    suite = run.manifest["suite"]
    tracks = run.manifest.get("tracks", {})
    owners = [(f"the {name} track", track) for name, track in tracks.items()]
    owners += [pair for track in tracks.values() for pair in track["metrics"].items()]
    owners += [(each["name"], each) for each in (*suite["datasets"], *suite["methods"])]
    users: dict[str, dict[str, None]] = {}
    entries = _known_entries()
    for name, owner in owners:
        about = owner.get("about", {})
        if paper := about.get("paper"):
            users.setdefault(paper, {})[name] = None
            entries.setdefault(paper, about.get("bibtex") or _bare_entry(paper, len(users)))
    if not users:
        return
    rows = [[Cell(paper), Cell(listing(names))] for paper, names in users.items()]
    yield Heading("What to cite")
    yield TableBlock(["Paper", "For"], rows, text_columns=2, name="papers")
    yield Verbatim("\n\n".join(entries[paper].strip() for paper in users), "BibTeX")


def _known_entries() -> dict[str, str]:
    text = resources.files(__package__).joinpath("papers.bib").read_text("utf-8")
    return {match["citation"]: match["entry"] for match in _ENTRY.finditer(text)}


def _bare_entry(paper: str, number: int) -> str:
    """For a plugin that gives no `bibtex`."""
    return f"@misc{{paper{number},\n  note = {{{latex.escaped(paper)}}}\n}}"
