import numpy as np
import pytest
from astropy.coordinates import angular_separation, offset_by
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bench
from bench import Kernel, Samples, Targets
from bench_gridders import FastGauss, fast_gauss
from bench_gridders.lattice_sums import LatticeSums


def disc(rng, lon, lat, radius, count):
    turns, arcs = rng.uniform(0, 2 * np.pi, count), np.radians(radius) * rng.random(count) ** 0.5
    return [each.deg for each in offset_by(np.radians(lon), np.radians(lat), turns, arcs)]


def gaussians(samples, targets, sigma):
    ends = np.radians(targets.lon)[:, None], np.radians(targets.lat)[:, None]
    arcs = np.degrees(angular_separation(*ends, *np.radians([samples.lon, samples.lat])))
    return np.exp(-0.5 * (arcs / sigma) ** 2)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    lon=st.floats(0, 360),
    lat=st.floats(-90, 90),
    sigma=st.sampled_from([1e-3, 0.1, 2.0, 12.0]),
    tolerance=st.sampled_from([1e-3, 1e-4, 1e-6, 1e-7]),
)
@example(lon=0.0, lat=90.0, sigma=0.1, tolerance=1e-6)
@example(lon=10.0, lat=-89.7, sigma=0.1, tolerance=1e-7)
@example(lon=359.9, lat=87.0, sigma=0.1, tolerance=1e-3)
def test_one_samples_weight_is_within_the_tolerance_anywhere(lon, lat, sigma, tolerance):
    rng = np.random.default_rng(0)
    targets = Targets(*disc(rng, lon, lat, 4 * sigma, 400))
    sample = Samples(*disc(rng, lon, lat, 4 * sigma, 1), [1.0])
    sums = LatticeSums(targets, sigma, tolerance)
    sums.add(sample)
    assert sums.totals()[1] == pytest.approx(gaussians(sample, targets, sigma), abs=tolerance)


@pytest.fixture(params=["direct", "lattice", "both"])
def route(request, monkeypatch):
    choices = {"direct": [False, False], "lattice": [True, True], "both": [False, True]}
    turns = iter(choices[request.param])
    monkeypatch.setattr(fast_gauss._Sums, "_lattice_pays", lambda *_: next(turns))


@pytest.mark.slow
@pytest.mark.parametrize(("lat", "radius", "sigma"), [(0, 180, 8), (50, 3, 0.2), (88, 4, 0.3)])
def test_a_weighted_cube_with_gaps_in_chunks_equals_the_direct_sum(lat, radius, sigma, route):
    rng = np.random.default_rng(1)
    values, weights = rng.normal(size=(5000, 3)), rng.uniform(0.5, 2, 5000)
    values[::7, 1] = np.nan
    lon, lat_of_samples = disc(rng, 0, lat, radius, 5000)
    targets = Targets(*disc(rng, 0, lat, 0.9 * radius, 300))
    stream = FastGauss().stream(targets, Kernel.gauss1d(sigma))
    for rows in (slice(2000), slice(2000, None)):
        stream.add(Samples(lon[rows], lat_of_samples[rows], values[rows], weights[rows]))
    kernel = gaussians(Samples(lon, lat_of_samples, values), targets, sigma) * weights
    exact = kernel @ np.nan_to_num(values) / (kernel @ np.isfinite(values))
    assert stream.result() == pytest.approx(exact, abs=3e-6)


def test_far_from_the_samples_and_off_the_sky_it_is_blank(route):
    samples = Samples([10.0, 10.1], [0, 0], np.float32([1, np.nan]))
    targets = Targets([10, 10.29, 10.31, 12, np.nan], [0, 0, 0, 0, np.nan])
    with pytest.warns(bench.DataWarning, match="1 (values|samples)"):
        values = FastGauss().grid(samples, targets, Kernel.gauss1d(0.1))
    assert values.dtype == np.float32
    assert values == pytest.approx([1, 1, np.nan, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("kernel", [Kernel.gauss1d(20), Kernel.of_width("gjinc", 1)])
def test_what_it_cannot_do_is_left_to_convolve(kernel):
    with pytest.raises(bench.Skip, match="use convolve"):
        FastGauss().grid(Samples([0], [0], [1.0]), Targets.healpix(4), kernel)


@pytest.mark.parametrize(("fwhm_pixels", "is_direct"), [(0.5, True), (30, False)])
def test_it_takes_the_cheaper_route(fwhm_pixels, is_direct):
    targets = Targets.from_header(bench.plain_map((10, 20), (100, 100), 0.01))
    stream = FastGauss().stream(targets, Kernel.of_width("gauss1d", 0.01 * fwhm_pixels))
    stream.add(Samples(*disc(np.random.default_rng(0), 10, 20, 0.5, 5000), np.ones(5000)))
    assert (stream._direct is not None) == is_direct
    assert np.nanmax(np.abs(stream.result() - 1)) < 1e-9


def test_targets_that_a_deep_field_swamps_are_counted_aloud(monkeypatch):
    monkeypatch.setattr(fast_gauss._Sums, "_lattice_pays", lambda *_: True)
    lon, lat = disc(np.random.default_rng(0), 10, 0, 1, 3000)
    samples = Samples(lon, lat, np.ones(3000), np.r_[1e6, np.ones(2999)])
    with pytest.warns(bench.DataWarning, match="lower the tolerance"):
        FastGauss(1e-4).grid(samples, Targets(lon, lat), Kernel.gauss1d(0.1))
