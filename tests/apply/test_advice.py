"""Is the advice of `bench rank` right? Mocks are written as a user's files, and checked."""

import numpy as np
import pytest
from astropy.table import Table

import bench
from bench.tracks import get_track
from bench.tracks.protocol import Field, answer_of
from bench_datasets.shear_mocks import ShearMock
from bench_datasets.sky_scans import SkyScan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bench.DataWarning")]


def errors(track_name, method, fields):
    track = get_track(track_name)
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
