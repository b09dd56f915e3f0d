"""The cards by which a product says how it was made."""

from collections.abc import Iterable
from importlib import metadata
from typing import Any

from bench.core import calls
from bench.io.fits_files import header_text
from bench.io.sources import Source

_MOST_INPUTS = 999
_MOST_NOTES = 200


def creator() -> str:
    """The program and its version."""
    return f"skybench {metadata.version('skybench')}"


def cards(
    inputs: Iterable[Source], method: str, where: str | None, group: str = ""
) -> dict[str, Any]:
    """The version, inputs, cuts and method. `HISTORY` lists the warnings, which count the drops."""
    call = calls.current()
    names = [str(source) for source in inputs if source]
    texts = {"CREATOR": creator(), "METHOD": method}
    texts |= {f"INPUT{n}": name for n, name in enumerate(names[:_MOST_INPUTS], start=1)}
    texts |= {"WHERE": where or "", "BY": group, "ACCEPTED": ",".join(sorted(call.accepted))}
    found: dict[str, Any] = {key: header_text(text) for key, text in texts.items() if text}
    if notes := calls.notes():
        found["HISTORY"] = [header_text(note) for note in notes[:_MOST_NOTES]]
    return found


def stamp(header: Any, origin: dict[str, Any]) -> None:
    """Add these cards to a FITS header."""
    for key, value in origin.items():
        for each in value if key == "HISTORY" else [value]:
            header[key] = each
