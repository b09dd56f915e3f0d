"""What a report says, as a sequence of blocks."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np

from bench.core.errors import listing
from bench.discovery import parameters
from bench.report import canvas, charts, scaling, verdicts
from bench.report.blocks import Block, Cell, Heading, Paragraph, TableBlock, number, rounded
from bench.report.leaderboard import leaderboard
from bench.results import ranking
from bench.results.outcomes import Status
from bench.results.runs import Run
from bench.results.standings import TrackResults

_MOST_ROWS = 60
_MOST_GROUPS = 9


def report_blocks(run: Run) -> list[Block]:
    """The body of the report."""
    with canvas.styled():
        tracks = [block for results in run.tracks for block in _track(results)]
    return [*tracks, *_failures(run), *_provenance(run)]


def _track(results: TrackResults) -> Iterator[Block]:
    yield Heading(results.track.title, 2)
    groups = results.headline_groups()[:_MOST_GROUPS]
    for note in dict.fromkeys(d["note"] for d in results.datasets.values() if d["note"]):
        yield Paragraph(note)
    yield from _claims(results)
    yield from scaling.blocks(results)
    if groups:
        yield Heading("Leaderboard")
        tables = [leaderboard(results, group) for group in groups]
        yield from tables
        labels = {label for table in tables for label in table.header}
        metrics = [m for m in map(results.metric, results.metrics) if m.label in labels]
        yield Paragraph(
            "Means over fields, with 95% bootstrap intervals. Methods share a rank (=) when the "
            "interval of their paired difference includes zero; one that left fields unsolved "
            f"comes after those that did not. Fewer than {ranking.MIN_FIELDS} fields give no "
            "interval. " + " ".join(f"{metric.label}: {metric.meaning}" for metric in metrics)
        )
    if results.metrics:
        yield from import_module(f"bench.report.figures.{results.track.name}.sections").blocks(
            results
        )
    timed = [group for group in groups if np.isfinite(group.estimates["seconds"].value).any()]
    if timed and not scaling.ladders(results):
        yield Heading("Accuracy against time")
        yield charts.accuracy_against_time(results, timed[1:] if len(timed) > 3 else timed)
    yield from _reference(results)


def _claims(results: TrackResults) -> Iterator[Block]:
    rows: list[list[Cell | str]] = []
    for claim, (value, low, high) in verdicts.tested_claims(results):
        measure = f"{results.metric(claim.metric).label} of {claim.method}"
        measure += f" over that of {claim.over}" if claim.over else ""
        bounds = [
            f"{sign} {x:g}" for sign, x in ((">", claim.above), ("<", claim.below)) if x is not None
        ]
        verdict = Cell(claim.verdict(low, high), strong=True)
        rows.append(
            [
                Cell(claim.text, f"{measure}, on {claim.group}"),
                verdict,
                ", ".join(bounds),
                number(value, low, high),
            ]
        )
    if rows:
        yield Heading("Claims put to the test")
        caption = "A claim holds when its whole 95% interval lies within the bounds."
        yield TableBlock(["Claim", "Verdict", "Bounds", "Measured"], rows, caption, text_columns=2)


def _reference(results: TrackResults) -> Iterator[Block]:
    reference = results.suite["reference"]
    rows = []
    for name, methods in reference.get("groups", {}).items():
        if name not in ("all", *results.tags, *results.datasets):
            continue
        for method in filter(results.methods.__contains__, methods):
            row: list[Cell | str] = [name, charts.named(results, method)]
            for metric in _published_metrics(reference):
                ours = results.group(name).lookup(method, metric)[0]
                theirs = methods[method].get(metric, float("nan"))
                ratio = f"{ours / theirs:.2f} × published" if ours > 0 and theirs > 0 else ""
                row += [rounded(theirs), Cell(rounded(ours), ratio)]
            rows.append(row)
    if rows:
        labels = [results.metric(metric).label for metric in _published_metrics(reference)]
        header = [f"{label} {side}" for label in labels for side in ("published", "here")]
        yield Heading("Beside the published values")
        yield TableBlock(["Group", "Method", *header], rows, reference["source"], text_columns=2)


def _published_metrics(reference: dict) -> list[str]:
    rows = (row for methods in reference["groups"].values() for row in methods.values())
    return list(dict.fromkeys(metric for row in rows for metric in row))


def _failures(run: Run) -> Iterator[Block]:
    yield Heading("Failures and remarks", 2)
    for fault in run.manifest["plugin_faults"]:
        yield Paragraph(f"Note: {fault}")
    planned = sum(d["fields"] * len(t.methods) for t in run.tracks for d in t.datasets.values())
    finished = (run.jobs["status"] == Status.OK).sum()
    missing = f" {planned - len(run.jobs)} have not run." if len(run.jobs) < planned else ""
    yield Paragraph(f"{finished} of {planned} jobs finished and {run.failed} failed.{missing}")
    if table := remarks(run):
        yield table


def remarks(run: Run) -> TableBlock | None:
    """The jobs that failed, were skipped or came with a warning, counted by method and message."""
    noted = run.jobs[(run.jobs["status"] != Status.OK) | (run.jobs["message"] != "")]
    rows: list[list[Cell | str]] = []
    for (method, status), jobs in noted.groupby(["method", "status"], sort=False):
        counts = jobs["message"].value_counts()
        for message, count in counts.head(3).items():
            where = listing(jobs.loc[jobs["message"] == message, "dataset"].unique(), 2)
            rows.append([method, status, Cell(message, f"on {where}"), str(count)])
        if len(counts) > 3:
            rows.append([method, status, "other messages: see results.csv", str(counts[3:].sum())])
    caption = "The first rows; results.csv has all." if len(rows) > _MOST_ROWS else ""
    header = ["Method", "Status", "Message", "Jobs"]
    return TableBlock(header, rows[:_MOST_ROWS], caption, text_columns=3) if rows else None


def _provenance(run: Run) -> Iterator[Block]:
    manifest, suite = run.manifest, run.manifest["suite"]
    machine = manifest["machine"]
    datasets = [f"{d['label']} ({d['fields']})" for d in suite["datasets"]]
    facts = {
        "Date": manifest["date"],
        "Seed": "secret" if manifest["seed"] is None else str(manifest["seed"]),
        "Datasets (fields)": listing(datasets, 26),
        "Machine": f"{machine['cpu']}, {machine['cores']} cores, {machine['system']}",
        "Software": ", ".join(
            f"{name} {version}" for name, version in manifest["versions"].items()
        ),
    }
    if manifest["workers"]:
        facts["Each job"] = (
            f"{manifest['threads']} thread(s), at most {manifest['timeout_seconds']:g} s and "
            f"{manifest['memory_bytes'] / 1e9:g} GB; {manifest['workers']} at a time"
        )
    facts |= {f"Note {n}": note for n, note in enumerate(manifest["notes"], 1)}
    yield Heading("Provenance", 2)
    yield TableBlock(["", ""], list(facts.items()), text_columns=2)
    rows = [
        [
            charts.named(results, label),
            Cell(method["summary"], _settings(method["parameters"])),
            Cell(method["plugin"], f"source {manifest['plugins'].get(method['plugin'], '?')[:12]}"),
        ]
        for results in run.tracks
        for label, method in results.methods.items()
    ]
    yield TableBlock(["Method", "Description and parameters", "Origin"], rows[:200], text_columns=3)


def _settings(values: dict) -> str:
    return ", ".join(f"{key}={parameters.spelled(value)}" for key, value in values.items())
