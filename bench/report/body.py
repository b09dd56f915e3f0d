"""The body of a report. A track's part is drawn again only if its results have changed."""

import contextlib
import functools
import json
import pickle
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata

from bench.discovery.digests import digest, engine_files
from bench.io.cache import Shelf
from bench.report import colophon, papers, remarks
from bench.report.blocks import Block, Drawing, Heading
from bench.report.naming import shown_folder
from bench.results.runs import Run
from bench.results.standings import TrackResults

# In the user's own cache: a pickle must not come from a run folder, which may be a stranger's.
_PARTS = Shelf("report", ".pickle")
_TEXTS = Shelf("summary", ".csv")


def report_blocks(run: Run, formats: Sequence[str] = ("png",), *, live: bool = True) -> list[Block]:
    """All blocks, with the figures in these formats: first each track's verdict, then the rest.

    With `live`, they are for a web page.
    """
    folders = sorted(map(shown_folder, {home.folder for home in run.homes.values()}))
    tools = [_drawn_by(), metadata.version("matplotlib"), list(formats), live and folders]
    keys = {results: _key(results, tools) for results in run.tracks}
    parts = {results: _recalled(key) for results, key in keys.items()}
    for results, blocks in _made([r for r in parts if not parts[r]], formats, live).items():
        parts[results] = blocks
        _PARTS.put(keys[results], pickle.dumps(blocks))
    openings: list[Block] = []
    details: list[Block] = []
    for blocks in parts.values():
        first_heading = [isinstance(block, Heading) for block in blocks].index(True)
        openings += blocks[:first_heading]
        details += blocks[first_heading:]
    about = Heading("About this run", 2, anchor="about")
    return [
        *openings,
        *details,
        about,
        *remarks.blocks(run),
        *papers.blocks(run),
        *colophon.blocks(run),
    ]


def recalled_text(run: Run, make: Callable[[], str]) -> str:
    """`make()`, which depends on the run's results alone, unless they are as they once were."""
    tools = [_drawn_by()]
    key = b"".join(_key(results, tools) for results in run.tracks)
    with contextlib.suppress(OSError, UnicodeError):
        return _TEXTS.path_of(key).read_bytes().decode()
    text = make()
    _TEXTS.put(key, text.encode(errors="replace"))
    return text


@functools.cache
def _drawn_by() -> str:
    return digest(engine_files())


def _key(results: TrackResults, tools: Sequence[object]) -> bytes:
    """A job that runs again has another time, so its row stands for its arrays too."""
    suite = results.suite | {"datasets": results.datasets, "methods": results.methods}
    suite["track"] = results.track.title, {k: m.meaning for k, m in results.track.metrics.items()}
    described = json.dumps(
        [tools, suite, results.times_are_ours, results.is_secret, results.can_be_debugged],
        default=str,
    )
    tables = [frame.dropna(axis=1, how="all") for frame in (results.jobs, results.controls)]
    return "".join([described, *(frame.to_csv(index=False) for frame in tables)]).encode(
        "utf-8", "replace"
    )


def _recalled(key: bytes) -> list[Block]:
    with contextlib.suppress(Exception):
        return pickle.loads(_PARTS.path_of(key).read_bytes())
    return []


def _made(
    tracks: list[TrackResults], formats: Sequence[str], live: bool
) -> dict[TrackResults, list[Block]]:
    if not tracks:
        return {}
    # These import matplotlib, which takes longer than all the rest of a report that is recalled.
    from bench.report.content import track_blocks
    from bench.report.drawing import pictures_of

    drafts = {results: list(track_blocks(results, live=live)) for results in tracks}
    drawings = [block for draft in drafts.values() for block in draft if isinstance(block, Drawing)]
    pictures = iter(pictures_of(drawings, formats))
    parts = {}
    for results, draft in drafts.items():
        blocks = [next(pictures) if isinstance(block, Drawing) else block for block in draft]
        parts[results] = list(_without_empty_parts(list(filter(None, blocks))))
    return parts


def _without_empty_parts(blocks: list[Block]) -> Iterator[Block]:
    """A figure may turn out to have nothing to show, and leave its heading alone."""
    for block, following in zip(blocks, [*blocks[1:], Heading("")], strict=True):
        is_part = isinstance(block, Heading) and block.level > 2
        if not (is_part and isinstance(following, Heading)):
            yield block
