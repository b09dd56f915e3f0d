"""The files of a run folder that are derived from its journal, and `write_report`."""

import json
from pathlib import Path

import pandas as pd

from bench.core.errors import InputError
from bench.io.writers import inert, replacing, write_bytes
from bench.report.render import render
from bench.results import journal
from bench.results.merging import merge_runs
from bench.results.runs import Run, load_run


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
    """Render the report of run folders as `html` or `md`, and return its path.

    Several runs of the same fields are merged. If `out` is then a folder, by default
    `runs/merged`, it also receives the merged `summary.csv` and `results.csv`.
    """
    run = merge_runs([load_run(folder) for folder in runs])
    format = format or ("md" if out and Path(out).suffix == ".md" else "html")
    path = Path(out or (run.folder if len(runs) == 1 else "runs/merged"))
    folder = path if path.is_dir() or not path.suffix else None
    if folder and len(runs) > 1 and (folder / journal.FILE_NAME).exists():
        raise InputError(f"{folder} holds a run of its own; choose another --out")
    path = folder / f"report.{format}" if folder else path
    render(run, path, format)
    if folder and len(runs) > 1:
        _write_tables(run, folder)
    return path


def _write_tables(run: Run, folder: Path) -> None:
    _write_csv(folder / "results.csv", run.jobs)
    _write_csv(folder / "summary.csv", run.summary)


def _write_csv(path: Path, frame: pd.DataFrame) -> None:
    texts = [name for name in ("dataset", "group", "method", "message") if name in frame]
    safe = frame.assign(**{name: frame[name].map(inert) for name in texts})
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False)
