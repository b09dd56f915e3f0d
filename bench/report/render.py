"""A report as one self-contained HTML page, or as Markdown with its pictures beside it."""

import base64
import re
from pathlib import Path
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from bench.core.errors import unknown
from bench.io.writers import write_bytes
from bench.report import verdicts
from bench.report.blocks import Cell, Picture
from bench.report.charts import SUBSCRIPT
from bench.report.content import report_blocks
from bench.results.runs import Run

FORMATS = ("html", "md")


def render(run: Run, path: Path, format: str) -> None:
    """Write a run's report to `path`."""
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    blocks = report_blocks(run)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bench.report"),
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
        "md": _markdown,
        "typeset": lambda text: Markup(SUBSCRIPT.sub(r"<sub>\1</sub>", str(escape(text)))),
    }
    pictures = path.with_name(f"{path.stem}-figures")
    if format == "md":
        for block in blocks:
            if isinstance(block, Picture):
                write_bytes(pictures / f"{block.name}.png", block.png)
    opening = [(t.track.title, verdicts.verdicts(t)) for t in run.tracks]
    page = environment.get_template(f"report.{format}.j2").render(
        suite=run.manifest["suite"],
        verdicts=opening,
        failed=run.failed,
        blocks=blocks,
        pictures=quote(pictures.name),
    )
    write_bytes(path, page)


def _markdown(text: str) -> str:
    """Text that Markdown shows as it is."""
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|$~]|(?<!\w)_|_(?!\w)|^[#+-](?!\d))", r"\\\1", text)
