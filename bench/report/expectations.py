"""What a suite expected, beside what was measured: its claims, and its published values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.report.blocks import Block, Cell, Heading, TableBlock, counted, number, rounded
from bench.report.naming import named
from bench.results.groups import Group
from bench.results.runs import Run
from bench.results.standings import TrackResults
from bench.suites.claims import Claim


@dataclass(frozen=True)
class TestedClaim:
    """A claim with the measured value, and the ends of its interval."""

    claim: Claim
    measured: tuple[float, float, float]

    @property
    def verdict(self) -> str:
        _, low, high = self.measured
        return self.claim.verdict(low, high)


def tested_claims(results: TrackResults) -> Iterator[TestedClaim]:
    """The suite's claims that this track's results bear on."""
    for table in results.suite["claims"]:
        claim = Claim(**table)
        if not results.has_group(claim.group):
            continue
        group = results.group(claim.group)
        named = [method for method in (claim.method, claim.over) if method]
        if claim.metric not in group.estimates or not set(named) <= set(group.methods):
            continue
        if claim.over:
            measured = group.estimates[claim.metric].ratio(*map(group.methods.index, named))
        else:
            measured = group.lookup(claim.method, claim.metric)
        yield TestedClaim(claim, measured)


def tally(results: TrackResults) -> list[str]:
    """The verdict on each headline claim, and a count that names the others that do not hold."""
    tested = list(tested_claims(results))
    if not tested:
        return []
    held = sum(item.verdict == "holds" for item in tested)
    count = f"Of {counted(len(tested), 'claim')} tested, {held} {'holds' if held == 1 else 'hold'}."
    headlines = []
    for item in tested:
        if item.claim.headline and item.verdict == "holds":
            headlines.append(f"{item.claim.text.rstrip('.')} ({_measure(results, item)}).")
        elif item.claim.headline:
            headlines.append(f"“{item.claim.text}”: {item.verdict} ({_measure(results, item)}).")
        elif item.verdict != "holds":
            count += f" “{item.claim.text}”: {item.verdict}."
    return [*headlines, count]


def untested_claims(run: Run) -> list[str]:
    """The texts of the claims whose group, method or metric is in none of the run's tracks."""
    tested = [item.claim for results in run.tracks for item in tested_claims(results)]
    claims = [Claim(**table) for table in run.manifest["suite"]["claims"]]
    return [claim.text for claim in claims if claim not in tested]


def claim_blocks(results: TrackResults) -> Iterator[Block]:
    """The table of claims, if there are any."""
    rows = [_claim_row(results, tested) for tested in tested_claims(results)]
    if rows:
        yield Heading("Claims put to the test")
        caption = "A claim holds when its whole 95% interval lies within the bounds."
        yield TableBlock(["Claim", "Verdict", "Bounds", "Measured"], rows, caption, text_columns=2)


def reference_blocks(results: TrackResults) -> Iterator[Block]:
    """The table of published values, if any are for methods and groups of this run."""
    reference = results.suite["reference"]
    groups = reference.get("groups", {})
    published_rows = [row for methods in groups.values() for row in methods.values()]
    metrics = list(dict.fromkeys(metric for row in published_rows for metric in row))
    rows: list[list[Cell | str]] = []
    for name in filter(results.has_group, groups):
        for method, published in groups[name].items():
            if method in results.methods:
                cells = _beside(results.group(name), method, metrics, published)
                rows.append([name, named(results, method), *cells])
    if rows:
        labels = [results.metric(metric).label for metric in metrics]
        header = [f"{label} {side}" for label in labels for side in ("published", "here")]
        yield Heading("Beside the published values")
        yield TableBlock(["Group", "Method", *header], rows, reference["source"], text_columns=2)


def _claim_row(results: TrackResults, tested: TestedClaim) -> list[Cell | str]:
    claim = tested.claim
    measure = f"{results.metric(claim.metric).label} of {claim.method}"
    if claim.over:
        measure += f" over that of {claim.over}"
    bounds = {">": claim.above, "<": claim.below}
    return [
        Cell(claim.text, f"{measure}, on {claim.group}"),
        Cell(tested.verdict, strong=True),
        ", ".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None),
        number(*tested.measured),
    ]


def _beside(group: Group, method: str, metrics: list[str], published: dict[str, Any]) -> list[Cell]:
    cells = []
    for metric in metrics:
        ours = group.mean(method, metric)
        theirs = published.get(metric, np.nan)
        ratio = f"{ours / theirs:.2f} × published" if ours > 0 and theirs > 0 else ""
        cells += [Cell(rounded(theirs)), Cell(rounded(ours), ratio)]
    return cells


def _measure(results: TrackResults, tested: TestedClaim) -> str:
    """The means that a claim is about, in words."""
    claim = tested.claim
    group = results.group(claim.group)
    means = [rounded(group.mean(name, claim.metric)) for name in (claim.method, claim.over) if name]
    return f"{results.metric(claim.metric).label} {' against '.join(means)}"
