"""MkDocs hooks that make the site from the repository's own Markdown.

The pages link to each other by their places in the repository, so that they can be read there too.
Here those outside docs/ join the site, the links follow them, and the API's pages are generated.
"""

import importlib
import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import bench
from bench.report import page as page_parts

ROOT = Path(__file__).parents[1]
_LEADERBOARD = re.compile(
    r"^(?P<heading>### Leaderboard\n)(?P<table>(?:(?![#<]).*\n)*)", re.MULTILINE
)
_FORMATS = "formats.md"
_TRACK_FORMATS = {
    f"bench/tracks/{track}/format.md": f"{_FORMATS}#track-{track}"
    for track in ("psf", "shear", "grid")
}
"""These are the last sections of that page, as they are of a challenge's FORMAT.md."""
_OUTSIDE_DOCS = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
    "bench/challenge/format.md": _FORMATS,
    "bench/io/columns/layouts.py": "source/layouts.txt",
    "bench/scaffold/templates/workflow.yml.j2": "source/workflow.txt",
    "CITATION.cff": "source/citation.txt",
}
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)[^)#\s]+")
_CODE = re.compile(r"`[^`\n]+`")
_INLINE_CODE = re.compile(r"<code>[^<]*</code>")
_FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")
_LONG_CELL = re.compile(r"<td(?=>[^<]{60})")
_EMPTY_DESCRIPTION = re.compile(r'\N{EN DASH}\s*<div class="doc-md-description">\s*</div>')
_API_PAGES = {
    "racing": ("Racing and reports", ("run", "results", "report", "suites", "challenge")),
    "files": ("Your own files", ("apply", "examples")),
    "problems": ("Problems and truths", ("tracks",)),
    "science": ("Numerical building blocks", ("science", "io")),
    "plugins": ("Helpers for plugins", ("core", "discovery", "scaffold", "speed")),
}
"""Each page's title, and the parts of `bench` whose public names it has."""
_METHOD_PAGES = {
    "interpolators": "Interpolators",
    "reconstructors": "Reconstructors",
    "gridders": "Gridders",
}


def on_files(files: Any, config: Any) -> Any:
    """Add the pages from outside docs/, and those of the API."""
    reports = [path.relative_to(ROOT) for path in ROOT.glob("reports/**/*.*")]
    reports = [path for path in reports if path.suffix != ".json"]
    for source in [*_OUTSIDE_DOCS, *map(Path.as_posix, reports)]:
        files.append(File.generated(config, _in_site(source), abs_src_path=str(ROOT / source)))
    files.append(
        File.generated(config, "reports/live.js", content=page_parts.joined(page_parts.SCRIPTS))
    )
    files.append(File.generated(config, "live.css", content=page_parts.joined(("explorer.css",))))
    for name, (title, parts) in _API_PAGES.items():
        entries = [entry for part in parts for entry in _entries(bench, f"bench.{part}")]
        if name == "plugins":
            entries += _entries(bench.testing, "bench.testing")
        files.append(_api_page(config, name, title, entries))
    for name, title in _METHOD_PAGES.items():
        package = importlib.import_module(f"bench_{name}")
        files.append(_api_page(config, name, title, _entries(package, package.__name__)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point each link at its target's place in the site."""
    if page.file.abs_src_path is None:
        return markdown
    folder = Path(page.file.abs_src_path).relative_to(ROOT).parent.as_posix()

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        return posixpath.relpath(_in_site(target), posixpath.dirname(page.file.src_uri) or ".")

    if folder == "reports":
        # The leaderboards need the room.
        page.meta["hide"] = ["toc"]
        markdown = _with_live_leaderboard(
            markdown, Path(page.file.abs_src_path).with_suffix(".json")
        )
    if page.file.src_uri == _FORMATS:
        markdown = "\n".join([markdown, *((ROOT / p).read_text("utf-8") for p in _TRACK_FORMATS)])
    # GitHub needs a backslash before a bar in a table's code, and MkDocs would show it.
    markdown = _CODE.sub(lambda code: code[0].replace("\\|", "|"), markdown)
    return _LINK.sub(moved, markdown).replace("<details>", '<details markdown="1">')


def on_page_content(html: str, **_: Any) -> str:
    """Mark flags and long cells for site.css, and drop the dash before an empty description."""

    def marked(code: re.Match[str]) -> str:
        return _FLAG.sub(r'<span class="flag">\g<0></span>', code[0])

    html = _INLINE_CODE.sub(marked, html)
    html = _LONG_CELL.sub('<td class="sentence"', html)
    return _EMPTY_DESCRIPTION.sub("", html)


def _with_live_leaderboard(markdown: str, standings: Path) -> str:
    """A report's first leaderboard, as its own web page has it."""
    if not standings.exists():
        return markdown
    data = page_parts.as_json(json.loads(standings.read_text("utf-8")))

    def live(part: re.Match[str]) -> str:
        explorer = (
            f'<div class="explorer" markdown="1">\n<script type="application/json">{data}</script>'
        )
        static = f'<div class="static" markdown="1">\n{part["table"]}</div>'
        return (
            f'{part["heading"]}\n{explorer}\n{static}\n</div>\n<script src="live.js"></script>\n\n'
        )

    return _LEADERBOARD.sub(live, markdown, count=1)


def _in_site(path: str) -> str:
    return (_OUTSIDE_DOCS | _TRACK_FORMATS).get(path, path.removeprefix("docs/"))


def _entries(package: Any, within: str) -> list[str]:
    """The mkdocstrings entries of a package's public names that are defined within a module."""
    entries = []
    for name in sorted(package.__all__, key=str.lower):
        value = getattr(package, name)
        home = getattr(value, "__module__", "")
        if f"{home}.".startswith(f"{within}.") and hasattr(value, "__qualname__"):
            options = f"{{heading: {package.__name__}.{name}, toc_label: {name}}}"
            entries.append(f"::: {home}.{value.__qualname__}\n    options: {options}")
    return entries


def _api_page(config: Any, name: str, title: str, entries: list[str]) -> Any:
    return File.generated(config, f"api/{name}.md", content="\n\n".join([f"# {title}", *entries]))
