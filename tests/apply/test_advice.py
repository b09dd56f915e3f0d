"""Is the advice of `bench rank` right? Mocks are written as a user's files, and checked."""

import numpy as np
import pytest
from astropy.table import Table

import bench
from bench.tracks import built_in_track
from bench.tracks.protocol import Field, answer_of
from bench_datasets.shear_mocks import ShearMock
from bench_datasets.sky_scans import SkyScan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bench.DataWarning")]


def errors(track_name, method, fields):
    track = built_in_track(track_name)
    rows = []
    for field in fields:
        answer = answer_of(track, bench.create_method(method, track_name), field.problem)
        rows.append(track.accuracy(field, answer))
    return {name: np.mean([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("masked", [10, 50])
@pytest.mark.parametrize(("density", "z0"), [(6, 0.4), (50, 0.7)])
def test_the_reconstructor_is_within_5_percent_of_the_best(density, z0, masked):
    mock = ShearMock(galaxies_per_arcmin2=density, z0=z0, mask_percent=masked, pixels=64)
    field, truth = mock.make(0, 1)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 64, (2, 3600 * density))
    cells = y.astype(int), x.astype(int)
    shapes = truth.shear[cells] + rng.normal(0, 0.3 / 2**0.5, (len(x), 2)) @ [1, 1j]
    table = Table({"ra": 150 - x / 64, "dec": y / 64, "e1": shapes.real, "e2": shapes.imag})
    table[field.mask[cells]].write("g.fits")

    found = bench.rank_galaxies("g.fits", fields=10, workers=1, report=False)
    hidden = [Field(*mock.make(index, 1)) for index in range(40)]
    tried = {name: errors("shear", name, hidden) for name in set(found.run.jobs["method"])}
    losses = {name: [1 - row["peak_ap"], row["map_rmse"]] for name, row in tried.items()}
    over_best = losses[found.method] / np.min(list(losses.values()), axis=0)
    assert over_best.max() < 1.05, found.method


SCANS = {
    "dense": {"samples_per_beam": 100},
    "dense and noisy": {"samples_per_beam": 100, "noise": 2.0},
    "dense and clean": {"samples_per_beam": 100, "noise": 0.03},
    "sparse": {"samples_per_beam": 6},
    "sparse and clean": {"samples_per_beam": 6, "noise": 0.05},
    "close lines": {"pattern": "lines", "spacing_beams": 0.2},
    "far lines": {"pattern": "lines", "spacing_beams": 0.8, "noise": 0.2},
    "daisy": {"pattern": "daisy", "samples_per_beam": 30, "diffuse": 0.3},
}


@pytest.mark.parametrize("name", SCANS)
def test_the_gridder_and_width_are_within_5_percent_of_the_best(name):
    problem, truth = SkyScan(**SCANS[name]).make(0, 1)
    samples = problem.samples
    Table({"ra": samples.lon, "dec": samples.lat, "value": samples.values}).write("s.fits")

    found = bench.rank_samples("s.fits", 0.1, workers=1, report=False)

    def rmse(method, fwhm_deg):
        posed = bench.GridProblem(
            samples, problem.targets, bench.Kernel.of_width("gauss1d", fwhm_deg)
        )
        row = errors("grid", method, [Field(posed, truth)])
        return np.array([row["rmse"], row["pattern_rmse"]])

    tried = [rmse(m, w) for m in ("convolve", "local-poly") for w in np.geomspace(0.015, 0.25, 40)]
    tried += [rmse(method, 0.05) for method in ("linear", "nearest", "bin")]
    over_best = rmse(found.method, found.fwhm_deg) / np.min(tried, axis=0)
    assert over_best[0] < 1.05, found.command


def blobs(parts, rng):
    """A sky of Gaussian clouds, from their FWHM in degrees and their RMS, written out directly."""
    clouds = []
    for fwhm, rms in parts:
        count = round(0.5 * (2.4 + 4 * fwhm) ** 2 / fwhm**2)
        x, y = rng.uniform(-1.2 - 2 * fwhm, 1.2 + 2 * fwhm, (2, count))
        clouds += [
            (*each, fwhm) for each in zip(x, y, rng.normal(0, 1.9 * rms, count), strict=True)
        ]
    return lambda lon, lat: sum(
        peak * 0.5 ** (4 * ((lon - 150 - x) ** 2 + (lat - y) ** 2) / fwhm**2)
        for x, y, peak, fwhm in clouds
    )


@pytest.mark.parametrize(
    ("parts", "noise"),
    [([(0.3, 1)], 3), ([(0.6, 1)], 2), ([(0.5, 1)], 0.2), ([(0.1, 0.2), (0.8, 1)], 1)],
    ids=["clouds", "wide clouds", "clean clouds", "sources on clouds"],
)
def test_so_they_are_on_a_smooth_sky(parts, noise):
    rng = np.random.default_rng(0)
    sky = blobs(parts, rng)
    lon, lat = rng.uniform(-1.2, 1.2, (2, 12_000)) + np.array([[150], [0]])
    samples = bench.Samples(lon, lat, sky(lon, lat) + rng.normal(0, noise, len(lon)))
    Table({"ra": lon, "dec": lat, "value": samples.values}).write("s.fits")

    found = bench.rank_samples("s.fits", 0.1, workers=1, report=False)
    targets = bench.Targets.from_header(bench.plain_map((150, 0), (40, 40), 0.05))
    true = sky(targets.lon, targets.lat)

    def rmse(method, fwhm_deg):
        kernel = bench.Kernel.of_width("gauss1d", fwhm_deg)
        gridded = bench.create_method(method, "grid").grid(samples, targets, kernel)
        return np.sqrt(np.mean((gridded - true) ** 2))

    tried = [rmse(m, w) for m in ("convolve", "local-poly") for w in np.geomspace(0.05, 1.2, 25)]
    assert rmse(found.method, found.fwhm_deg) < 1.05 * min(tried), found.command
    # The table is of the resolution on point sources, however few the sky has.
    means = found.widths.query("method == 'convolve'")
    np.testing.assert_allclose(means["resolution_deg"], np.hypot(0.1, means["fwhm_deg"]), rtol=0.1)
