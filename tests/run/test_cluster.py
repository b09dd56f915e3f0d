"""A real Dask scheduler with two worker processes, on the loopback interface."""

import os
import shutil
import signal
import threading
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest

import bench

PLUGIN = """
    import os, time, bench
    from helper import PAUSE
    from bench_interpolators import Idw

    class Slow(Idw):
        def predict(self, positions):
            time.sleep(PAUSE)
            return super().predict(positions)

    class Dies(Idw):
        def predict(self, positions):
            os._exit(1)

    @bench.hookimpl
    def bench_interpolators():
        return {"slow": Slow, "dies": Dies}
"""


def accuracy(run):
    return run.jobs.drop(columns=["seconds", "memory_mb"])


@pytest.mark.slow
def test_results_equal_a_local_runs_also_when_a_worker_is_killed(client, write, stars):
    stars.write("stars.fits")
    write("plugin/helper.py", "PAUSE = 0.1")
    suite = {
        "fields": 8,
        "datasets": [{"name": "great10", "set": 13}, {"name": "stars", "path": "stars.fits"}],
    }
    options = {"methods": ["slow", "kriging"], "plugins": [write("plugin/mine.py", PLUGIN)]}
    options["report"] = False
    local = bench.run_suite(suite, out="local", **options)
    dying = bench.run_suite(suite, out="local", fields=1, **options | {"methods": ["dies"]})
    remote = bench.run_suite(
        suite,
        out="dask",
        fields=1,
        scheduler=client.scheduler.address,
        **options | {"methods": ["dies"]},
    )
    pd.testing.assert_frame_equal(accuracy(remote), accuracy(dying))
    victims = [next(iter(client.run(os.getpid).values()))]

    def meddle(done, total):
        if done == 0:
            # From here on the workers can have these files only if they were sent.
            shutil.rmtree("plugin"), Path("stars.fits").unlink()
        if done >= total // 2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    remote = bench.run_suite(
        suite, out="dask", scheduler=client.scheduler.address, progress=meddle, **options
    )
    assert not victims
    pd.testing.assert_frame_equal(accuracy(remote), accuracy(local), check_exact=True)


@pytest.mark.slow
def test_a_worker_with_a_missing_or_other_plugin_is_named(
    client, write, tiny_suite, cli, tmp_path, monkeypatch
):
    for site, pause in (("here", 0), ("there", 1)):
        write(f"{site}/extra.py", PLUGIN.replace("from helper import PAUSE", f"PAUSE = {pause}"))
    write("here/extra-1.0.dist-info/METADATA", "Name: extra\nVersion: 1.0\n")
    write("here/extra-1.0.dist-info/entry_points.txt", "[bench]\nextra = extra\n")
    monkeypatch.syspath_prepend(tmp_path / "here")
    bare, other = client.nthreads()
    client.run(
        lambda path: __import__("sys").path.append(path), str(tmp_path / "there"), workers=[other]
    )
    done = cli("run", tiny_suite, "-m", "slow", "--scheduler", client.scheduler.address)
    assert done.status == 2
    assert f"{bare} lacks the plugin extra" in done.err
    assert f"{other} has another version of extra" in done.err
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_cluster_within_this_process_gives_the_local_numbers(tiny_suite, tiny_run):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(1, threads_per_worker=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        remote = bench.run_suite(tiny_suite, out="dask", scheduler=address, report=False)
    pd.testing.assert_frame_equal(accuracy(remote), accuracy(bench.load_run(tiny_run)))


@pytest.mark.slow
def test_classes_programs_and_their_files_travel_and_are_checked_there(client, toy, race_once):
    class Scaled:
        def __init__(self, k=1.0):
            self.k = k

        def fit(self, positions, values, errors=None):
            self.mean = self.k * values.mean(axis=0) * np.loadtxt("work/w.txt")

        def predict(self, positions):
            return np.tile(self.mean, (len(positions), 1))

    def race(factor, **options):
        plugin = toy("return np.loadtxt(Path(__file__).with_name('w.txt'))", name="work/toy.py")
        Path("work/w.txt").write_text(factor)
        Path("work/prog").write_text("#!/bin/sh\nexit 77")
        Path("work/prog").chmod(0o755)
        methods = [Scaled, Scaled(k=2.0), "toy", "command:run=work/prog"]
        return race_once(plugin, methods=methods, **options)

    def hide(done, total):
        shutil.rmtree("work", ignore_errors=True)

    remotely = {"scheduler": client.scheduler.address, "progress": hide, "out": "dask"}
    first = race("0.5", **remotely)
    assert list(first.jobs["status"]) == ["ok", "ok", "ok", "skipped"]
    assert {machine["worker"] for machine in first.manifest["machines"]} <= set(client.nthreads())
    assert race("0.5", **remotely).manifest["jobs"]["reused"] == 4
    pd.testing.assert_frame_equal(accuracy(race("0.9", **remotely)), accuracy(race("0.9")))


@pytest.mark.slow
def test_a_run_says_when_its_last_worker_leaves(client, tiny_suite, toy, spawn):
    plugin = toy("time.sleep(0.5)\nreturn 1")
    flags = ["--plugin", plugin, "-m", "toy", "--scheduler", client.scheduler.address]
    process = spawn("run", tiny_suite, *flags, "--no-report")
    next(line for line in process.stderr if line.startswith("0/6 jobs"))
    client.cluster.scale(0)
    watchdog = threading.Timer(40, process.kill)
    watchdog.start()
    assert any("no workers left" in line for line in process.stderr)
    watchdog.cancel()
    client.cluster.scale(1)
    assert process.wait(120) == 0


@pytest.mark.slow
def test_a_killed_client_leaves_nothing_on_the_cluster(client, spawn, tiny_suite, wait_until):
    def traces(dask_worker):
        stations = [name for name in dask_worker.plugins if name.startswith("skybench")]
        return stations + list(Path(dask_worker.local_directory).glob("tmp*"))

    process = spawn("run", tiny_suite, "--fields", 999, "--scheduler", client.scheduler.address)
    wait_until(lambda: all(client.run(traces).values()))
    process.kill()
    wait_until(lambda: not any(client.run(traces).values()))
    kept = client.run_on_scheduler(
        lambda dask_scheduler: [*dask_scheduler.worker_plugins, *dask_scheduler.plugins]
    )
    assert not [name for name in kept if name.startswith("skybench")]
