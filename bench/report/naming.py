"""How methods and metrics are named and coloured, in tables as in figures."""

import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from bench.discovery import labels
from bench.report.blocks import Cell
from bench.results.standings import TrackResults

# Okabe and Ito's colours for colour-blind readers, then some of Paul Tol's.
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#222222", "#56b4e9", "#882255"]
_COLOURS += ["#999933", "#332288", "#888888", "#44aa99", "#aa4499"]
SUBSCRIPT = re.compile(r"(?<=[²σ])_([a-z]+)")


def colour_of(results: TrackResults, method: str) -> str:
    """A method's colour, which is the same throughout a report."""
    return _COLOURS[list(results.methods).index(method) % len(_COLOURS)]


def named(results: TrackResults, method: str) -> Cell:
    """A method's name in a table, with a dot of its colour."""
    return Cell(method, colour=colour_of(results, method))


def settings(values: Mapping[str, Any]) -> str:
    """Parameters on one line. A path keeps only its last part, as a report is for others too."""
    given = {key: value for key, value in values.items() if value not in (None, "", [])}
    return ", ".join(f"{key}={labels.spelled(_public(value))}" for key, value in given.items())


def shown_folder(folder: Path) -> str:
    """A run's folder from the working one; or only its name, if it is kept far away."""
    absolute = folder.resolve()
    is_near = absolute.is_relative_to(Path.cwd().resolve().parent)
    return os.path.relpath(absolute) if is_near else absolute.name


def _public(value: Any) -> Any:
    if isinstance(value, list):
        return [_public(item) for item in value]
    is_path = isinstance(value, str) and value.startswith("/")
    return PurePosixPath(value).name if is_path else value
