"""`convolve` against a direct sum, written from the formulas with none of the project's code."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy.coordinates import angular_separation, position_angle
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j1

import bench
from bench import Kernel, Samples, Targets
from bench_gridders import Convolution, Convolve, ShapeError, SlGrid, WcsGrid, cygrid_api

pytestmark = pytest.mark.filterwarnings(
    "ignore::bench.DataWarning", "ignore::astropy.wcs.FITSFixedWarning"
)
HEADER = {"NAXIS": 2, "NAXIS1": 30, "NAXIS2": 20, "CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN"}
HEADER |= {
    "CDELT1": -0.05,
    "CDELT2": 0.05,
    "CRPIX1": 15,
    "CRPIX2": 10,
    "CRVAL1": 0.0,
    "CRVAL2": 50.0,
}


def sinc(d, b, s):
    x = np.pi * d / s + 1e-300
    return np.sin(x / 1.55) / (x / 1.55) * np.exp(-((x / 2.52) ** 2))


def gjinc(d, b, s):
    u = np.pi * d / s / 1.55 + 1e-30
    return j1(u) / u * np.exp(-((d / s / 2.52) ** 2))


def ellipse(d, b, s):
    turn = b - np.radians(35)
    return np.exp(-(d**2) / 2 * (np.cos(turn) ** 2 / s**2 + np.sin(turn) ** 2 / (s / 2) ** 2))


def gauss(d, b, s):
    return np.exp(-(d**2) / (2 * s**2))


KERNELS = {
    "gauss1d": (Kernel.gauss1d, gauss),
    "wide gauss1d": (lambda s: Kernel.gauss1d(s, 5), gauss),
    "very wide gauss1d": (lambda s: Kernel.gauss1d(s, 8), gauss),
    "gauss2d": (lambda s: Kernel.gauss2d(s, s / 2, 35), ellipse),
    "tapered_sinc": (Kernel.tapered_sinc, sinc),
    "gjinc": (Kernel.gjinc, gjinc),
    "radial": (
        lambda s: Kernel.radial(lambda d: np.exp(-d / s), 3 * s),
        lambda d, b, s: np.exp(-d / s),
    ),
}


def direct(samples, lon, lat, name="gauss1d", size=0.1):
    make, formula = KERNELS[name]
    pairs = (
        np.radians(lon)[:, None],
        np.radians(lat)[:, None],
        np.radians(samples.lon),
        np.radians(samples.lat),
    )
    distance = np.degrees(angular_separation(*pairs))
    bearing = position_angle(*pairs).rad if name == "gauss2d" else 0
    kernel = np.where(distance < make(size).radius, formula(distance, bearing, size), 0)
    weights = np.ones_like(samples.values) if samples.weights is None else samples.weights
    weights = np.nan_to_num((weights.T * np.isfinite(samples.values).T).T)
    with np.errstate(invalid="ignore"):
        return kernel @ (weights * np.nan_to_num(samples.values)) / (kernel @ weights)


def around(rng, centre, radius, count):
    """Positions in a cap, made by turning one at the pole, which is exact at any size."""
    polar, azimuth = (
        np.radians(min(radius, 180)) * np.sqrt(rng.random(count)),
        rng.uniform(0, 7, count),
    )
    x, y, z = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    sine, cosine = np.sin(np.radians(centre[1])), np.cos(np.radians(centre[1]))
    x, z = x * sine + z * cosine, z * sine - x * cosine
    return (centre[0] + np.degrees(np.arctan2(y, x))) % 360, np.degrees(
        np.arctan2(z, np.hypot(x, y))
    )


def check(samples, targets, name="gauss1d", size=0.1, rows=slice(None), tolerance=1e-6):
    ours = Convolve().grid(samples, targets, KERNELS[name][0](size))[rows]
    expected = direct(samples, targets.lon[rows], targets.lat[rows], name, size)
    assert np.isfinite(expected).any()
    # Where signed weights nearly cancel, the mean is huge and only its relative error is telling.
    np.testing.assert_allclose(ours, expected, atol=tolerance, rtol=1e-6 * (name == "tapered_sinc"))


def scene(count, channels=(), seed=0, centre=(0, 50), radius=0.8):
    rng = np.random.default_rng(seed)
    return Samples(*around(rng, centre, radius, count), rng.normal(size=(count, *channels)))


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("size", [0.03 / 3600 / 2.355, 0.05, 15.0])
@pytest.mark.parametrize("centre", [(0, 0), (180, 40), (77, 90), (300, -90), (10, 80)], ids=str)
def test_every_kernel_at_every_size_and_place(name, size, centre):
    targets = Targets(*around(np.random.default_rng(1), centre, 11 * size, 150))
    for count in (150, 3000):
        check(scene(count, centre=centre, radius=10 * size), targets, name, size)


@given(
    st.tuples(st.floats(-360, 360), st.floats(-90, 90)),
    st.floats(-5, 1.3),
    st.floats(1, 300),
    st.integers(1, 2500),
    st.integers(1, 120),
)
def test_any_geometry(centre, log_size, spread, count, targets):
    size = 10**log_size
    samples = scene(count, centre=centre, radius=spread * size)
    lon, lat = around(np.random.default_rng(count), centre, spread * size, targets)
    check(samples, Targets(np.r_[lon, samples.lon[:1]], np.r_[lat, samples.lat[:1]]), size=size)


def test_tiny_patches_all_over_the_sky():
    rng, size = np.random.default_rng(0), 1e-5
    centres = [(0, 0), (180, 0), (359.99999, -60), (0, 90), (0, -90), (90, 20)]
    lon, lat = np.hstack([around(rng, centre, 9 * size, 400) for centre in centres])
    check(Samples(lon, lat, rng.normal(size=len(lon))), Targets(lon[::9], lat[::9]), size=size)


def test_healpix_targets():
    check(scene(6000, radius=180), Targets.healpix(8), size=4)


@pytest.mark.slow
def test_every_public_header(public_data):
    paths = sorted((public_data / "grid" / "headers").iterdir())
    assert len(paths) > 30
    for path in paths:
        targets, rng = Targets.from_header(path), np.random.default_rng(0)
        on_sky = np.flatnonzero(np.isfinite(targets.lon))
        rows, size = rng.choice(on_sky, 150), 2 * targets.pixel_deg
        near = np.hstack(
            [around(rng, (targets.lon[i], targets.lat[i]), 4 * size, 12) for i in rows]
        )
        samples = Samples(*near, rng.normal(size=near.shape[1]))
        for name in KERNELS if len(on_sky) < 1e5 else ["gauss1d"]:
            check(samples, targets, name, size, np.r_[rows, 0, -1])
        text = path.read_text()
        header = fits.Header.fromstring(
            text.replace("CONTINUE", "COMMENT "), "\n" if "\n" in text.strip() else ""
        )
        y, x = np.unravel_index(rows, targets.shape)
        np.testing.assert_allclose(
            WCS(header).celestial.all_pix2world(x, y, 0), [targets.lon[rows], targets.lat[rows]]
        )


@pytest.mark.parametrize("channels", [(), (1,), (37,)])
@pytest.mark.parametrize("per_channel", [False, True])
def test_weights_and_missing_values(channels, per_channel):
    samples, rng = scene(2000, channels), np.random.default_rng(2)
    weights = rng.random(samples.values.shape if per_channel else 2000)
    for array in (samples.values, weights, samples.lon):
        array[rng.random(array.shape) < 0.02] = np.nan
    if channels:
        samples.values[samples.lat > 50, 0] = np.nan
    check(Samples(samples.lon, samples.lat, samples.values, weights), Targets.from_header(HEADER))


@given(st.integers(1, 300), st.sampled_from(["f4", "f8"]), st.booleans(), st.floats(0.03, 0.3))
def test_a_gap_in_any_channel_of_any_width_costs_that_value_alone(channels, dtype, weighted, size):
    """Spectra are added a few channels at a time, so a gap may be found late, or in a stub."""
    samples, rng = scene(300, (channels,)), np.random.default_rng(channels)
    values = samples.values.astype(dtype)
    values[np.arange(0, 300, 3), rng.integers(channels, size=100)] = np.nan
    weights = 0.1 + rng.random(values.shape) if weighted else None
    targets = Targets(*around(rng, (0, 50), 0.8, 200))
    check(Samples(samples.lon, samples.lat, values, weights), targets, size=size, tolerance=3e-6)


@pytest.mark.parametrize("channels", [(), (20,)])
@pytest.mark.parametrize("weight", [1e-50, 1e-42, 1e39])
def test_weights_beyond_single_precision_are_refused_and_not_turned_into_nan(channels, weight):
    samples, weights = scene(300, channels), np.full(300, weight)
    check(Samples(samples.lon, samples.lat, samples.values, weights), Targets([0], [50]))
    single = Samples(samples.lon, samples.lat, samples.values.astype("f4"), weights)
    with pytest.raises(bench.InputError, match="out of the range of float32"):
        Convolve().grid(single, Targets([0], [50]), Kernel.gauss1d(0.1))


@pytest.mark.parametrize("channels", [(), (20,)])
def test_float32(channels):
    samples = scene(3000, channels)
    single = Samples(samples.lon, samples.lat, samples.values.astype(">f4"))
    assert Convolve().grid(single, Targets([0], [50]), Kernel.gauss1d(0.1)).dtype == np.float32
    check(single, Targets.from_header(HEADER), tolerance=3e-6)


@pytest.mark.parametrize(
    ("side", "count", "channels"), [(30, 400_000, ()), (230, 900_000, ()), (30, 20_000, (9,))]
)
def test_many_samples_in_chunks_and_on_threads(side, count, channels):
    samples, size = scene(count, channels), 1 / side
    targets = Targets.from_header(bench.plain_map((0, 50), (side, side), 1.3 / side))
    results = []
    for threads, pieces in [(1, 1), (3, 1), (2, 7)]:
        convolution = Convolution(targets, Kernel.gauss1d(size), threads=threads)
        for rows in np.array_split(np.arange(count), pieces):
            convolution.add(Samples(samples.lon[rows], samples.lat[rows], samples.values[rows]))
        results.append(convolution.result())
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_allclose(results[0], results[2], atol=1e-12)
    rows = np.linspace(0, side**2 - 1, 8).astype(int)
    np.testing.assert_allclose(
        results[0][rows],
        direct(samples, targets.lon[rows], targets.lat[rows], size=size),
        atol=1e-6,
    )


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it reads x86 assembly")
def test_the_inner_loop_is_vectorised(tmp_path):
    code = """if True:
        from bench_gridders import SlGrid
        from bench_gridders.engine import gather
        grid = SlGrid([0], [0]); grid.set_kernel("gauss1d", 1, 3); grid.grid([0], [0], [1.0])
        print(gather.gather_map.inspect_asm(gather.gather_map.signatures[0]))
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assembly = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert len(re.findall(r"(fn?m(add|sub)\d+|mul)pd", assembly)) > 30
    assert not re.search(r"\$(exp|sin|cos|acos|asin)\b", assembly)


def grid_of(samples, kind="gauss1d", parameters=(0.1,), **options):
    grid = WcsGrid(HEADER, **options)
    grid.set_kernel(kind, parameters, 0.3, 0.05)
    grid.grid(samples.lon, samples.lat, samples.values)
    return grid


def test_cygrids_calls():
    samples = scene(2000, (6,))
    grid = WcsGrid(fits.Header(HEADER), dtype=np.float64)
    grid.set_num_threads(2)
    for rows in (slice(900), slice(900, None)):
        grid.set_kernel("gauss2d", (0.1, 0.05, np.radians(35)), 0.3, 0.05)
        grid.grid(
            samples.lon[rows].tolist(), samples.lat[rows], samples.values[rows].reshape(-1, 2, 3)
        )
    lon, lat = grid.get_world_coords()
    np.testing.assert_allclose(
        grid.get_wcs().all_pix2world(*grid.get_pixel_coords(), 0), [lon, lat]
    )
    expected = direct(samples, lon.ravel(), lat.ravel(), "gauss2d").T.reshape(2, 3, 20, 30)
    np.testing.assert_allclose(grid.get_datacube(), expected, atol=1e-6)
    np.testing.assert_allclose(
        grid.get_unweighted_datacube(), np.nan_to_num(expected) * grid.get_weights(), atol=1e-6
    )
    grid.clear_cache()
    grid.clear_data_and_weights()
    assert np.isnan(grid.get_datacube()).all()
    assert grid_of(scene(9)).get_datacube().dtype == np.float32


def test_the_callers_own_cubes_are_added_to():
    samples, cubes = scene(500), {"datacube": np.zeros((20, 30)), "weightcube": np.zeros((20, 30))}
    for _ in range(2):
        grid_of(samples, **cubes)
    np.testing.assert_allclose(cubes["weightcube"], 2 * grid_of(samples, dtype=float).get_weights())


def test_masked_integers_are_dropped_and_counted():
    grid = SlGrid([10], [0])
    grid.set_kernel("gauss1d", (1,), 3, 0.5)
    with pytest.warns(bench.DataWarning, match="1 samples"):
        grid.grid([9, 10, 11], [0, 0, 0], np.ma.array([2, 99, 4], mask=[0, 1, 0]))
    np.testing.assert_allclose(grid.get_datacube(), [3])


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (([0], [0], [1, 2]), ShapeError),
        (([0], [0], [[1, 2]]), ShapeError),
        (([0], [0], [1], [1, 2]), ShapeError),
        (([0], [91], [1]), bench.InputError),
        (([0], [50], [1], [-1]), bench.InputError),
    ],
)
def test_bad_samples_are_refused_and_nothing_is_lost(arguments, error):
    grid = grid_of(scene(200))
    before = grid.get_datacube()
    with pytest.raises(error):
        grid.grid(*arguments)
    np.testing.assert_array_equal(grid.get_datacube(), before)


@pytest.mark.parametrize("is_first_call", [True, False])
@pytest.mark.parametrize(
    ("last_lat", "weights"), [(91, None), (50, [1, 1, -1]), (50, [[1, 1], [1, 1], [1, -1]])]
)
def test_a_fault_in_a_later_piece_leaves_the_grid_as_it_was(
    monkeypatch, is_first_call, last_lat, weights
):
    monkeypatch.setattr(cygrid_api, "_CONVERTED_VALUES", 2)
    grid = SlGrid([0], [50])
    grid.set_kernel("gauss1d", 0.1, 0.3)
    integers = np.ones((3, 2), int)
    if not is_first_call:
        grid.grid([0, 0, 0], [50, 50, 50], integers)
    before = grid.get_weights()
    with pytest.raises(bench.InputError):
        grid.grid([0, 0, 0], [50, 50, last_lat], integers, weights)
    np.testing.assert_array_equal(grid.get_weights(), before, strict=True)


@pytest.mark.parametrize("name", ["datacube", "weightcube"])
@pytest.mark.parametrize("cube", [np.zeros(1, int), [0.0], np.broadcast_to(0.0, 1)], ids=repr)
def test_a_cube_that_cannot_hold_the_sums_is_refused(name, cube):
    with pytest.raises(bench.InputError, match=f"{name} must be a writable array"):
        SlGrid([0], [0], dtype=float, **{name: cube})


def test_the_two_cubes_may_be_interleaved_but_not_the_same():
    both = np.zeros((2, 2))
    SlGrid([0, 1], [0, 0], datacube=both[:, 0], weightcube=both[:, 1])
    with pytest.raises(bench.InputError, match="separate"):
        SlGrid([0, 1], [0, 0], datacube=both[0], weightcube=both[0])


@pytest.mark.parametrize("dtype", [int, np.float16, complex, ">f8"])
def test_sums_are_made_only_in_single_or_double_precision(dtype):
    with pytest.raises(bench.InputError, match="float32 or float64"):
        Convolution(Targets([0], [0]), Kernel.gauss1d(0.1), dtype)
    with pytest.raises(bench.InputError, match="float32 or float64"):
        SlGrid([0], [0], dtype=dtype)


@pytest.mark.parametrize("name", ["convolve", "fast-gauss", "local-poly"])
def test_some_target_must_be_on_the_sky(name):
    method = bench.create_method(name, "grid")
    with pytest.raises(bench.InputError, match="none of the targets"):
        method.grid(scene(9), Targets([np.nan], [np.nan]), Kernel.gauss1d(0.1))


def test_the_drop_in_takes_what_gbtgridder_passes():
    header = dict(bench.plain_map((30.0, 0.0), (3, 4), 0.01).header())
    header |= {"NAXIS": np.int64(2), "NAXIS1": np.int64(4), "NAXIS2": np.int32(3)}
    gridder = WcsGrid(header, dtype=np.float64, dbg_messages=False, naxis3=1)
    size, a, b = 0.01, 2.52, 1.55
    gridder.set_kernel("gaussbessel", (size, a, b), 0.05, 0.005)
    gridder.grid([30.002], [0.001], [[1.0]])
    lon, lat = gridder.get_world_coords()
    distance = np.hypot(lon - 30.002, lat - 0.001)
    u = np.pi * distance / (b * size)
    expected = j1(u) / u * np.exp(-(distance**2) / (2 * a**2 * size**2))
    np.testing.assert_allclose(gridder.get_weights()[0], expected, atol=1e-6)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([-1.0, 0.9, 0.999]), st.integers(30, 3000))
def test_a_cube_equals_its_maps_over_the_seam_and_the_poles(seed, lowest_sine, count):
    rng = np.random.default_rng(seed)
    lon, sine = rng.uniform([0, lowest_sine], [360, 1], (count + 2000, 2)).T
    lat = np.degrees(np.arcsin(sine))
    targets = Targets(lon[count:], lat[count:])
    kernel = Kernel.gauss1d(rng.uniform(1, 8) * np.sqrt(1 - lowest_sine))
    values = rng.normal(size=(count, 2))
    cube = Convolve().grid(Samples(lon[:count], lat[:count], values), targets, kernel)
    first = Convolve().grid(Samples(lon[:count], lat[:count], values[:, 0]), targets, kernel)
    np.testing.assert_allclose(cube[:, 0], first, atol=1e-9)
