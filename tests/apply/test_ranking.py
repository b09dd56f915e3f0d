"""`bench rank`: the mocks are the user's, and the printed command works."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import bench
from bench.apply.advice import angle_text
from bench.core.units import degrees
from bench.science.grid import sky_and_noise
from bench_datasets.own_galaxies import OwnGalaxies
from bench_datasets.own_samples import OwnSamples
from bench_datasets.sky_scans import SkyScan

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
QUICKLY = ("--fields", 1, "--workers", 1, "--no-report")


def pasted(cli, done):
    assert done.status == 0, done.err
    program, *arguments = shlex.split(done.out.splitlines()[-1])
    assert (program, cli(*arguments).status) == ("bench", 0)
    assert Path(arguments[-1]).exists()
    return arguments


@pytest.mark.slow
def test_a_tuned_winner_is_applied_with_its_chosen_setting(cli, stars):
    stars.write("stars.csv")
    done = cli("rank", "stars", "stars.csv", "-m", "idw", "--tune", "--folds", 3, *QUICKLY[2:])
    arguments = pasted(cli, done)
    jobs = bench.load_run("runs/cv-stars").jobs
    settings = jobs.loc[jobs["method"] == "idw", "setting"]
    assert arguments[arguments.index("-m") + 1] in set(settings.mode()) - {"idw"}


@pytest.mark.slow
def test_each_of_many_exposures_is_a_field(cli, stars):
    files = [f"night {number}.csv" for number in range(6)]
    for name in files:
        stars.write(name)
    done = cli(
        "rank", "stars", *files, "--where", "x > 100", "-m", "idw", "-m", "rbf", *QUICKLY[2:]
    )
    jobs = bench.load_run("runs/cv-night 0").jobs
    assert list(jobs[jobs["method"] == "idw"]["dataset"]) == files
    assert {"x > 100", "rbf"} <= set(pasted(cli, done))


@pytest.mark.slow
def test_mock_skies_have_the_galaxies_own_mask_and_noise(cli):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 0.5, (2, 12000))
    e1, e2 = rng.normal(0, np.where(x < 0.25, 0.1, 0.3), (2, 12000))
    table = Table({"ra": 150 - x, "dec": y, "a": e1, "b": e2, "z": 0.75 + 0 * x})
    table[np.hypot(x - 0.25, y - 0.25) > 0.1].write("g.fits")
    flags = ("--g1", "a", "--g2", "-b", "--pixel", "1arcmin")
    done = cli("rank", "galaxies", "g.fits", *flags, "-m", "ks", *QUICKLY)
    assert "about 0.75 (from z)" in done.out
    assert set(flags) <= set(pasted(cli, done))

    field, truth = OwnGalaxies(Path("runs/rank-g/extract-0.fits")).make(0, 0)
    own = bench.mass_map("g.fits", g1="a", g2="b", pixel_deg=1 / 60, method="ks")
    np.testing.assert_array_equal(field.mask, own.images["MASK"])
    powers = np.where(field.mask, np.abs(field.shear - truth.shear) ** 2, np.nan)
    assert np.nanmean(powers / field.noise_variance) == pytest.approx(1, abs=0.15)
    assert np.nanmean(powers[:, 17:]) / np.nanmean(powers[:, :14]) == pytest.approx(9, rel=0.3)


@pytest.mark.slow
def test_a_known_sky_is_injected_under_the_samples_own_noise(cli):
    problem, _ = SkyScan(size_beams=8, samples_per_beam=30, noise=0.2).make(0, 0)
    samples = problem.samples
    spectra = np.random.default_rng(0).normal(0, 0.2, (len(samples.lon), 4))
    spectra[:, 2] = samples.values
    Table({"ra": samples.lon, "dec": samples.lat, "data": spectra}).write("s.fits")
    done = cli("rank", "samples", "s.fits", "--beam", "6arcmin", "-m", "convolve", *QUICKLY)
    assert "in channel 2" in done.out
    assert "Resolution" in done.out
    arguments = pasted(cli, done)
    assert 1.8 < 60 * degrees(arguments[arguments.index("--fwhm") + 1], "") < 5

    mock, truth = OwnSamples(Path("runs/rank-s/extract-0.fits")).make(0, 0)
    np.testing.assert_array_equal(np.sort(mock.samples.lon), np.sort(samples.lon))
    assert truth.noise.std() == pytest.approx(0.2, rel=0.05)


def window_of(stripes=0.0, **scan):
    problem, truth = SkyScan(lon=10, lat=0, size_beams=20, **scan).make(0, 0)
    samples = problem.samples
    places = np.column_stack([samples.lon - 10, samples.lat]) / 0.1
    _, line = np.unique(np.rint((places[:, 1] - places[:, 1].min()) / 0.3), return_inverse=True)
    values = samples.values + np.random.default_rng(0).normal(0, stripes, line.max() + 1)[line]
    return sky_and_noise.Window(places, values, np.ones(len(values))), np.std(
        samples.values - truth.noise
    )


@pytest.mark.parametrize(("density", "noise"), [(50, 1.0), (50, 0.02), (5, 0.1)])
def test_sky_and_noise_are_told_apart(density, noise):
    window, sky_rms = window_of(samples_per_beam=density, noise=noise)
    found = sky_and_noise.separate([window])
    assert found.noise_rms == pytest.approx(noise, rel=0.1)
    assert found.sky_rms == pytest.approx(sky_rms, rel=0.2)
    assert sky_and_noise.without_stripes([window], found) is None


def test_stripes_are_not_taken_for_sky():
    window, sky_rms = window_of(stripes=3.0, pattern="lines", noise=0.05)
    along = sky_and_noise.without_stripes([window], sky_and_noise.separate([window]))
    assert along[:2] == pytest.approx((sky_rms, 0.05), rel=0.3)


def test_samples_that_cannot_show_their_noise_are_refused(cli):
    Table({"ra": np.arange(30.0), "dec": np.zeros(30), "value": np.arange(30.0)}).write("s.csv")
    done = cli("rank", "samples", "s.csv", "--beam", "1arcmin")
    assert (done.status, "check --beam" in done.err) == (2, True)


@pytest.mark.parametrize("angle_deg", [3e-5, 0.0123456, 0.045, 7.0])
def test_a_printed_angle_reads_back(angle_deg):
    assert degrees(angle_text(angle_deg), "") == pytest.approx(angle_deg, rel=1e-7)


def test_spikes_are_found_and_bright_sources_are_not():
    window, _ = window_of(samples_per_beam=20, noise=0.001)
    assert not sky_and_noise.spikes(window).any()
    window.values[[5, 500, 5000]] += 300
    assert list(np.flatnonzero(sky_and_noise.spikes(window))) == [5, 500, 5000]


@pytest.mark.parametrize("method", ["convolve", "convolve:widen=1.5", "local-poly", "linear"])
def test_a_source_of_one_jansky_peaks_at_one_jansky_per_beam(method):
    lon, lat = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 20000))
    flux = np.exp(-4 * np.log(2) * (lon**2 + lat**2) / 0.1**2)
    Table({"ra": 10 + lon, "dec": lat, "flux": flux}, units={"flux": "Jy/beam"}).write("s.fits")
    kernel = bench.Kernel.of_width("gauss1d", 0.08)
    gridded = bench.grid_files("s.fits", kernel, beam_deg=0.1, pixel_deg=0.01, method=method)
    assert np.nanmax(gridded.values) == pytest.approx(1, abs=0.04)
