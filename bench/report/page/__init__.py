"""The styles and scripts of a web page, which go into its one file."""

import base64
import hashlib
import json
from importlib import resources
from typing import Any

from markupsafe import Markup

LIBRARIES = ("vendor/d3.min.js", "vendor/plot.umd.min.js")
SCRIPTS = (*LIBRARIES, "tables.js", "explorer.js")
STYLES = ("report.css", "explorer.css")


def joined(names: tuple[str, ...]) -> Markup:
    """Some of this folder's files, one after the other."""
    folder = resources.files(__name__)
    return Markup("\n".join(folder.joinpath(name).read_text("utf-8") for name in names))


def policy(script: str) -> str:
    """Nothing is fetched, and no script runs but the page's own."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    allowed = ["img-src data:", "style-src 'unsafe-inline'", f"script-src 'sha256-{digest}'"]
    return "; ".join(["default-src 'none'", *allowed])


def as_json(value: Any) -> Markup:
    """For a `script` element, which no text in it can end."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))
