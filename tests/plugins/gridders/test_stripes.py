"""`destripe` and `weave`, on scans whose drifts are known."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench_datasets.striped_scans import StripedScan
from bench_gridders import Convolve, Destripe, Weave
from bench_gridders.stripes.drifts import Drifts, Spectrum
from bench_gridders.stripes.learning import learnt
from bench_gridders.stripes.scan import Scan


@functools.cache
def field(index=0, **options):
    """The problem, the truth, and each sample's drift."""
    return StripedScan(**options)._made(index, 1)


def gridded(method, problem, truth, values=None):
    samples = problem.samples if values is None else replace(problem.samples, values=values)
    return method.grid(samples, problem.targets, problem.kernel)[truth.scored]


def error(method, index=0, **options):
    """Over that of the map without drifts. A map's level cannot be known."""
    problem, truth, drifts = field(index, **options)
    sky = truth.sky[truth.scored]
    steady = gridded(Convolve(), problem, truth, problem.samples.values - drifts)
    return np.std(gridded(method, problem, truth) - sky) / np.std(steady - sky)


KINDS = [
    {},
    {"knee": 0.05},
    {"knee": 1.0, "slope": 1.0},
    {"angle_deg": 30.0},
    {"angle_deg": 60.0, "knee": 0.15},
    {"feeds": 7, "levels": 1.0, "knee": 0.1},
    {"brightest": 100.0},
    {"knee": 1.5},
    {"angle_deg": 60.0, "knee": 1.0},
    {"noise": 0.02, "knee": 1.0},
]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_destripe_beats_weave_at_its_best(kind):
    def mean_error(method):
        return np.mean([error(method, index, **kind) for index in range(3)])

    settings = itertools.product(*Weave.search_space.values())
    assert mean_error(Destripe()) < min(mean_error(Weave(*setting)) for setting in settings)


@pytest.mark.parametrize(("kind", "most"), [({"knee": 0.05}, 1.15), ({}, 1.9)])
def test_little_of_the_drifts_is_left(kind, most):
    assert error(Destripe(), **kind) < most < error(Convolve(), **kind)


@pytest.mark.parametrize(
    "kind", [{}, {"angle_deg": 0.0}, {"noise": 0.01, "brightest": 100.0}], ids=str
)
def test_a_scan_without_drifts_loses_nothing(kind):
    assert error(Destripe(), knee=0.0, **kind) < 1.02


@pytest.mark.slow
@pytest.mark.parametrize("kind", [{}, {"angle_deg": 45.0}, {"knee": 1.0, "slope": 1.0}], ids=str)
def test_sources_keep_their_flux(kind):
    """What the sky adds to the map of the same noise and drifts is its own map."""
    shares = []
    for index in range(4):
        problem, truth, _ = field(index, **kind)
        points = problem.samples.values - truth.noise - truth.extended
        maps = [gridded(Convolve(), problem, truth, each) for each in (points, truth.extended)]
        added = gridded(Destripe(), problem, truth) - gridded(
            Destripe(), problem, truth, truth.noise
        )
        shares.append(np.linalg.lstsq(np.column_stack([*maps, 0 * added + 1]), added)[0][:2])
    assert np.mean(shares, axis=0) == pytest.approx([1, 1], abs=0.03)


@pytest.mark.parametrize("angle_deg", [90.0, pytest.param(0.0, marks=pytest.mark.slow)])
def test_a_bright_source_does_not_ring(angle_deg):
    problem, truth, _ = field(brightest=1000.0, angle_deg=angle_deg, knee=0.1)
    ideal = gridded(Convolve(), problem, truth, problem.samples.values - truth.noise)
    misses = gridded(Destripe(), problem, truth) - ideal
    assert np.abs(misses - np.median(misses)).max() < 1


def test_the_feeds_levels_go_with_one_direction_too():
    kind = {"angle_deg": 0.0, "knee": 0.0, "feeds": 7, "levels": 1.0}
    assert error(Destripe(), **kind) < 1.7 < 5 < error(Convolve(), **kind)
    with pytest.raises(bench.Skip, match="cross"):
        error(Weave(), **kind)


@pytest.mark.parametrize(("knee", "slope"), [(0.3, 2.0), (0.1, 2.5)])
def test_the_drifts_spectrum_is_learnt(knee, slope):
    problem, _, _ = field(knee=knee, slope=slope)
    scan = Scan.of(problem.samples)
    values = (scan.values - scan.values.mean()).astype("f4")
    drift = learnt(scan, values, problem.kernel.fwhm / 2).drift
    assert drift.noise**0.5 == pytest.approx(0.2, rel=0.05)
    # That is the knee to within about a quarter.
    assert 1 / 1.6 < drift.over_noise(0.04 / 6) / (knee / 0.04) ** slope < 1.6
    assert drift.slope == pytest.approx(slope, abs=0.5)


def test_the_likeliest_drift_is_that_of_the_dense_formula():
    """For a random walk, whose covariance is known in closed form."""
    ticks = np.arange(121.0)
    scan = Scan.of(bench.Samples(ticks / 100, 0 * ticks, 0 * ticks, None, 0 * ticks))
    knee = 0.04
    steps = np.random.default_rng(0).normal(size=(2, 121))
    values = np.cumsum(2 * np.pi * knee * steps[0]) + steps[1]
    covariance = (2 * np.pi * knee) ** 2 * np.minimum.outer(ticks, ticks) + 1e4
    expected = covariance @ np.linalg.solve(covariance + np.eye(121), values)
    found = Drifts(scan, Spectrum(1, knee, 2, 1e4)).likeliest(values[:, None].astype("f4"))
    assert np.std(found[:, 0] - expected) < 0.12


def test_weave_undoes_polynomials_that_it_can_describe():
    problem, truth, _ = field(knee=0.0)
    line, time = problem.samples.line, problem.samples.time
    rng = np.random.default_rng(0)
    along = (time - (np.bincount(line, time) / np.bincount(line))[line]) / 60
    drifts = rng.normal(size=line.max() + 1)[line] + rng.normal(size=line.max() + 1)[line] * along
    clean = problem.samples.values - truth.noise
    misses = gridded(Weave(1, 0.1), problem, truth, clean + drifts) - gridded(
        Convolve(), problem, truth, clean
    )
    x, y = (np.indices((80, 80)).reshape(2, -1)[:, truth.scored] - 39.5) / 40
    # Lines in both directions share these, so that no crossing can tell them from sky.
    hidden = np.column_stack([x**0, x, y, x * y])
    assert np.std(misses - hidden @ np.linalg.lstsq(hidden, misses)[0]) < 0.01


@pytest.mark.parametrize("method", [Destripe(), Weave()], ids=type)
@settings(max_examples=3)
@given(st.integers(0, 99), st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_neither_order_nor_unit_nor_level_matters(method, seed, unit, level):
    problem, truth, _ = field(size_beams=8.0)
    samples = problem.samples
    rows = np.random.default_rng(seed).permutation(len(samples.lon))
    other = bench.Samples(
        samples.lon[rows],
        samples.lat[rows],
        unit * (samples.values[rows] + level),
        np.full(len(rows), 7.0),
        5 * samples.line[rows],
        6e4 + samples.time[rows] / 86400,
    )
    found = method.grid(other, problem.targets, problem.kernel)[truth.scored] / unit - level
    assert np.std(found - gridded(method, problem, truth)) < 0.01


@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.parametrize("channels", [2, 12])
def test_a_cubes_channels_lose_their_shared_and_their_own_drifts(channels):
    problem, truth, shared = field(size_beams=12.0, knee=0.1)
    samples = problem.samples
    rng = np.random.default_rng(0)
    sky = (samples.values - truth.noise)[:, None] * (np.arange(channels) == 1)
    steady = sky + rng.normal(0, 0.2, sky.shape)
    own = rng.normal(0, 0.5, (samples.line.max() + 1, channels))[samples.line]
    values = (steady + shared[:, None] + own).astype("f4")
    values[::17, 0] = np.nan
    found, expected, ideal = (
        gridded(method, problem, truth, each)
        for method, each in [(Destripe(), values), (Convolve(), steady), (Convolve(), sky)]
    )
    assert found.dtype == np.float32
    assert np.all(np.std(found - ideal, axis=0) < 1.7 * np.std(expected - ideal, axis=0))
