"""Errors and amplitudes of mass maps, and shear that comes as images."""

import warnings

import galsim
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench
from bench_datasets import convergence

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning"),
    pytest.mark.usefixtures("undrawn"),
]
HALO = galsim.NFWHalo(1e15, 4, 0.3)


def cluster(side_arcmin, per_arcmin2, noise, seed=0, reduced=False):
    rng = np.random.default_rng(seed)
    count = int(side_arcmin**2 * per_arcmin2)
    west, north = 60 * side_arcmin * (rng.random((2, count)) - 0.5)
    g1, g2 = HALO.getShear((west, north), 1.0, reduced=reduced)
    shear = g1 + 1j * g2
    # Inside the critical curve a galaxy measures this instead.
    shear = np.where(np.abs(shear) > 1, 1 / shear.conj(), shear)
    shear += noise * (rng.normal(size=count) + 1j * rng.normal(size=count))
    table = Table(
        {"ra": 150 - west / 3600, "dec": north / 3600, "g1": shear.real, "g2": shear.imag}
    )
    table.write("g.fits", overwrite=True)
    return "g.fits"


def offsets(result):
    lon, lat = result.sky_map.centres()
    return 3600 * (150 - lon), 3600 * lat


@pytest.mark.slow
def test_the_aperture_mass_of_a_peak_is_unbiased_with_an_honest_error(spectrum):
    pulls, ratios = [], []
    for seed in range(16):
        result = bench.mass_map(cluster(20, 20, 0.21, seed), spectrum=spectrum, method="ks")
        peak = result.peaks[0]
        g1, g2 = pixel_means(
            result, lambda x, y: np.array(HALO.getShear((x, y), 1.0, reduced=False))
        )
        aperture = bench.Aperture(60 * result.sky_map.pixel_deg)
        true = aperture.mass(g1 + 1j * g2).real[peak["y"] - 1, peak["x"] - 1]
        ratios.append(peak["aperture_mass"] / true)
        pulls.append((peak["aperture_mass"] - true) / peak["aperture_mass_err"])
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)
    assert 0.6 < np.std(pulls) < 1.4


def pixel_means(result, function):
    x, y = offsets(result)
    steps = 3600 * result.sky_map.pixel_deg * np.linspace(-0.4, 0.4, 5)
    parts = [function((x + dx).ravel(), (y + dy).ravel()) for dx in steps for dy in steps]
    return np.mean(parts, axis=0).reshape(-1, *x.shape).squeeze()


@pytest.mark.slow
def test_reduced_shear_is_undone():
    source = cluster(20, 400, 0.0, reduced=True)
    # The cusp itself lenses strongly.
    options = {"pixel_deg": 0.2 / 60, "accept": "misfit"}
    found = {key: bench.mass_map(source, reduced=key, **options) for key in (False, True)}
    true = pixel_means(found[True], lambda x, y: HALO.getConvergence((x, y), 1.0))
    # Nearer to the cusp, pixels cannot hold the shear, whether it is reduced or not.
    shown = (np.hypot(*offsets(found[True])) > 36) & (true > 0.03)
    errors = {key: np.abs(each.images["KAPPA_E"] / true - 1)[shown] for key, each in found.items()}
    assert true[shown].max() > 0.3
    assert errors[True].max() < 0.05 < errors[False].max()


def shear_images(spectrum, seed=0, side=128):
    rng = np.random.default_rng(seed)
    box = convergence.gaussian(spectrum.on_grid((256, 256), 1.0), (256, 256), rng)
    kappa, shear = box[:side, :side], bench.shear_of(box)[:side, :side]
    variance = np.broadcast_to(np.linspace(0.002, 0.008, side), kappa.shape)
    shear = shear + np.sqrt(variance / 2) * (rng.normal(size=(*kappa.shape, 2)) @ [1, 1j])
    mask = np.hypot(*np.indices(kappa.shape) - 30) > 12
    return kappa, {"G1": shear.real * mask, "G2": shear.imag * mask}, variance, mask


def saved(images, name="s.fits", header=None):
    header = header or bench.plain_map((150, 2), (128, 128), 1 / 60).header()
    hdus = [fits.ImageHDU(np.array(image, float), header, key) for key, image in images.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(name)
    return name


@pytest.mark.parametrize("method", ["wiener", "ks", "zero-fill"])
def test_the_error_of_the_convergence_covers_gaussian_fields(spectrum, method):
    kappa, images, variance, mask = shear_images(spectrum)
    result = bench.mass_map(
        saved(images | {"VARIANCE": variance}), spectrum=spectrum, method=method
    )
    error = (result.images["KAPPA_E"] - kappa)[mask]
    covered = np.abs(error - error.mean()) < 1.96 * result.images["KAPPA_ERR"][mask]
    assert 0.93 < covered.mean() < 0.97


@pytest.mark.parametrize(
    "layout", ["both", "one", "rms", "rms of both", "weight", "files", "cube", "no wcs"]
)
def test_the_noise_of_images_is_read_whichever_way_it_is_stated(spectrum, layout):
    _, images, variance, mask = shear_images(spectrum)
    planes = {
        "one": {"VAR": variance / 2},
        "rms": {"NOISE": np.sqrt(variance / 2)},
        "rms of both": {"SIGMA": np.sqrt(variance)},
        "weight": {"WEIGHT": 7 / variance, "MASK": mask},
    }
    options = {}
    if layout == "files":
        source = saved({"A": images["G1"]})
        options = {"g2": saved({"B": images["G2"]}, "2.fits")}
        options["variance"] = saved({"C": variance}, "v.fits")
    elif layout == "cube":
        source = saved({"SHEAR": [images["G1"], images["G2"]], "VARIANCE": variance})
    elif layout == "no wcs":
        source = saved(images | {"VARIANCE": variance}, header=fits.Header({"PIXEL": 1.0}))
    else:
        source = saved(images | planes.get(layout, {"VARIANCE": variance}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bench.DataWarning)
        result = bench.mass_map(source, spectrum=spectrum, method="ks", **options)
    assert len(caught) == (layout == "no wcs")
    assert np.array_equal(result.images["MASK"], mask)
    assert result.images["NOISE"][mask] == pytest.approx(np.sqrt(variance / 2)[mask], rel=0.03)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"G2": np.ones((5, 5))}, {}, "has shape"),
        ({"VARIANCE": -np.ones((128, 128))}, {}, "negative"),
        ({"MASK": np.zeros((128, 128))}, {}, "must be positive"),
        ({"E1": np.ones((128, 128))}, {}, "choose with `g1`"),
        ({}, {"where": "z > 1"}, "does not apply to images"),
        ({}, {"g2": "gama2"}, "unknown image"),
    ],
)
def test_doubtful_images_are_refused(spectrum, change, options, message):
    with pytest.raises(bench.InputError, match=message):
        bench.mass_map(saved(shear_images(spectrum)[1] | change), spectrum=spectrum, **options)


def test_a_stated_noise_that_the_scatter_belies_is_warned_of(spectrum):
    _, images, variance, _ = shear_images(spectrum)
    with pytest.warns(bench.DataWarning, match="times as much as the stated noise"):
        bench.mass_map(saved(images | {"VARIANCE": variance / 9}), spectrum=spectrum, method="ks")


@pytest.mark.parametrize("layout", ["bins", "cubes"])
def test_images_of_one_name_are_refused_until_one_is_chosen(spectrum, layout):
    _, images, _, mask = shear_images(spectrum)
    shear = list(images.values())
    other = [plane[::-1] for plane in shear]
    if layout == "bins":
        planes = zip(["G1", "G2"] * 2, shear + other, strict=True)
        source, options = "s.fits", {"g1": "1", "g2": "2"}
    else:
        planes = [("SHEAR", np.array(shear)), ("OTHER", np.array(other))]
        source, options = "s.fits[1]", {}
    hdus = [fits.ImageHDU(pixels, fits.Header({"PIXEL": 1.0}), name) for name, pixels in planes]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("s.fits")
    with pytest.raises(bench.InputError, match="could each be G1"):
        bench.mass_map("s.fits", spectrum=spectrum, method="ks")
    chosen = bench.mass_map(source, spectrum=spectrum, method="ks", **options)
    assert np.array_equal(chosen.images["MASK"], mask)


def test_b_power_far_below_the_noise_leaves_the_null_test_undecided(spectrum):
    _, images, variance, _ = shear_images(spectrum)
    # Without whole patches of pixels, their scatter cannot check the stated noise.
    mask = np.indices(variance.shape).sum(axis=0) % 3 > 0
    source = saved(images | {"VARIANCE": 4 * variance, "MASK": mask})
    result = bench.mass_map(source, spectrum=spectrum, method="ks")
    assert result.header["NULLTEST"] == "undecided"
