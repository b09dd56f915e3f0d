"""A report as one self-contained HTML page, or as Markdown or LaTeX with its figures beside it."""

import base64
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from bench.core.errors import InputError
from bench.io.write.outputs import require_free, write_bytes
from bench.report import latex, page
from bench.report.blocks import Block, Cell, Heading, Picture, TableBlock
from bench.report.body import report_blocks
from bench.report.naming import SUBSCRIPT
from bench.results.runs import Run

FORMATS = {"html": ("png",), "md": ("png", "svg"), "tex": ("pdf", "png")}
"""For each, the formats of the figures that it can show, the usual one first."""
FIGURE_FORMATS = ("png", "pdf", "svg")


def render(run: Run, path: Path, format: str, figures: str | None = None) -> None:
    """Write a run's report to `path`, and beside it its figures in the format `figures`."""
    require_free([path])
    shown = figures if figures in FORMATS[format] else FORMATS[format][0]
    as_files = {figures, None if format == "html" else shown} - {None}
    blocks = _with_distinct_names(
        report_blocks(run, sorted({shown, figures or shown}), live=format == "html")
    )
    # LaTeX cannot take every sign in a file's name.
    stem = _plain(path.stem) if format == "tex" else path.stem
    pictures = path.with_name(f"{stem}-figures")
    files: dict[Path, bytes | str] = {}
    for block in blocks:
        if isinstance(block, Picture):
            for suffix in as_files & block.images.keys():
                files[pictures / f"{block.name}.{suffix}"] = block.images[str(suffix)]
        if isinstance(block, TableBlock) and format == "tex":
            files[path.with_name(f"{stem}-tables") / f"{block.name}.tex"] = table_text(
                block, format
            )
    files[path] = (
        environment_for(format)
        .get_template(f"report.{format}.j2")
        .render(
            suite=run.manifest["suite"],
            failed=run.failed,
            blocks=blocks,
            pictures=quote(pictures.name),
            shown=shown,
            page=page,
        )
    )
    require_free(files)
    for file, content in files.items():
        write_bytes(file, content)


def table_text(table: TableBlock, format: str) -> str:
    """One table alone, as `md` or `tex`."""
    if format == "tex":
        return f"% {latex.escaped(table.caption)}\n{latex.tabular(table)}\n"
    return environment_for(format).get_template("table.md.j2").render(block=table)


def render_figure(run: Run, path: Path, format: str) -> None:
    """Write the leaderboard alone, as a figure."""
    from bench.report.drawing import pictures_of
    from bench.report.standings_chart import standings_chart

    (picture,) = pictures_of([standings_chart(run.tracks, narrow=True)], [format])
    if picture is None:
        raise InputError("no method finished a field, so there is no leaderboard to draw")
    write_bytes(path, picture.images[format])


def environment_for(format: str, package: str = "bench.report") -> jinja2.Environment:
    """The templates of a package, with the filters that keep users' text text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=format == "html",
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "cell": lambda cell: cell if isinstance(cell, Cell) else Cell(str(cell)),
        "base64": lambda data: base64.b64encode(data).decode(),
        "typeset": lambda text: Markup(SUBSCRIPT.sub(r"<sub>\1</sub>", str(escape(text)))),
        "json": page.as_json,
        "md": _markdown,
        "md_verbatim": lambda text: str(escape(text)),
        "tex": latex.escaped,
        "tex_typeset": latex.typeset,
        "tex_verbatim": latex.verbatim,
        "tabular": latex.tabular,
        "pages": latex.pages,
    }
    return environment


def _with_distinct_names(blocks: list[Block]) -> list[Block]:
    """A name for the file of each picture and table. A table without one takes its heading's."""
    named = []
    heading = ""
    taken: Counter[tuple[type, str]] = Counter()
    for block in blocks:
        if isinstance(block, Heading):
            heading = block.text.lower()
        if isinstance(block, Picture | TableBlock):
            name = _plain(block.name or heading)
            key = type(block), name.lower()
            taken[key] += 1
            block = replace(block, name=name if taken[key] == 1 else f"{name}--{taken[key]}")
        named.append(block)
    return named


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:80] or "report"


def _markdown(text: str) -> str:
    """Text that Markdown shows as it is."""
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|$~]|(?<!\w)_|_(?!\w)|^[#+-](?!\d))", r"\\\1", text)
