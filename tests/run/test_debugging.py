"""What a method prints and raises reaches its author."""

from pathlib import Path

import pytest

import bench
from bench.run.processes.output import Output

FAILING = """
    import warnings
    print("the mean is", self.mean[2])
    warnings.warn("shaky")
    if self.is_real and int(1e7 * self.mean[2]) % 1000 != int(open("spared").read()):
        np.linalg.inv(np.zeros((2, 2)))
    return 1
"""


def test_a_failure_shows_the_authors_frame_and_can_be_run_again(toy, tiny_suite, cli):
    Path("spared").write_text("-1")
    flags = ["--plugin", toy(FAILING), "-m", "toy", "--fields", 2, "--no-report"]
    done = cli("run", tiny_suite, *flags)
    assert "np.linalg.inv(np.zeros((2, 2)))" in done.out
    assert "bench debug runs/tiny -m toy" in done.out
    assert "(toy.py, line" in bench.load_run("runs/tiny").jobs["message"][0]
    log = Path("runs/tiny/jobs.log").read_text()
    assert log.count("the mean is") == log.count("UserWarning: shaky") == 2
    assert log.count("===\nthe mean is") == 2
    assert "solving.py" not in log

    again = cli("debug", "runs/tiny", "-m", "toy", "--field", 1)
    assert again.status == 1
    assert again.out.strip() in log.partition("field 1")[2]
    assert "toy.py" in again.err.partition("Traceback")[2].splitlines()[1]


def test_debugging_gives_the_runs_own_numbers(tiny_run, cli):
    jobs = bench.load_run(tiny_run).jobs.query("method == 'idw'")
    metrics = bench.debug_job(tiny_run, "idw", field=4)
    assert metrics["E_e"] == pytest.approx(jobs["E_e"].iloc[4], rel=1e-9)
    assert "E_e" in cli("debug", tiny_run, "-m", "idw").out
    for flags in (["--field", 6], ["--dataset", "other"]):
        assert cli("debug", tiny_run, "-m", "idw", *flags).status == 2


@pytest.mark.slow
def test_a_job_that_hangs_keeps_its_prints_and_says_where(toy, race_once):
    run = race_once(toy("print('so far')\ntime.sleep(60 * self.is_real)\nreturn 1"), timeout=1)
    log = (run.folder / "jobs.log").read_text()
    assert "so far" in log
    assert log.strip().endswith("in factor")


def test_output_keeps_its_start_and_its_end_and_no_terminal_codes():
    output = Output()
    with open(output.fileno(), "ab", buffering=0, closefd=False) as stream:
        stream.write(b"\x1b[31mfirst\x1b]0;\xff\n")
        for _ in range(5):
            stream.write(b"x" * 900_000)
            output.trim()
        stream.write(b"last")
    output.close()
    text = output.take()
    assert text.startswith("first?")
    assert text.endswith("last")
    assert "left out" in text
    assert len(text) < 10_000


@pytest.mark.slow
def test_a_swept_method_is_debugged_by_the_label_that_its_run_shows(toy, race_once, capsys):
    plugin = toy("print(repr(self.tag))\nreturn 1", parameters="k=1, tag: str = '', j=2")
    run = race_once(plugin, methods=[{"name": "toy", "tag": ["none", "64,32"], "k": 3}])
    for tag in ("none", "64,32"):
        bench.debug_job(run.folder, f"toy:tag={tag},k=3")
        assert repr(tag) in capsys.readouterr().out
