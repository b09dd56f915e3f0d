"""`bench list`."""

import json
from typing import Annotated, Any

import typer

import bench
from bench.cli import options


@options.taking(options.PLUGINS)
def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, **given: Any
) -> None:
    """List the tracks, methods, metrics, datasets and suites that the plugins offer."""
    found = bench.list_plugins(**given)
    if as_json:
        print(json.dumps(found, indent=2, default=str))
        return
    for kind in filter(found.get, ("tracks", "methods", "metrics", "datasets", "suites")):
        _show(kind, found[kind])
        print()
    print("A program in any language races as -m command:run=./prog.")


def _show(kind: str, items: list[dict[str, Any]]) -> None:
    from bench.cli import display
    from bench.report.blocks import TableBlock

    track_heading = "" if kind in ("tracks", "suites") else "Track"
    header = [kind.capitalize(), track_heading, "Description", "From"]
    rows = []
    for item in items:
        distribution, _, _ = item["origin"].partition(" (")
        rows.append(
            [item["name"], item["track"] if track_heading else "", _about(item), distribution]
        )
    display.show_table(TableBlock(header, rows, text_columns=len(header)))


def _about(item: dict[str, Any]) -> str:
    """The summary, the parameters and any reason why it cannot run, each on a line."""
    from bench.discovery.entries import CREDITS
    from bench.discovery.labels import spelled

    settings = []
    for key, default in item.get("parameters", {}).items():
        shown = "(required)" if key in item["required"] else spelled(default)
        settings.append(f"{key}={shown}")
    lines = []
    if item["summary"]:
        lines.append(item["summary"])
    if credit := [item["about"][key] for key in CREDITS if key in item.get("about", {})]:
        lines.append("  " + "; ".join(credit))
    if settings:
        lines.append("  " + " ".join(settings).rstrip())
    if item.get("unavailable"):
        lines.append(f"  unavailable: {item['unavailable']}")
    return "\n".join(lines)
