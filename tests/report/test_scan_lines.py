"""The gridding report, on several sampling patterns and on scan lines."""

from pathlib import Path

import pytest

import bench

SMALL = {"name": "sky-scan", "size_beams": 8, "samples_per_beam": 30}
LINES = {"pattern": "lines", "spacing_beams": [0.3, 0.5], "kernel_beams": [0.4, 0.6]}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_aliasing_grows_with_the_spacing_and_is_drawn():
    datasets = [SMALL | {"pattern": ["random", "daisy"]}, SMALL | LINES]
    suite = {"fields": 1, "workers": 1, "methods": ["convolve"], "datasets": datasets}
    jobs = bench.run_suite(suite, out="run").jobs
    close, wide = jobs.loc[jobs["dataset"].str.contains("kernel_beams=0.4"), "aliasing"]
    assert close < wide
    page = Path("run/report.html").read_text()
    assert "Aliasing on scan lines" in page
    assert "Each sampling pattern" in page
