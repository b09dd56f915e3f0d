"""Workers are forks of one process where they can be, and never depend on that."""

import sys

import psutil
import pytest

import bench
from bench.core import idle_imports
from bench.run.jobs import JobFailure
from bench.run.workers import nursery
from bench.run.workers.worker import Worker

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there is a fork safe")


def test_a_fork_has_the_imports_and_a_dead_nursery_gives_none():
    shared = nursery.Nursery([])
    try:
        process = shared.fork()
        assert process.call(eval, "'numba' in __import__('sys').modules")
        parent = psutil.Process(process.pid).parent()
        process.close()
        parent.kill()
        assert shared.fork() is None
    finally:
        shared.close()


@pytest.mark.slow
def test_a_run_outlives_a_failed_fork_and_a_failed_import(tiny_suite, monkeypatch):
    def refuse(*_, **__):
        raise JobFailure("error", "no more processes")

    monkeypatch.setattr(nursery.Nursery, "call", refuse)
    idle_imports.want("no_such_module")
    run = bench.run_suite(tiny_suite, fields=1, report=False)
    assert list(run.jobs["status"]) == ["ok", "ok"]


def test_no_built_in_methods_process_inherits_a_truth(tiny_suite):
    counts = []

    def ask_the_template(worker):
        code = "__import__('bench').run.workers.worker._hosts._common.call(eval, {!r})"
        count = (
            "(gc := __import__('gc')).unfreeze() or "
            "sum(type(o).__name__ == 'PsfTruth' for o in gc.get_objects())"
        )
        counts.extend(worker._process.call(eval, each) for each in (count, code.format(count)))
        close(worker)

    close = Worker.close
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Worker, "close", lambda w: ask_the_template(w) if w._process else None)
        bench.run_suite(tiny_suite, fields=1, report=False)
    in_worker, in_template = counts
    assert (in_worker, in_template) == (1, 0)
