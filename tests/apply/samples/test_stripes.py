"""`bench grid` and `bench rank samples` on scans that drift, and the noise of maps."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench
from bench.science.grid.lines import find_lines
from bench_datasets.striped_scans import StripedScan

pytestmark = pytest.mark.usefixtures("undrawn")
KERNEL = bench.Kernel.of_width("gauss1d", 0.05)


@functools.cache
def field(index=0, **options):
    return StripedScan(**{"size_beams": 12.0, "knee": 0.1} | options)._made(index, 1)


def table_of(samples, **columns):
    return Table({"ra": samples.lon, "dec": samples.lat, "flux": samples.values} | columns)


def agreement(found, true):
    """The share of samples in the pairs of a found and a true line that are mostly each other's."""
    _, counts = np.unique(found * (true.max() + 1) + true, return_counts=True)
    return np.sort(counts)[-min(len(set(true)), len(set(found))) :].sum() / len(true)


@pytest.mark.parametrize("kind", [{}, {"angle_deg": 40.0}, {"spacing_beams": 0.17}], ids=str)
@pytest.mark.parametrize("jitter_deg", [0, 0.003])
def test_lines_are_found_from_the_telescopes_turns(kind, jitter_deg):
    samples = field(**kind)[0].samples
    lon, lat = np.random.default_rng(0).normal([samples.lon, samples.lat], jitter_deg)
    kept = np.random.default_rng(1).random(len(lon)) > 0.05
    assert agreement(find_lines(lon[kept], lat[kept], None, None).line, samples.line[kept]) > 0.93


def test_feeds_that_take_turns_and_rows_in_no_order_are_sorted_out():
    samples = field(feeds=3)[0].samples
    by_time = np.lexsort((samples.line, samples.time))
    shuffled = np.random.default_rng(0).permutation(len(by_time))
    for rows, labels, time in [
        (by_time, None, None),
        (shuffled, samples.line % 3, samples.time),
        (shuffled, samples.line, None),
    ]:
        own = (None if each is None else each[rows] for each in (labels, time))
        found = find_lines(samples.lon[rows], samples.lat[rows], *own)
        assert agreement(found.line, samples.line[rows]) > 0.9
    assert find_lines(samples.lon[shuffled], samples.lat[shuffled], None, None) is None


def test_drifts_are_removed_by_default_and_that_is_said(cli):
    problem, truth, drifts = field(levels=0.0, knee=0.3)
    table_of(problem.samples).write("s.fits")
    fits.writeto("h.fits", np.zeros(problem.targets.shape), problem.targets.sky_map.header())
    arguments = ("grid", "s.fits", "--fwhm", "3arcmin", "--header", "h.fits", "--out")
    assert "destripe removed drifts" in cli(*arguments, "d.fits").out
    assert "drifts" not in cli(*arguments, "c.fits", "-m", "convolve").out
    cleaned, plain = (
        np.std(fits.getdata(name).ravel() - truth.sky) for name in ("d.fits", "c.fits")
    )
    assert cleaned < plain / 3
    exact = bench.create_method("convolve", "grid").grid(problem.samples, problem.targets, KERNEL)
    assert fits.getdata("c.fits").ravel() == pytest.approx(exact, abs=1e-6)
    assert fits.getval("d.fits", "DRIFTRMS") == pytest.approx(drifts.std(), rel=0.1)


@pytest.mark.parametrize(
    "kind", [{}, {"angle_deg": 0.0}, {"noise": 0.002}, {"brightest": 1e3}, {"feeds": 5}], ids=str
)
def test_a_scan_without_drifts_is_convolved_in_silence(kind):
    for index in range(3):
        result = bench.grid_files(table_of(field(index, knee=0.0, **kind)[0].samples), KERNEL)
        assert (result.header["METHOD"], result.notes) == ("convolve", [])


def test_stripes_of_one_direction_are_kept_and_warned_of():
    table = table_of(field(angle_deg=0.0, feeds=5, levels=2.0)[0].samples)
    with pytest.warns(bench.DataWarning, match="striped.*destripe"):
        assert bench.grid_files(table, KERNEL).header["METHOD"] == "convolve"
    with pytest.warns(bench.DataWarning, match="cannot be told from drift"):
        assert bench.grid_files(table, KERNEL, method="destripe").header["DRIFTRMS"] > 1


@pytest.mark.parametrize("named", [False, True])
def test_lines_and_times_are_read_from_columns_of_several_files(named):
    samples = field(feeds=2)[0].samples
    dates = np.datetime64("2020-01-01") + (100 * samples.time).astype("timedelta64[ms]")
    names = ("leg", "horn", "when") if named else ("SCAN", "FEED", "DATE-OBS")
    cells = samples.line // 2, np.array(["left", "right"])[samples.line % 2], dates.astype(str)
    table = table_of(samples, **dict(zip(names, cells, strict=True)))
    rng = np.random.default_rng(0)
    is_first = samples.line < 40
    rows = [rng.permutation(np.flatnonzero(each)) for each in (is_first, ~is_first)]
    parts = [table[each] for each in rows]
    parts[1][names[0]] -= 20
    options = {"line": "leg,horn", "time": "when"} if named else {}
    loaded = bench.read_samples(parts, **options).load()
    assert agreement(loaded.line, samples.line[np.concatenate(rows)]) == 1
    assert np.ptp(loaded.time) == pytest.approx(0.1 * np.ptp(samples.time))


def test_a_method_for_drifts_refuses_samples_without_lines():
    table = table_of(field()[0].samples)
    with pytest.raises(bench.InputError, match=r"no scan lines.*`line`"):
        bench.grid_files(
            table[np.random.default_rng(0).permutation(len(table))], KERNEL, method="weave"
        )


@pytest.mark.filterwarnings("ignore::bench.DataWarning")
def test_a_cube_in_slabs_is_destriped_and_has_its_noise(monkeypatch):
    problem, _, drifts = field(size_beams=8.0, knee=0.3)
    noise = np.random.default_rng(0).normal(0, 0.2, (len(drifts), 6))
    table = table_of(replace(problem.samples, values=noise + drifts[:, None]))
    monkeypatch.setenv("BENCH_MAX_SLAB_VALUES", "2100")
    result = bench.grid_files(table, KERNEL, header=problem.targets.sky_map, out="c.fits")
    assert isinstance(result.values, np.memmap)
    assert result.header["METHOD"] == "destripe"
    assert np.std(result.values / fits.getdata("c.fits", "NOISE")) == pytest.approx(1, abs=0.25)


METHODS = ["convolve", "fast-gauss", "local-poly", "destripe", "weave", "nearest", "linear", "bin"]


@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.parametrize("method", [*METHODS, pytest.param("cubic", marks=pytest.mark.slow)])
def test_pure_noise_over_its_stated_error_has_an_rms_of_one(method):
    problem, _, _ = field(size_beams=20.0)
    rng = np.random.default_rng(0)
    weights = rng.choice([0.5, 4.0], len(problem.samples.lon))
    samples = replace(problem.samples, values=3 * rng.normal(size=len(weights)) / weights**0.5)
    table = table_of(samples, weight=weights)
    result = bench.grid_files(table, KERNEL, method=method, header=problem.targets.sky_map)
    assert np.array_equal(np.isnan(result.noise), np.isnan(result.values))
    assert np.sqrt(np.nanmean((result.values / result.noise) ** 2)) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.parametrize("name", ["gauss1d", "gauss2d", "tapered_sinc", "gjinc"])
def test_each_channel_has_its_own_noise_under_any_kernel(name):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-0.6, 0.6, (2, 30_000))
    values = (rng.normal(size=(len(lon), 3)) * [1, 5, 1]).astype("f4")
    values[rng.random(len(lon)) < 0.15, 2] = np.nan
    sky = 40 * np.exp(-(lon**2 + lat**2) / 0.01)
    kernel = bench.Kernel.of_width(name, 0.04, *((3, 0.02, 30) if name == "gauss2d" else ()))
    header = bench.plain_map((0, 0), (70, 70), 0.015)
    noisy, clean = (
        bench.grid_files({"ra": lon, "dec": lat, "data": each}, kernel, header=header)
        for each in (values + sky[:, None], values * 0 + sky[:, None])
    )
    ratios = (noisy.values - clean.values) / noisy.noise
    assert np.nanstd(ratios, axis=(1, 2)) == pytest.approx([1, 1, 1], abs=0.1)


def test_the_noise_of_a_destriped_map_includes_what_is_left_of_the_drifts():
    problem, truth, _ = field(size_beams=20.0, knee=0.3)
    table = table_of(replace(problem.samples, values=truth.noise))
    result = bench.grid_files(table, KERNEL, header=problem.targets.sky_map)
    assert np.std(result.values / result.noise) == pytest.approx(1, abs=0.25)


def test_noise_is_written_in_the_values_unit_and_beside_sight_lines():
    table = table_of(field(knee=0.0)[0].samples)
    table["flux"].unit = "Jy"
    plain = bench.grid_files(table, KERNEL)
    bench.grid_files(table, KERNEL, beam_deg=0.1, out="m.fits")
    noise, header = fits.getdata("m.fits", "NOISE", header=True)
    assert header["BUNIT"] == "Jy/beam"
    np.testing.assert_allclose(noise, plain.noise * header["BEAMGAIN"])
    bench.grid_files(table, KERNEL, at={"ra": [150.0], "dec": [30.0]}, out="t.ecsv")
    assert Table.read("t.ecsv")["noise"][0] == pytest.approx(np.nanmedian(plain.noise), rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bench.DataWarning")
def test_rank_tells_drifts_from_noise_and_advises_destripe():
    problem, _, drifts = field(knee=0.3)
    table_of(problem.samples).write("s.fits")
    advice = bench.rank_samples("s.fits", 0.1, out="r", fields=6, report=False)
    cards = fits.getheader("r/extract-0.fits")
    assert advice.method == "destripe"
    assert cards["NOISE"] == pytest.approx(0.2, rel=0.15)
    assert cards["DRIFT"] == pytest.approx(drifts.std(), rel=0.15)


@pytest.mark.slow
def test_the_two_directions_of_sn_1572_agree_once_it_is_destriped(public_data):
    """The drifts are fitted to every other sample, and judged on the others."""
    path = public_data / "grid" / "sn1572_cross_scan.fits"
    samples, is_first = bench.read_samples(path).load(), Table.read(path)["coverage"] == 0
    kernel = bench.Kernel.of_width("gauss1d", 31.6 / 3600)
    is_held = np.arange(len(is_first)) % 2 == 1
    fitted = replace(samples, values=np.where(is_held, np.nan, samples.values))
    drifts = bench.create_method("destripe", "grid").drifts(fitted, kernel)
    is_held[-1] = False
    is_held[1:-1] &= samples.line[:-2] == samples.line[2:]
    cleaned = samples.values - (np.roll(drifts, 1) + np.roll(drifts, -1)) / 2
    targets = bench.Targets.from_header(bench.plain_map((6.34, 64.14), (64, 64), 10 / 3600))

    def difference(values):
        first, second = (
            bench.create_method("convolve", "grid").grid(
                bench.Samples(samples.lon[rows], samples.lat[rows], values[rows]), targets, kernel
            )
            for rows in (is_held & is_first, is_held & ~is_first)
        )
        return np.nanstd(first - second)

    assert difference(cleaned) < difference(samples.values) / 20


def offsets_of(samples):
    """From the scan's middle, as complex numbers in beams."""
    centre = bench.mean_direction(samples.lon, samples.lat)
    return bench.stereographic(samples.lon, samples.lat, centre) @ [10, 10j]


def cloud(offsets, peak):
    return peak * np.exp2(-4 * np.abs(offsets / 5) ** 2)


def with_values(samples, values, method=None, **columns):
    table = table_of(replace(samples, values=values), **columns)
    return bench.grid_files(table, KERNEL, method=method)


def miss(result, true):
    """The scatter of the well-covered pixels about those of the true map."""
    is_covered = true.weights > np.nanmax(true.weights) / 3
    return np.nanstd((result.values - true.values)[is_covered])


@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.parametrize("method", [None, "weave"])
@pytest.mark.parametrize("channels", [2, 8])
@pytest.mark.parametrize("flagged", [slice(13, 23), slice(0, 37)], ids=["some", "a direction"])
def test_a_channel_that_is_flagged_on_some_lines_keeps_its_source(method, channels, flagged):
    samples = field()[0].samples
    rng = np.random.default_rng(0)
    sky = cloud(offsets_of(samples), 30)[:, None] * (np.arange(channels) == 1)
    sky[np.isin(samples.line, np.arange(99)[flagged]), 1] = np.nan
    values = sky + rng.normal(size=sky.shape) + rng.normal(size=(99, 1))[samples.line]
    true = with_values(samples, sky, "convolve")
    cleaned, plain = (with_values(samples, values, each) for each in (method, "convolve"))
    errors = [np.nanstd((each.values - true.values)[1]) for each in (cleaned, plain)]
    assert errors[0] <= errors[1] * 1.001
    assert miss(cleaned, true) < 0.8 * miss(plain, true)


@pytest.mark.parametrize(("gain", "shift"), [(0.05, 0), (0, 0.1 + 0.05j)])
def test_a_mismatch_of_the_two_directions_is_not_taken_for_drift(gain, shift):
    samples = field()[0].samples
    sides = np.where(samples.line > samples.line.max() / 2, 0.5, -0.5)
    sky = (1 + gain * sides) * cloud(offsets_of(samples) + shift * sides, 1000)
    values = sky + np.random.default_rng(0).normal(size=len(sky))
    true = with_values(samples, sky, "convolve")
    found, plain = (with_values(samples, values, each) for each in ("destripe", "convolve"))
    assert miss(found, true) < 1.5 * miss(plain, true)


def test_a_daisy_of_one_line_is_destriped_and_weave_declines_it():
    ticks = 0.03 * np.arange(12_000)
    offsets = 0.8 * np.sin(ticks) * np.exp(1j * ticks / np.pi)
    samples = bench.Samples(150 + offsets.real, offsets.imag, 0 * ticks)
    steps, noise = np.random.default_rng(0).normal(size=(2, len(ticks)))
    values = noise + 0.1 * np.cumsum(steps)
    true = with_values(samples, noise, "convolve")
    found, plain = (with_values(samples, values, each) for each in (None, "convolve"))
    assert miss(found, true) < miss(plain, true) / 2
    with pytest.raises(bench.InputError, match="straight lines"):
        with_values(samples, values, "weave")


def test_a_clock_that_restarts_on_each_line_makes_no_false_lines():
    samples = field()[0].samples
    clock = np.arange(len(samples.line)) - np.searchsorted(samples.line, samples.line)
    found = find_lines(samples.lon, samples.lat, None, 0.1 * clock)
    assert agreement(found.line, samples.line) > 0.97


def test_baselines_that_only_tilt_are_noticed():
    samples = field()[0].samples
    rng = np.random.default_rng(0)
    tilts = rng.normal(0, 3, (99, 1))[samples.line] * np.linspace(-1, 1, 8)
    assert with_values(samples, tilts + rng.normal(size=tilts.shape)).header["METHOD"] == "destripe"


def test_a_scan_too_wide_to_destripe_is_still_gridded():
    samples = field(knee=0.3)[0].samples
    far = Table({"ra": (samples.lon[:99] + 100) % 360, "dec": samples.lat[:99], "flux": [0.0] * 99})
    with pytest.warns(bench.DataWarning, match="striped.*60 degrees"):
        result = bench.grid_files(
            [table_of(samples), far], KERNEL, header=field()[0].targets.sky_map
        )
    assert result.header["METHOD"] == "convolve"


@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.parametrize("method", ["convolve", "local-poly"])
@pytest.mark.parametrize("kind", ["rows", "half a channel", "scattered", "weights"])
def test_noise_is_right_where_data_are_flagged_or_weighted(method, kind):
    samples = field()[0].samples
    rng = np.random.default_rng(0)
    values = rng.normal(size=(len(samples.lon), 3)) * [1, 5, 1]
    weights = np.ones_like(values)
    if kind == "rows":
        weights[::2] = 0
    elif kind == "half a channel":
        values[: len(values) // 2, 1] = np.nan
    elif kind == "scattered":
        values[rng.random(values.shape) < 0.3] = np.nan
    else:
        weights = rng.lognormal(0, 0.7, values.shape)
        values /= np.sqrt(weights)
    result = with_values(samples, values, method, weight=weights)
    assert np.nanstd(result.values / result.noise, axis=(1, 2)) == pytest.approx(1, abs=0.12)
