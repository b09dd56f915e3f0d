"""Time and memory along a ladder of sizes."""

import pytest

import bench
from bench_datasets.noise_samples import NoiseSamples

LADDER = """
fields = 1
workers = 1
methods = ["convolve", "bin"]
[[datasets]]
name = "noise-samples"
grows = "samples"
samples = [1e3, 1e4, 1e5]
"""


@pytest.mark.usefixtures("undrawn")
def test_a_ladder_is_reported_with_exponents(cli, write):
    done = cli("run", write("s.toml", LADDER))
    assert "At samples = 100000" in done.out
    report = bench.write_report("runs/s", format="md").read_text()
    assert "Exponent" in report
    assert "Only speed is compared" in report
    assert "wins" not in report
    assert NoiseSamples(samples=9, channels=3).make(0, 0)[0].samples.values.shape == (9, 3)


DECLINER = """
import bench

class Decliner:
    def grid(self, samples, targets, kernel):
        raise bench.Skip("not today")

@bench.hookimpl
def bench_gridders():
    return {"decliner": Decliner}
"""


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_count_of_jobs_adds_up_where_some_were_skipped(cli, write):
    plugin = write("decliner.py", DECLINER)
    cli("run", write("s.toml", LADDER), "--plugin", plugin, "-m", "bin", "-m", "decliner")
    report = bench.write_report("runs/s", format="md").read_text()
    assert "3 of 6 jobs finished and 0 failed. Another 3 were skipped." in report
