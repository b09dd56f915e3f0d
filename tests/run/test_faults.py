"""A method that misbehaves costs only its own job."""

import os
import signal
from pathlib import Path

import pandas as pd
import psutil
import pytest

import bench

METHODS = """
    import ctypes, os, re, subprocess, sys, time
    import numpy as np
    import bench

    HOARD = []

    class Good:
        def fit(self, positions, values, errors=None):
            self.mean = values.mean(axis=0)
            if len(positions) >= 500:
                self.act(positions, values)
            return self
        def act(self, positions, values): pass
        def predict(self, positions):
            return np.tile(self.mean, (len(positions), 1))

    def acting(action):
        return type("Method", (Good,), {"act": lambda self, p, v: action(p, v)})

    def answering(change):
        return type("Method", (Good,), {"predict": lambda s, p: change(Good.predict(s, p))})

    def leak(*_):
        while True:
            HOARD.append(np.ones(5_000_000))

    def decline(*_):
        raise bench.Skip("too many stars for me")

    def start_child(*_):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        open("pids", "a").write(f"{os.getpid()} {child.pid} ")

    def hang_in_c(*_):
        start_child()
        re.match(r"(a+)+$", "a" * 99 + "b")

    @bench.hookimpl
    def bench_interpolators():
        return {
            "raises": acting(lambda *_: 1 / 0),
            "hangs": acting(hang_in_c),
            "exits": acting(lambda *_: os._exit(3)),
            "quits": acting(lambda *_: sys.exit(0)),
            "segfaults": acting(lambda *_: ctypes.string_at(0)),
            "leaks": acting(leak),
            "drips": acting(lambda *_: HOARD.append(np.ones(25_000_000))),
            "prints": acting(lambda *_: (print("CHATTER " * 99999), os.write(2, b"CHATTER"))),
            "scribbles": acting(lambda positions, values: values.fill(9)),
            "spawns": acting(start_child),
            "declines": acting(decline),
            "blank": answering(lambda answer: answer * np.nan),
            "short": answering(lambda answer: answer[1:]),
            "words": answering(lambda answer: "no"),
            "huge": answering(lambda answer: answer * 1e200),
            "good": Good,
        }
"""
EXPECTED = {
    "raises": ("error", "ZeroDivisionError"),
    "hangs": ("timeout", "`timeout`"),
    "exits": ("crashed", "status 3"),
    "quits": ("crashed", "SystemExit"),
    "segfaults": ("crashed", "SIGSEGV"),
    "leaks": ("memory", "`memory`"),
    "drips": ("ok", ""),
    "prints": ("ok", ""),
    "scribbles": ("ok", ""),
    "spawns": ("ok", ""),
    "declines": ("skipped", "too many stars"),
    "blank": ("invalid", "not finite"),
    "short": ("invalid", "shape (999, 3)"),
    "words": ("invalid", "real numbers"),
    "huge": ("invalid", "far off"),
    "good": ("ok", ""),
}


def running(pids):
    found = [p for p in psutil.process_iter(["status"]) if p.pid in pids]
    return [p for p in found if p.info["status"] != psutil.STATUS_ZOMBIE]


def recorded_pids():
    return set(map(int, Path("pids").read_text().split())) if Path("pids").exists() else set()


@pytest.mark.slow
def test_each_fault_gets_its_status_and_the_good_method_finishes(
    write, tiny_suite, spawn, wait_until
):
    plugin = write("methods.py", METHODS)
    flags = [flag for name in EXPECTED for flag in ("-m", name)]
    limits = ["--timeout", 4, "--memory", "500MB", "--fields", 3, "--workers", 2]
    process = spawn("run", tiny_suite, "--plugin", plugin, *flags, *limits, "--out", "run")
    out, err = process.communicate(timeout=240)

    assert process.returncode == 1
    assert "CHATTER" not in out + err
    jobs = pd.read_csv("run/results.csv").fillna({"message": ""})
    assert len(jobs) == 3 * len(EXPECTED)
    for job in jobs.itertuples():
        status, words = EXPECTED[job.method]
        assert (job.status, words in job.message) == (status, True), job
    scores = jobs.pivot(index="field", columns="method", values="sigma2_sys")
    assert scores["good"].equals(scores["prints"])
    assert scores["good"].equals(scores["scribbles"])
    summary = pd.read_csv("run/summary.csv").query("group == 'all' and metric == 'sigma2_sys'")
    ranks = summary.set_index("method")["rank"]
    assert ranks["good"] == 1 < ranks["raises"]
    assert "SIGSEGV" in Path("run/report.html").read_text()
    assert recorded_pids()
    wait_until(lambda: not running(recorded_pids()))


def test_each_fault_gets_its_status_on_one_field(write, tiny_suite):
    methods = [name for name in EXPECTED if name != "hangs"]
    options = {"fields": 1, "memory": "500MB", "report": False}
    run = bench.run_suite(tiny_suite, methods=methods, plugins=[write("m.py", METHODS)], **options)
    assert list(run.jobs["method"]) == methods
    for job in run.jobs.itertuples():
        status, words = EXPECTED[job.method]
        assert (job.status, words in job.message) == (status, True), job


@pytest.mark.slow
@pytest.mark.parametrize(
    "stop",
    [
        signal.SIGKILL,
        pytest.param(signal.SIGINT, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, marks=pytest.mark.slow),
    ],
)
def test_no_process_outlives_a_stopped_run(write, tiny_suite, spawn, wait_until, stop):
    plugin = write("methods.py", METHODS)
    process = spawn("run", tiny_suite, "--plugin", plugin, "-m", "hangs", "--workers", 2)
    wait_until(recorded_pids)
    family = {p.pid for p in psutil.Process(process.pid).children(recursive=True)}
    os.kill(process.pid, stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    wait_until(lambda: not running(family | recorded_pids()))


def test_being_told_twice_to_end_does_not_stop_the_tidying(write, spawn):
    plugin = write(
        "stopped.py",
        """
        import signal

        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            print("tidied")
        """,
    )
    process = spawn("list", "--plugin", plugin)
    assert "tidied" in "".join(process.communicate(timeout=60))
    assert process.returncode != 0


def test_methods_get_the_same_threads_and_never_the_truth(write, tiny_suite):
    plugin = write(
        "spy.py",
        """
        import gc, numba, threadpoolctl, bench

        class Spy:
            def fit(self, positions, values, errors=None):
                blas = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
                gc.unfreeze()
                truths = sum(type(o) is bench.PsfTruth for o in gc.get_objects())
                raise bench.Skip(f"{blas} {numba.get_num_threads()} {truths}")
            def predict(self, positions): pass

        @bench.hookimpl
        def bench_interpolators():
            return {"spy": Spy}
        """,
    )
    for threads in sorted({1, min(2, os.cpu_count())}):
        run = bench.run_suite(
            tiny_suite, methods=["spy"], plugins=[plugin], fields=1, threads=threads, report=False
        )
        assert list(run.jobs["message"]) == [f"{{{threads}}} {threads} 0"]


@pytest.mark.slow
def test_a_ladder_spares_a_method_the_sizes_above_its_overrun(write):
    suite = {
        "fields": 1,
        "timeout": 1,
        "workers": 1,
        "methods": ["hangs", "good"],
        "datasets": {"name": "great10", "set": [5, 1, 4], "grows": "set"},
    }
    jobs = bench.run_suite(suite, plugins=[write("methods.py", METHODS)], report=False).jobs
    assert list(jobs.query("method == 'hangs'")["status"]) == ["timeout", "skipped", "skipped"]
    assert set(jobs.query("method == 'good'")["status"]) == {"ok"}
