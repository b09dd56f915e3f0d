"""The part of a report on the jobs that failed, were skipped, or warned."""

import re
from collections.abc import Iterator
from dataclasses import replace

from bench.core.errors import listing
from bench.report.blocks import Block, Cell, Heading, Paragraph, TableBlock, Verbatim
from bench.report.expectations import untested_claims
from bench.results.layout import SETTING
from bench.results.logs import job_logs
from bench.results.outcomes import FAILURES, Status
from bench.results.runs import Run

_FOLDERS = re.compile(r'(?<=File ")[^"]*/')
_MOST_ROWS = 60
_MOST_TRACEBACKS = 8
_LINES_OF_OUTPUT = 12
_MOST_MESSAGES = 3
"""For each method and status."""


def blocks(run: Run) -> Iterator[Block]:
    """The faulty plugins, a count of the jobs, the untested claims, and the jobs' messages."""
    planned = len(run.jobs) + run.unrun
    faults = run.manifest["plugin_faults"]
    untested = untested_claims(run)
    is_amiss = bool(run.failed or run.unrun or faults or untested)
    yield Heading("Failures and remarks", unfolded=is_amiss)
    for fault in faults:
        yield Paragraph(f"Note: {fault}")
    finished = (run.jobs["status"] == Status.OK).sum()
    count = f"{finished} of {planned} jobs finished and {run.failed} failed."
    if skipped := (run.jobs["status"] == Status.SKIPPED).sum():
        count += f" Another {skipped} {'was' if skipped == 1 else 'were'} skipped."
    if run.unrun:
        count += f" {run.unrun} have not run."
    yield Paragraph(count)
    if untested:
        texts = listing(f"“{text}”" for text in untested)
        yield Paragraph(f"The run lacks the group, method or metric to test these claims: {texts}.")
    if table := message_table(run):
        yield table
    # A report is for others too, who need not know where the code is kept.
    yield from (replace(own, text=_FOLDERS.sub("", own.text)) for own in tracebacks(run))


def tracebacks(run: Run) -> Iterator[Verbatim]:
    """For each method that failed, how its first failed job ended."""
    failed = run.jobs[run.jobs["status"].isin(FAILURES)]
    for job in failed.drop_duplicates(["track", "method"]).head(_MOST_TRACEBACKS).itertuples():
        labels = (job.method, getattr(job, SETTING, ""))
        for log in job_logs(run, only=(job.dataset, job.method)):
            if log.field == job.field and log.method in labels:
                last_output = log.output.splitlines()[-_LINES_OF_OUTPUT:]
                text = "\n".join(filter(None, [*last_output, log.traceback]))
                yield Verbatim(text, f"{job.method} on {job.dataset}, field {job.field}")


def message_table(run: Run) -> TableBlock | None:
    """The jobs that failed, were skipped or came with a warning, counted by method and message."""
    noted = run.jobs[(run.jobs["status"] != Status.OK) | (run.jobs["message"] != "")]
    rows: list[list[Cell | str]] = []
    for (method, status), jobs in noted.groupby(["method", "status"], sort=False):
        counts = jobs["message"].value_counts()
        for message, count in counts.head(_MOST_MESSAGES).items():
            datasets = jobs.loc[jobs["message"] == message, "dataset"].unique()
            rows.append([method, status, Cell(message, f"on {listing(datasets, 2)}"), str(count)])
        if others := counts[_MOST_MESSAGES:].sum():
            rows.append([method, status, "other messages: see results.csv", str(others)])
    if not rows:
        return None
    caption = "The first rows; results.csv has all." if len(rows) > _MOST_ROWS else ""
    header = ["Method", "Status", "Message", "Jobs"]
    return TableBlock(header, rows[:_MOST_ROWS], caption, text_columns=3)
