"""A real Dask scheduler with two worker processes, on the loopback interface."""

import os
import shutil
import signal
from pathlib import Path

import distributed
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


@pytest.fixture
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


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


def test_a_cluster_within_this_process_gives_the_local_numbers(tiny_suite, tiny_run):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(1, threads_per_worker=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        remote = bench.run_suite(tiny_suite, out="dask", scheduler=address, report=False)
    pd.testing.assert_frame_equal(accuracy(remote), accuracy(bench.load_run(tiny_run)))
