"""`local-poly` against a direct least-squares fit, and ducc0 against `convolve`."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import bench
from bench import Kernel, Samples, Targets
from bench_gridders import Convolve, LocalPoly
from bench_peers.ducc_nufft import DuccNufft

KERNEL = Kernel.gauss1d(0.08)


def scan(centre, count, channels=()):
    rng = np.random.default_rng(0)
    frame = SkyCoord(*centre, unit="deg").skyoffset_frame()
    sky = SkyCoord(*rng.uniform(-0.5, 0.5, (2, count)), unit="deg", frame=frame).icrs
    values = rng.normal(size=(count, *channels))
    samples = Samples(sky.ra.deg, sky.dec.deg, values, rng.uniform(0.5, 2, count))
    return samples, Targets.from_header(bench.plain_map(centre, (7, 9), 0.1))


def direct_fit(samples, targets, kernel, degree):
    sky = SkyCoord(samples.lon, samples.lat, unit="deg")
    values = samples.values.reshape(len(sky), -1)
    fitted = np.empty((len(targets.lon), values.shape[1]))
    for n, target in enumerate(SkyCoord(targets.lon, targets.lat, unit="deg")):
        distance, bearing = target.separation(sky), target.position_angle(sky)
        roots = np.sqrt(samples.weights * kernel(distance.deg, bearing.deg))
        x, y = 500 * np.sin(distance.rad) * [np.sin(bearing.rad), np.cos(bearing.rad)]
        terms = np.column_stack(
            [x**i * y**j for i in range(3) for j in range(3) if i + j <= degree]
        )
        for channel, column in enumerate(values.T):
            rows = np.isfinite(column) & (roots > 0)
            solution = np.linalg.lstsq(terms[rows] * roots[rows, None], (column * roots)[rows])
            fitted[n, channel] = solution[0][0]
    return fitted.reshape(-1, *samples.values.shape[1:])


@pytest.mark.parametrize("centre", [(0, 20), (77, 89.9)])
@pytest.mark.parametrize(("count", "degree"), [(200, 1), (700, 2), (9000, 2), (700, 0)])
def test_a_map_equals_the_direct_fit(centre, count, degree):
    samples, targets = scan(centre, count)
    samples.values[::50] = np.nan
    expected = direct_fit(samples, targets, KERNEL, degree)
    np.testing.assert_allclose(
        LocalPoly(degree).grid(samples, targets, KERNEL), expected, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [KERNEL, Kernel.gauss2d(0.1, 0.06, 30)])
def test_a_cube_with_gaps_equals_the_direct_fit(kernel):
    samples, targets = scan((200, -40), 1500, (8,))
    samples.values[::3, :3] = samples.values[::7, 4] = np.nan
    expected = direct_fit(samples, targets, kernel, 2)
    np.testing.assert_allclose(LocalPoly().grid(samples, targets, kernel), expected, atol=1e-6)


def test_it_is_unbiased_at_an_edge_and_tame_beyond_it():
    lon, lat = np.random.default_rng(0).uniform([10, -0.5], [11, 0.5], (9000, 2)).T
    samples = Samples(lon, lat, (lon - 10) * (3 - lat))
    targets = Targets([10.0, 9.8, 9.0], [0.0, 0.0, 0.0])
    fitted, mean = (method.grid(samples, targets, KERNEL) for method in (LocalPoly(), Convolve()))
    assert abs(fitted[0]) < 1e-4
    assert mean[0] > 0.15
    assert fitted[1] == pytest.approx(mean[1])
    assert np.isnan(fitted[2])


@pytest.mark.parametrize("name", ["gauss1d", "gauss2d", "tapered_sinc", "gjinc"])
def test_a_widened_kernel_is_that_of_the_wider_fwhm(name):
    distances = np.linspace(0, 0.5, 40)
    wider = Kernel.of_width(name, 0.1).widened(1.7)
    np.testing.assert_allclose(wider(distances), Kernel.of_width(name, 0.17)(distances), atol=1e-9)


def test_ducc0_is_set_up_to_give_the_convolution():
    samples, _ = scan((30, 10), 5000)
    targets = Targets.from_header(bench.plain_map((30, 10), (20, 24), 0.04))
    kernel = Kernel.gauss1d(0.04, support=6)
    expected = Convolve().grid(samples, targets, kernel)
    np.testing.assert_allclose(DuccNufft().grid(samples, targets, kernel), expected, atol=2e-4)
