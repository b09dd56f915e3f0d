"""`run_suite`: from a suite's name to a finished run folder."""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.core.consent import consenting
from bench.core.cores import available_cores
from bench.core.errors import listing, warn
from bench.core.progress import NOTICES, Progress
from bench.discovery.registry import Paths, discover
from bench.results import journal
from bench.results.outcomes import Outcome
from bench.run import provenance, reuse, seals
from bench.run.cluster.client import Cluster
from bench.run.jobs import Task
from bench.run.local import run_locally
from bench.run.plan import Plan
from bench.suites.loading import load_suite
from bench.suites.specs import Suite

if TYPE_CHECKING:
    from bench.results.runs import Run

Executor = Callable[[list[Iterator[Task]]], Generator[list[Outcome], None, None]]
"""Given lanes of tasks, it runs them for as long as its batches of outcomes are drawn."""


@consenting
def run_suite(
    suite: str | Path | Mapping[str, Any] = "quick",
    *,
    methods: Sequence[Any] = (),
    plugins: Paths = (),
    out: str | Path | None = None,
    seed: int | None = None,
    fields: int | None = None,
    workers: int | None = None,
    threads: int | None = None,
    timeout: float | None = None,
    memory: str | None = None,
    training_timeout: float | None = None,
    training_memory: str | None = None,
    scheduler: str | None = None,
    rank_by: str | None = None,
    tune: bool = False,
    rerun: Sequence[str] = (),
    keep: bool = False,
    keep_answers: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> "Run":
    """Race methods on a suite, and write the results and the report into `out`.

    Each method runs in a process of its own, under hard limits, so that one which fails costs only
    its own job. A job whose result is in `out` does not run again, unless its code, a file that it
    read or a library that it imported has changed.

    Parameters
    ----------
    suite : str, Path or mapping, optional
        A registered suite's name, a TOML file, or a mapping of the same form.
    methods : sequence, optional
        These replace the suite's methods; a track that is left without one is left out. Each is a
        label, `NAME` or `NAME:key=value,...`; or a class or an instance, as from a notebook; or a
        table as in a suite, such as `{"name": MyClass, "k": [3, 9]}`.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    out : str or Path, optional
        The run's folder. By default, `runs/SUITE`.
    seed : int, optional
        Replaces the suite's seed, and so gives other fields.
    fields : int, optional
        So many fields of each dataset, in place of the suite's.
    workers : int, optional
        Jobs at a time on this machine. By default the suite's, or as many as fill the cores.
    threads : int, optional
        Threads for each job. By default the suite's, or 1.
    timeout : float, optional
        The time limit of each job, in seconds. By default the suite's, or 600.
    memory : str, optional
        The memory limit of each job, with its unit. By default the suite's, or `"4GB"`.
    training_timeout, training_memory : float and str, optional
        The same for a method's training on one dataset. By default the suite's, or else ten times
        a job's time, and a job's memory.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the jobs.
    rank_by : str, optional
        The metric whose loss makes the score, such as `"map_rmse"`, on the tracks that have it. By
        default the suite's, or each track's own. No job has to run again for it.
    tune : bool, optional
        Whether each method's sweep, or else its class's `search_space`, becomes one entry. Each
        field is then scored with the setting that did best on other fields.
    rerun : sequence of str, optional
        The labels or names of methods to run again whatever `out` holds, or `["all"]`.
    keep : bool, optional
        Whether the other methods of the last run into `out` stay in the results, for as long as
        theirs are current, as they do with `bench run`. Those left out are warned of.
    keep_answers : bool, optional
        Whether the folder keeps each job's answer, for `Run.answers`. A metric that is later added
        or edited is then scored without racing again.
    report : bool, optional
        Whether to draw the report. If not, only the tables are written and an older report is
        removed; `write_report` can draw it later.
    progress : callable, optional
        Called as `progress(done, total)` with counts of jobs, at the start and as they end.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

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
        training_timeout=training_timeout,
        training_memory=training_memory,
    )
    folder = Path("runs", resolved.name) if out is None else Path(out)
    plan = Plan(resolved, registry, folder, keep_answers=keep_answers)
    rerun_keys = reuse.keys_to_rerun(plan, rerun)
    with contextlib.ExitStack() as stack:
        checker: reuse.Checker = reuse.check_here
        if scheduler is None:
            workers = _local_workers(resolved)
            execute: Executor = functools.partial(run_locally, plan, workers)
        else:
            cluster = stack.enter_context(Cluster(scheduler, plan, registry))
            execute = cluster.run
            workers = cluster.slots()
            checker = cluster.check
        store = stack.enter_context(journal.writing(folder))
        kept = reuse.earlier_methods(plan, registry, store, checker, keep=keep)
        reuse.resume(plan, store, checker, rerun_keys)
        NOTICES.info(f"{plan.total - plan.remaining} of {plan.total} jobs reused")
        manifest = provenance.describe_run(plan, registry, workers, kept)
        store.set_manifest(manifest)
        try:
            _train(execute, plan, store)
            _race(execute, plan, store, progress)
        finally:
            provenance.complete(manifest, store)
            store.set_manifest(manifest)
        # Only now, so that the workers do not wait for pandas.
        from bench.report.folder import write_folder
        from bench.results.reading import load_run

        run = load_run(folder)
        _warn_of_unused_metric(run, resolved.rank_by)
        write_folder(run, folder, report=report)
    return run


def _local_workers(suite: Suite) -> int:
    """As many as the suite asks for, or else as fill the cores."""
    most_threads = max(dataset.threads for dataset in suite.datasets)
    return suite.workers or max(1, available_cores() // most_threads)


def _warn_of_unused_metric(run: "Run", rank_by: str | None) -> None:
    users = [results for results in run.tracks if rank_by in results.losses.values()]
    if rank_by and not users:
        warn(f"no job has {rank_by}, so each track is ranked as usual")
    others = [f"{k} by {v}" for own in users for k, v in own.losses.items() if v != rank_by]
    if others:
        warn(f"not all datasets have {rank_by}, so the overall score also takes {listing(others)}")


def _train(execute: Executor, plan: Plan, store: journal.Journal) -> None:
    tasks = plan.trainings()
    if not tasks:
        return
    NOTICES.info(
        f"training comes first, of methods or of the reader of their answers: {len(tasks)} jobs"
    )
    with contextlib.closing(execute([iter(tasks)])) as batches:
        for batch in batches:
            store.add(replace(row, kept=row.kept and seals.sealed(row.kept)) for row in batch)


def _race(execute: Executor, plan: Plan, store: journal.Journal, progress: Progress | None) -> None:
    """Run the jobs, and commit each batch as it arrives."""
    total = plan.total + plan.unscored
    done = plan.total - plan.remaining
    if progress:
        progress(done, total)
    with contextlib.closing(execute(plan.lanes())) as batches:
        for batch in batches:
            outcomes = batch + plan.take_skipped()
            store.add(outcomes)
            done += len(outcomes)
            if progress:
                progress(done, total)
