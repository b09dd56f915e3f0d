"""Time and memory along a ladder of sizes."""

import pytest

import bench
from bench_datasets.noise_samples import NoiseSamples


@pytest.mark.usefixtures("undrawn")
def test_a_ladder_is_reported_with_exponents(cli, write):
    suite = 'fields = 1\nworkers = 1\nmethods = ["convolve", "bin"]\n[[datasets]]\nname = "noise-samples"\n'
    done = cli("run", write("s.toml", suite + 'grows = "samples"\nsamples = [1e3, 1e4, 1e5]'))
    assert "At samples = 100000" in done.out
    assert "Exponent" in bench.write_report("runs/s", format="md").read_text()
    assert NoiseSamples(samples=9, channels=3).make(0, 0)[0].samples.values.shape == (9, 3)
