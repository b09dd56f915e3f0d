import functools
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl
from astropy.table import Table
from hypothesis import settings

import bench
from bench.io.cache import Shelf

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# The tests run side by side, and BLAS threads that wait for a busy core make them crawl.
threadpoolctl.threadpool_limits(1)

TINY_SUITE = """
fields = 6
workers = 1
methods = ["idw", "polyfit"]
[[datasets]]
name = "great10"
set = 5
"""
PUBLIC_DATA = Path(
    os.environ.get("BENCH_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data"
)


@pytest.fixture
def public_data():
    """Real survey files, which are other people's and so not part of the project."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public survey files are absent; BENCH_TEST_DATA names their folder")
    return PUBLIC_DATA


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    return write


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process."""
    from bench.cli import main

    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings():
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        # Whether a command has to compile depends on which tests ran before it.
        return Finished(stop.value.code, out, re.sub(r"compiling for this processor.*\n", "", err))

    return run


@pytest.fixture
def advice():
    """The flags that a refusal names, each with its values, as a user would paste them."""

    def flags_in(done):
        assert done.status == 2, done
        message = done.err.partition("error: ")[2]
        prose = r"(?:and|or|to|on|scales|fails|does)\b"
        value = rf"""(?: (?!{prose})(?:'[^']+'|"[^"]+"|[\w.,=][\w.,=-]*\w|\w))?"""
        return [shlex.split(flag) for flag in re.findall(rf"--[a-z][\w-]+{value}", message)]

    return flags_in


@pytest.fixture
def spawn():
    """Start the command line as a process of its own."""
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "bench", *map(str, arguments)]
        pipe = subprocess.PIPE
        # A shell starts background jobs with Ctrl-C ignored, and children would inherit that.
        hearing = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        started.append(
            subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, preexec_fn=hearing)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def wait_until():
    """Wait for a condition to hold, and fail if it has not within a minute."""

    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait


@pytest.fixture
def stars():
    """A clean table of 200 stars in a smooth field."""
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 2000, (2, 200)).round(3)
    e1, e2 = 0.05 * np.sin(x / 700), 0.04 * np.cos(y / 900)
    columns = {"x": x, "y": y, "e1": e1.round(7), "e2": e2.round(7), "T": (0.5 + x / 2e4).round(7)}
    return Table(columns)


@pytest.fixture(scope="session")
def tiny_suite(tmp_path_factory):
    """One worker, as each costs seconds to start and the tests already fill the cores."""
    path = tmp_path_factory.mktemp("suite") / "tiny.toml"
    path.write_text(TINY_SUITE)
    return path


@pytest.fixture(scope="session")
def _tiny_run(tiny_suite):
    return bench.run_suite(tiny_suite, out=tiny_suite.parent / "run", report=False).folder


@pytest.fixture
def tiny_run(_tiny_run):
    """A copy of the tiny suite's finished run, in `runs/tiny`. Running it again costs nothing."""
    return shutil.copytree(_tiny_run, Path("runs/tiny"))


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are laid out but never painted, for tests that do not look at them."""
    monkeypatch.setattr("bench.report.canvas.png", lambda *_, **__: b"")
    # Or another test of the same run would recall the empty pictures.
    monkeypatch.setattr("bench.report.body._PARTS", Shelf("undrawn", ".pickle"))


TOY_PLUGIN = """
import os, sys, time
from pathlib import Path
import numpy as np
import bench
{top}

class Toy:
    def __init__({parameters}):
        self.given = {{k: v for k, v in locals().items() if k != "self"}}
        self.__dict__.update(self.given)
    def fit(self, positions, values, errors=None):
        self.mean = values.mean(axis=0)
        self.is_real = len(positions) >= 500
    def predict(self, positions):
        return np.tile(self.mean * self.factor(), (len(positions), 1))
    def factor(self):
{body}

@bench.hookimpl
def bench_interpolators():
    return {{"toy": Toy}}
"""


@pytest.fixture
def toy(write):
    """Write a plugin whose method `toy` predicts the stars' mean, times what `body` returns."""

    def toy(body, top="", parameters="", name="plugin/toy.py"):
        body = textwrap.indent(textwrap.dedent(body), 8 * " ")
        parts = {"body": body, "top": textwrap.dedent(top), "parameters": f"self, {parameters}"}
        return write(name, TOY_PLUGIN.format(**parts))

    return toy


@pytest.fixture
def race_once(tiny_suite):
    """Race on one field, without a report."""

    def race(*plugins, methods=("toy",), **options):
        options = {"fields": 1, "report": False} | options
        return bench.run_suite(tiny_suite, methods=methods, plugins=plugins, **options)

    return race


@pytest.fixture
def client():
    """A real Dask scheduler with two worker processes, on the loopback interface."""
    import distributed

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
