"""`bench list`."""

import json
from typing import Annotated, Any

import typer

import bench
from bench.cli import options


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plugins: options.Plugins = None,
) -> None:
    """List the methods, datasets and suites, with their parameters and origin."""
    found = bench.list_plugins(plugins or ())
    if as_json:
        print(json.dumps(found, indent=2, default=str))
        return
    from bench.cli import display
    from bench.report.blocks import TableBlock

    for kind in ("methods", "datasets", "suites"):
        rows = [
            [item["name"], item.get("track", ""), _about(item), item["origin"].partition(" (")[0]]
            for item in found[kind]
        ]
        header = [kind.capitalize(), "Track" * (kind != "suites"), "Description", "From"]
        display.show_table(TableBlock(header, rows, text_columns=4))
        print()


def _about(item: dict[str, Any]) -> str:
    from bench.discovery.parameters import spelled

    settings = [
        f"{key}={'(required)' if key in item['required'] else spelled(value)}"
        for key, value in item.get("parameters", {}).items()
    ]
    missing = f"  unavailable: {item['unavailable']}" if item.get("unavailable") else ""
    return "\n".join(filter(None, [item["summary"], f"  {' '.join(settings)}".rstrip(), missing]))
