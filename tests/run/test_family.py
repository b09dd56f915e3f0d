"""A family ends whole, even if it grows while it is being killed."""

import contextlib
import subprocess
import sys
from multiprocessing.connection import wait

import psutil
import pytest

from bench.run.processes.family import Family

# Each generation leads a session, as workers and hosts do. The last has a child when it is told to.
GENERATIONS = """
import subprocess, sys
if left := int(sys.argv[1]):
    subprocess.run([sys.executable, sys.argv[0], str(left - 1)], start_new_session=True)
else:
    print("ready", flush=True)
    input()
    child = subprocess.Popen(["sleep", "600"])
    print(child.pid, flush=True)
    child.wait()
"""


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_child_born_after_the_census_is_killed_too(write, monkeypatch, depth):
    command = [sys.executable, write("generations.py", GENERATIONS), str(depth)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, start_new_session=True, **pipes) as root:
        root.stdout.readline()
        family = Family(root.pid)
        census = family._census
        latecomers = []

        def census_then_birth():
            census()
            root.stdin.write(b"\n")
            latecomers.append(psutil.Process(int(root.stdout.readline())))

        monkeypatch.setattr(family, "_census", census_then_birth)
        family.kill()
        (latecomer,) = latecomers
        try:
            # The pipe reaches its end once all who share it are dead.
            assert wait([root.stdout], timeout=10)
            assert root.stdout.read() == b""
        finally:
            with contextlib.suppress(psutil.Error):
                latecomer.kill()
