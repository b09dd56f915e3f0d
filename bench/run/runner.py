"""`run_suite`: from a suite's name to a finished run folder."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.report.folder import write_folder
from bench.results import journal
from bench.results.runs import Run, load_run
from bench.run.cluster import Cluster
from bench.run.local import available_cores, run_locally
from bench.run.plan import Plan
from bench.run.provenance import describe_run
from bench.suites.loading import load_suite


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
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Race methods on a suite, and write the results and the report into `out`.

    `suite` is a registered name, a TOML file, or a mapping of the same form. The other arguments
    are the flags of `bench run`. Jobs whose results are already in `out` do not run again.
    """
    registry = discover(plugins)
    resolved = load_suite(
        suite,
        registry,
        methods=methods,
        fields=fields,
        seed=seed,
        workers=workers,
        threads=threads,
        timeout=timeout,
        memory=memory,
    )
    plan = Plan(resolved, registry)
    folder = Path("runs", resolved.name) if out is None else Path(out)
    most_threads = max(dataset.threads for dataset in resolved.datasets)
    workers = resolved.workers or max(1, available_cores() // most_threads)
    advance = progress or (lambda done, total: None)
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            batches = run_locally(plan.tasks(), plan.notice, workers)
        else:
            cluster = stack.enter_context(Cluster(scheduler, plan, registry))
            batches, workers = cluster.run(), cluster.slots()
        store = stack.enter_context(journal.writing(folder))
        store.set_manifest(describe_run(plan, registry, workers))
        plan.resume(store)
        done = plan.total - plan.remaining
        advance(done, plan.total)
        with contextlib.closing(batches):
            for batch in batches:
                outcomes = batch + plan.take_skipped()
                store.add(outcomes)
                done += len(outcomes)
                advance(done, plan.total)
        run = load_run(folder)
        write_folder(run, folder, report=report)
    return run
