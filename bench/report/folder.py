"""The files of a run folder that are derived from its journal, and `write_report`."""

import json
from pathlib import Path

import pandas as pd

from bench.core.errors import InputError
from bench.io.writers import inert, replacing, write_bytes
from bench.report.render import render
from bench.results import journal
from bench.results.merging import merge_runs
from bench.results.reading import load_run
from bench.results.runs import Run


def write_folder(run: Run, folder: Path, *, report: bool = True) -> None:
    """Write the manifest, the tables and perhaps the report, from the journal's results."""
    write_bytes(folder / "run.json", json.dumps(run.manifest, indent=2) + "\n")
    _write_tables(run, folder)
    page = folder / "report.html"
    if report:
        render(run, page, "html")
    else:
        # An earlier report would contradict the new tables.
        page.unlink(missing_ok=True)


def write_report(
    *runs: str | Path, format: str | None = None, out: str | Path | None = None
) -> Path:
    """Render the report of one run folder, or of several that are merged.

    Parameters
    ----------
    *runs : str or Path
        Run folders. Several must be of the same fields.
    format : {"html", "md"}, optional
        One page that works offline, or Markdown with its figures in a folder beside it. By default
        it is Markdown if `out` ends in `.md`, and otherwise HTML.
    out : str or Path, optional
        A file or a folder; by default the run's own folder, or `runs/merged` for several. A folder
        also receives the `summary.csv` and `results.csv` of merged runs.

    Returns
    -------
    Path
        The report.

    Raises
    ------
    InputError
        If the runs are of different fields.
    """
    run = merge_runs([load_run(folder) for folder in runs])
    is_merged = len(runs) > 1
    target = Path(out or ("runs/merged" if is_merged else run.folder))
    format = format or ("md" if out and target.suffix == ".md" else "html")
    if target.suffix and not target.is_dir():
        render(run, target, format)
        return target
    if is_merged and (target / journal.FILE_NAME).exists():
        raise InputError(f"{target} holds a run of its own; choose another --out")
    page = target / f"report.{format}"
    render(run, page, format)
    if is_merged:
        _write_tables(run, target)
    return page


def _write_tables(run: Run, folder: Path) -> None:
    _write_csv(folder / "results.csv", run.jobs)
    _write_csv(folder / "summary.csv", run.summary)


def _write_csv(path: Path, frame: pd.DataFrame) -> None:
    texts = [name for name in ("dataset", "group", "method", "message") if name in frame]
    safe = frame.assign(**{name: frame[name].map(inert) for name in texts})
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False)
