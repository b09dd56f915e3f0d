import numpy as np
import pytest

import bench
from bench import Kernel, Samples, Targets
from bench.tracks.grid import TRACK
from bench.tracks.protocol import Field
from bench_datasets.sky_scans import SkyScan
from bench_gridders import Bin, Convolve, Cubic, Linear, Nearest


def scores(method, index=0, **parameters):
    field = Field(*SkyScan(size_beams=9, **parameters).make(0, index))
    answers = {name: TRACK.solve(method, p) for name, p in TRACK.problems(field).items()}
    return TRACK.score(field, answers, 0).metrics


@pytest.mark.parametrize("where", [{}, {"lon": 0}, {"lat": -90}, {"pattern": "daisy"}])
def test_convolution_conserves_flux_and_widens_in_quadrature(where):
    found = scores(Convolve(), noise=0.02, support=5, **where)
    assert found["flux_ratio"] == pytest.approx(1, abs=0.04 if "pattern" in where else 0.015)
    assert found["resolution"] == pytest.approx(1.25**0.5, rel=0.015)


def test_noise_averages_down_as_it_should_and_only_under_convolution():
    effective_samples = 100 * 4 * np.pi * (0.5 / 2.355) ** 2
    assert scores(Convolve())["noise_rms"] == pytest.approx(effective_samples**-0.5, rel=0.12)
    assert scores(Nearest())["noise_rms"] == pytest.approx(1, rel=0.06)


def test_aliasing_follows_spacing_kernel_and_support():
    def aliasing(spacing, kernel, support):
        return scores(
            Convolve(), pattern="lines", spacing_beams=spacing, kernel_beams=kernel, support=support
        )["aliasing"]

    assert (
        aliasing(0.5, 0.3, 5)
        > 3 * aliasing(0.5, 0.6, 5)
        > 5 * aliasing(0.2, 0.6, 3)
        > 500 * aliasing(0.2, 0.6, 5)
    )


@pytest.mark.parametrize(
    "method", [Nearest, Bin, *(pytest.param(m, marks=pytest.mark.slow) for m in (Linear, Cubic))]
)
@pytest.mark.parametrize("where", [{"lon": 0}, {"lat": 90}])
def test_rivals_reproduce_a_noiseless_sky(method, where):
    # One small field has few sources, and its error follows the brightest of them.
    fields = [scores(method(), i, noise=1e-9, samples_per_beam=300, **where) for i in range(3)]
    assert np.mean([field["rmse"] for field in fields]) < 0.02


def test_bin_is_the_weighted_mean_in_each_pixel():
    targets = Targets.from_header(bench.plain_map((0, 0), (1, 3), 1.0))
    samples = Samples([1.1, 0.9, 359, 359, 9], [0] * 5, [1, 4, 7, np.nan, 5], [2, 1, 1, 1, 1])
    np.testing.assert_allclose(Bin().grid(samples, targets, Kernel.gauss1d(1)), [2, np.nan, 7])
