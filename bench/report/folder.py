"""The files of a run folder that are derived from its journal, and `write_report`."""

import itertools
import json
import mimetypes
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from bench.core.consent import consenting
from bench.core.errors import InputError, unknown
from bench.io.write import outputs
from bench.io.write.outputs import write_bytes
from bench.io.write.writers import inert
from bench.report.body import recalled_text
from bench.report.render import FIGURE_FORMATS, FORMATS, render, render_figure
from bench.results import journal, logs, selecting
from bench.results.merging import merge_runs
from bench.results.reading import load_run
from bench.results.runs import Run


def write_folder(run: Run, folder: Path, *, report: bool = True) -> None:
    """Write the manifest, the tables and perhaps the report, from the journal's results."""
    write_bytes(folder / "run.json", json.dumps(run.manifest, indent=2) + "\n")
    _write_tables(run, folder)
    _write_logs(run, folder / logs.FILE_NAME)
    page = folder / "report.html"
    if report:
        render(run, page, "html")
    else:
        # An earlier report would contradict the new tables.
        outputs.remove(page)


@consenting
def write_report(
    *runs: str | Path,
    format: str | None = None,
    out: str | Path | None = None,
    figures: str | None = None,
    methods: Sequence[str] = (),
    names: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Render the report of one run folder, or of several that are merged.

    Parameters
    ----------
    *runs : str or Path
        Run folders. Several must be of the same fields.
    format : {"html", "md", "tex"}, optional
        One page that works offline; or Markdown or LaTeX, with the figures in a folder beside it.
        With LaTeX, each table is also a file of its own. By default the extension of `out` decides,
        and otherwise it is HTML.
    out : str or Path, optional
        A file or a folder; by default the run's own folder, or `runs/merged` for several. A folder
        also receives the `summary.csv` and `results.csv` of merged runs. A name that ends in
        `.pdf`, `.svg` or `.png` gets the leaderboard alone, as a figure.
    figures : {"png", "pdf", "svg"}, optional
        The format of the figures' files. By default PDF for LaTeX, and PNG for Markdown.
    methods : sequence of str, optional
        The labels of the methods to show, which are ranked among themselves. By default, all.
    names : mapping of str to str, optional
        Short names to show in place of some labels.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    Path
        The report.

    Raises
    ------
    InputError
        If the runs are of different fields, a method is unknown, or the extension of `out` is that
        of another kind of file.
    """
    if figures not in (None, *FIGURE_FORMATS):
        raise unknown("format of figures", str(figures), FIGURE_FORMATS)
    if format not in (None, *FORMATS):
        raise unknown("format", str(format), FORMATS)
    run = merge_runs([load_run(folder) for folder in runs])
    if methods:
        run = selecting.with_methods(run, [methods] if isinstance(methods, str) else methods)
    if names:
        run = selecting.with_names(run, names)
    is_merged = len(runs) > 1
    target = Path(out or ("runs/merged" if is_merged else run.folder))
    is_file = target.suffix and not target.is_dir()
    journal.adopt(target.parent if is_file else target)
    if is_file:
        _write_file(run, target, format, figures)
        return target
    if is_merged and (target / journal.FILE_NAME).exists():
        raise InputError(f"{target} holds a run of its own; choose another `out`")
    page = target / f"report.{format or 'html'}"
    if is_merged:
        outputs.require_free([target / "results.csv", target / "summary.csv"])
    render(run, page, format or "html", figures)
    if is_merged:
        _write_tables(run, target)
    return page


def _write_file(run: Run, path: Path, format: str | None, figures: str | None) -> None:
    """Write what the extension stands for, and never one kind of file under another's name."""
    extension = path.suffix[1:].lower()
    if extension in FIGURE_FORMATS:
        if format or figures not in (None, extension):
            raise InputError(f"{path} is one figure, which `format` and `figures` do not fit")
        render_figure(run, path, extension)
        return
    kind, _ = mimetypes.guess_type(path.name)
    is_for_prose = not kind or (kind.startswith("text/") and extension not in ("csv", "tsv"))
    if not (extension in FORMATS or is_for_prose):
        raise unknown("extension", extension, [*FORMATS, *FIGURE_FORMATS], str(path))
    render(run, path, format or (extension if extension in FORMATS else "html"), figures)


def _write_logs(run: Run, path: Path) -> None:
    """Each job's output under a heading. The file is absent if no job has any."""
    entries = logs.job_logs(run)
    first = next(entries, None)
    if first is None:
        outputs.remove(path)
        return
    with (
        outputs.replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace") as file,
    ):
        for entry in itertools.chain([first], entries):
            heading = f"=== {entry.heading} ==="
            parts = filter(None, [heading, entry.output, entry.traceback])
            print(*parts, sep="\n", end="\n\n", file=file)


def _write_tables(run: Run, folder: Path) -> None:
    write_bytes(folder / "results.csv", _csv(run.jobs))
    write_bytes(folder / "summary.csv", recalled_text(run, lambda: _csv(run.summary)))


def _csv(frame: pd.DataFrame) -> str:
    texts = [name for name in ("dataset", "group", "method", "message") if name in frame]
    safe = frame.assign(**{name: frame[name].map(inert) for name in texts})
    return safe.to_csv(index=False)
