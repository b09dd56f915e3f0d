"""`run_suite`: from a suite's name to a finished run folder."""

import contextlib
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.core.errors import warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.report.folder import write_folder
from bench.results import journal
from bench.results.outcomes import Outcome
from bench.results.reading import load_run
from bench.results.runs import Run
from bench.run.cluster import Cluster
from bench.run.local import available_cores, run_locally
from bench.run.plan import Plan
from bench.run.provenance import describe_run
from bench.suites.loading import load_suite
from bench.suites.specs import Suite


def run_suite(
    suite: str | Path | Mapping[str, Any] = "quick",
    *,
    methods: Sequence[str] = (),
    plugins: Paths = (),
    out: str | Path | None = None,
    seed: int | None = None,
    fields: int | None = None,
    workers: int | None = None,
    threads: int | None = None,
    timeout: float | None = None,
    memory: str | None = None,
    scheduler: str | None = None,
    rank_by: str | None = None,
    tune: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Race methods on a suite, and write the results and the report into `out`.

    Each method runs in a process of its own, under hard limits, so that one which fails costs only
    its own job. Jobs whose results are already in `out` do not run again.

    Parameters
    ----------
    suite : str, Path or mapping, optional
        A registered suite's name, a TOML file, or a mapping of the same form.
    methods : sequence of str, optional
        Labels, `NAME` or `NAME:key=value,...`, that replace the suite's methods. A track that is
        left without a method is left out.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        The run's folder. By default, `runs/SUITE`.
    seed : int, optional
        Replaces the suite's seed, and so gives other fields.
    fields : int, optional
        Run only the first so many fields of each dataset. By default, all.
    workers : int, optional
        Jobs at a time on this machine. By default the suite's, or as many as fill the cores.
    threads : int, optional
        Threads for each job. By default the suite's, or 1.
    timeout : float, optional
        The time limit of each job, in seconds. By default the suite's, or 600.
    memory : str, optional
        The memory limit of each job, with its unit. By default the suite's, or `"4GB"`.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the jobs.
    rank_by : str, optional
        The metric whose loss makes the score, such as `"map_rmse"`, on the tracks that have it. By
        default the suite's, or each track's own. No job has to run again for it.
    tune : bool, optional
        Whether each method's sweep, or else its class's `search_space`, becomes one entry. Each
        field is then scored with the setting that did best on other fields.
    report : bool, optional
        Whether to draw the report. If not, only the tables are written and an older report is
        removed; `write_report` can draw it later.
    progress : callable, optional
        Called as `progress(done, total)` with counts of jobs, at the start and as they end.

    Returns
    -------
    Run
        The results. A job that failed is a row with its status, and raises nothing.

    Raises
    ------
    InputError
        If the suite, a method or a setting is invalid, or the scheduler cannot be reached.
    """
    registry = discover(plugins)
    resolved = load_suite(
        suite,
        registry,
        methods=methods,
        fields=fields,
        tune=tune,
        rank_by=rank_by,
        seed=seed,
        workers=workers,
        threads=threads,
        timeout=timeout,
        memory=memory,
    )
    plan = Plan(resolved, registry)
    folder = Path("runs", resolved.name) if out is None else Path(out)
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            workers = _local_workers(resolved)
            batches = run_locally(plan.tasks(), plan.notice, workers)
        else:
            cluster = stack.enter_context(Cluster(scheduler, plan, registry))
            batches = cluster.run()
            workers = cluster.slots()
        store = stack.enter_context(journal.writing(folder))
        store.set_manifest(describe_run(plan, registry, workers))
        plan.resume(store)
        _record(batches, plan, store, progress)
        run = load_run(folder)
        _warn_of_unused_metric(run, resolved.rank_by)
        write_folder(run, folder, report=report)
    return run


def _local_workers(suite: Suite) -> int:
    """As many as the suite asks for, or else as fill the cores."""
    most_threads = max(dataset.threads for dataset in suite.datasets)
    return suite.workers or max(1, available_cores() // most_threads)


def _warn_of_unused_metric(run: Run, rank_by: str | None) -> None:
    if rank_by and not any(rank_by in results.losses.values() for results in run.tracks):
        warn(f"no job has {rank_by}, so each track is ranked as usual")


def _record(
    batches: Generator[list[Outcome], None, None],
    plan: Plan,
    store: journal.Journal,
    progress: Progress | None,
) -> None:
    """Draw the batches, which is what runs the jobs, and commit each as it arrives."""
    done = plan.total - plan.remaining
    if progress:
        progress(done, plan.total)
    with contextlib.closing(batches):
        for batch in batches:
            outcomes = batch + plan.take_skipped()
            store.add(outcomes)
            done += len(outcomes)
            if progress:
                progress(done, plan.total)
