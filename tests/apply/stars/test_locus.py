"""Stars are told from galaxies, cosmic rays and saturated stars by their locus."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.science.psf.locus import find_locus

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")


def sources(stars, galaxies, *, rays=0, variation=0.05, saturation=np.inf, fwhm=3.5, seed=0):
    """A catalogue like a survey's, with the PSF's true FWHM at each source."""
    rng = np.random.default_rng(seed)
    count = stars + galaxies + rays
    x, y = rng.uniform(0, 1, (2, count))
    psf = fwhm * np.exp(variation * (4 * (x - 0.5) ** 2 + 4 * (y - 0.5) ** 2 + x - 1.1))
    of_galaxies = 10 * (1 - rng.random(galaxies)) ** -1.1
    flux = np.r_[10 ** rng.uniform(1, 4.5, stars), of_galaxies, 10 ** rng.uniform(1, 2.5, rays)]
    extent = 2.6 * (of_galaxies / 10) ** 0.22 * rng.lognormal(0, 0.5, galaxies)
    size = np.hypot(psf, np.r_[np.zeros(stars), extent, np.zeros(rays)])
    size *= rng.lognormal(0, np.hypot(0.01, 1 / flux))
    size[:stars] *= (1 + (flux[:stars] / saturation) ** 2) ** 0.25
    size[stars + galaxies :] = rng.lognormal(0.15, 0.2, rays)
    columns = {"X_IMAGE": 2000 * x, "Y_IMAGE": 2000 * y, "FWHM_IMAGE": size, "FLUX_AUTO": flux}
    return Table(columns | {"true": psf})


def locus_of(table):
    positions = np.column_stack([table["X_IMAGE"], table["Y_IMAGE"]])
    return find_locus(
        positions, table["FWHM_IMAGE"].value, table["FLUX_AUTO"].value, in_pixels=True
    )


@pytest.mark.parametrize(
    "kind",
    [
        {"stars": 300, "galaxies": 5000},
        {"stars": 300, "galaxies": 3000, "variation": 0.25},
        {"stars": 300, "galaxies": 1000, "saturation": 3e3},
        {"stars": 100, "galaxies": 300, "rays": 1000},
        {"stars": 150, "galaxies": 500, "fwhm": 1.4},
        {"stars": 12, "galaxies": 0},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_what_is_kept_has_the_psfs_size(kind, seed):
    table = sources(**kind, seed=seed)
    kept = table[locus_of(table).members()]
    assert np.mean(kept["FWHM_IMAGE"] / kept["true"]) == pytest.approx(1, abs=0.015)
    assert len(kept) > 0.2 * kind["stars"]


@pytest.mark.parametrize("galaxies", [30, 300, 3000])
def test_galaxies_alone_have_no_locus(galaxies):
    """But by chance, which among few makes one in some 3% of fields."""
    found = [locus_of(sources(0, galaxies, seed=seed)) for seed in range(20)]
    assert sum(map(bool, found)) <= (galaxies < 100)


def test_saturation_is_found_where_the_locus_bends():
    table = sources(1000, 0, saturation=3e3)
    onset = table["FLUX_AUTO"][locus_of(table).is_saturated].min()
    assert 0.005 < (1 + (onset / 3e3) ** 2) ** 0.25 - 1 < 0.03


def test_stars_that_are_all_swollen_have_no_locus():
    assert locus_of(sources(300, 0, saturation=10)) is None


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(0.01, 100), st.floats(2, 20))
def test_neither_order_nor_units_change_the_choice(seed, flux_unit, size_unit):
    table = sources(80, 200, seed=seed)
    order = np.random.default_rng(seed).permutation(len(table))
    other = table[order]
    other["FLUX_AUTO"] *= flux_unit
    other["FWHM_IMAGE"] *= size_unit
    assert np.mean(locus_of(other).members() != locus_of(table).members()[order]) < 0.02


@pytest.mark.parametrize(
    "columns",
    [
        lambda t: {"FLUX_RADIUS": t["FWHM_IMAGE"] / 2, "MAG_AUTO": -2.5 * np.log10(t["FLUX_AUTO"])},
        lambda t: {
            "fwhm": t["FWHM_IMAGE"],
            "flux": t["FLUX_AUTO"],
            "CLASS_STAR": 0.55 + 0 * t["true"],
        },
        lambda t: {"T": t["FWHM_IMAGE"] ** 2, "snr": t["FLUX_AUTO"]},
    ],
)
def test_a_catalogue_is_read_as_its_stars(columns):
    table = sources(200, 2000, variation=0)
    stars = bench.read_stars(dict(table["X_IMAGE", "Y_IMAGE"].columns) | columns(table))
    (true,), *_ = columns(Table({"FWHM_IMAGE": [3.5], "FLUX_AUTO": [1], "true": [0]})).values()
    assert stars.values.mean() == pytest.approx(true, rel=0.015)


@pytest.mark.parametrize(
    ("brightness", "options"),
    [
        ("FLUX_AUTO", {"where": "FWHM_IMAGE > 1"}),
        ("FLUX_AUTO", {"covariates": "FLUX_AUTO"}),
        ("FLUX_ISO", {}),
        ("r_psfFlux", {}),
        ("unknown", {}),
    ],
)
def test_galaxies_are_left_out_whatever_else_is_asked(brightness, options):
    table = sources(200, 3000, variation=0)
    table = table[table["FLUX_AUTO"] > 100]
    table.rename_column("FLUX_AUTO", brightness)
    assert bench.read_stars(table, **options).values.mean() == pytest.approx(3.5, rel=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_tight_strips_of_cosmic_rays_are_passed_over_though_their_tracks_reach_the_stars(seed):
    table = sources(80, 300, rays=600, fwhm=3, seed=seed)
    rng = np.random.default_rng(seed)
    table["FWHM_IMAGE"][-600:] = np.r_[rng.normal(1.3, 0.02, 300), rng.uniform(1.5, 2.9, 300)]
    assert np.exp(locus_of(table).size) == pytest.approx(3, rel=0.05)


def test_a_list_of_stars_is_kept_whole_and_needs_no_locus():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 15))
    fwhm = 3 + 2e-5 * ((x - 500) ** 2 + (y - 500) ** 2)
    stamps = 1e4 * bench.star_stamps(0, 0, fwhm, 3.5, size=41) + rng.normal(size=(15, 41, 41))
    (stars,) = bench.read_star_images(stamps, stars={"x": x, "y": y, "flux": x + y}).values()
    assert len(stars.positions) == 15


def test_a_classifier_that_knows_nothing_drops_no_star(cli):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 2000, (2, 600))
    fwhm = rng.normal(2.9, 0.14, 600)
    table = Table({"x": x, "y": y, "FWHM_IMAGE": fwhm, "CLASS_STAR": (fwhm - 2.1) / 2})
    table.write("s.fits")
    done = cli("interpolate", "s.fits", "--at", "s.fits", "-m", "idw", "--out", "o.csv")
    assert (done.err, Path("o.png").exists()) == ("", False)
    assert Table.read("o.csv")["FWHM_IMAGE"].mean() == pytest.approx(2.9, abs=0.02)


def test_a_table_without_sizes_falls_back_on_its_classifier():
    table = sources(40, 0)["X_IMAGE", "Y_IMAGE"]
    table["e1"], table["e2"] = np.random.default_rng(0).normal(0, 0.01, (2, 40))
    table["CLASS_STAR"] = np.repeat([0.02, 0.98], [10, 30])
    assert len(bench.read_stars(table).values) == 30


def test_the_choice_is_drawn_and_never_over_a_users_picture(cli):
    sources(100, 500).write("s.fits")
    arguments = ("interpolate", "s.fits", "--at", "s.fits", "-m", "idw", "--out")
    done = cli(*arguments, "o.csv")
    assert "larger than the stars" in done.err
    assert "Wrote o.png" in done.out
    assert Path("o.png").read_bytes().startswith(b"\x89PNG")
    Path("mine.png").write_text("mine")
    assert cli(*arguments, "mine.csv").status == 2
    assert (Path("mine.png").read_text(), Path("mine.csv").exists()) == ("mine", False)


def image_of(fwhm, fluxes, saturation=np.inf):
    """A grid of Moffat sources 24 pixels apart, on a sky with a noise of 1."""
    rng = np.random.default_rng(0)
    stamps = bench.star_stamps(0, 0, fwhm, 3.5, offsets=rng.random((len(fwhm), 2)) - 0.5, size=24)
    side = round(len(fwhm) ** 0.5)
    light = rng.permutation(fluxes[:, None, None] * stamps).reshape(side, side, 24, 24)
    light = light.swapaxes(1, 2).reshape(24 * side, -1)
    return 100 + light / np.sqrt(1 + (light / saturation) ** 2) + rng.normal(size=light.shape)


def test_cosmic_rays_that_outnumber_the_stars_are_passed_over():
    fwhm = np.repeat([5.0, 1.1], [5, 44])
    found = bench.fit_stars(image_of(fwhm, np.geomspace(3e4, 500, 49)))
    assert found["fwhm"].value == pytest.approx(5 * np.ones(5), abs=0.1)


def test_tracks_of_cosmic_rays_are_no_stars():
    image = image_of(np.full(49, 2.5), np.geomspace(1e3, 1e5, 49))
    rng = np.random.default_rng(0)
    for y, x in 24 * np.indices((6, 6)).reshape(2, -1).T + 21:
        for step in range(rng.integers(1, 7)):
            spill = np.outer([0.1, 1, 0.1], [0.1, 1, 0.1])
            image[y + step : y + step + 3, x + step : x + step + 3] += 900 * spill
    assert bench.fit_stars(image)["fwhm"].value == pytest.approx(np.full(49, 2.5), abs=0.15)


def test_gradual_saturation_leaves_the_faint_stars():
    found = bench.fit_stars(image_of(np.full(144, 2.5), np.geomspace(1e3, 1e6, 144), 5e3))
    assert 30 < len(found) < 100
    assert np.median(found["fwhm"]) == pytest.approx(2.5, abs=0.03)


def test_an_image_without_a_locus_is_refused_unless_the_user_insists(cli):
    fwhm = 2.6 * np.random.default_rng(1).lognormal(0, 0.22, 144)
    fits.writeto("i.fits", image_of(fwhm, np.geomspace(1e3, 2e4, 144)))
    done = cli("fit", "i.fits", "--out", "o.csv")
    assert (done.status, "no narrow, level locus" in done.err) == (2, True)
    assert cli("fit", "i.fits", "--out", "o.csv", "--accept", "locus").status == 0
    assert len(Table.read("o.csv")) == 144


@pytest.mark.parametrize("fluxes", [np.full(36, 5e3), np.geomspace(1e3, 1e5, 36)])
@pytest.mark.parametrize("fwhm", [1.3, 2.0, 4.0])
def test_an_image_of_stars_alone_loses_none(fwhm, fluxes):
    found = bench.fit_stars(image_of(np.full(36, fwhm), fluxes))
    assert (len(found), found.notes) == (36, [])


def test_stamps_of_galaxies_are_kept_out_of_a_model():
    rng = np.random.default_rng(0)
    fwhm = np.r_[np.full(15, 3.0), rng.uniform(4, 7, 45)]
    fluxes = 10 ** rng.uniform(3.5, 4.5, (60, 1, 1))
    stamps = fluxes * bench.star_stamps(0, 0, fwhm, 3.5, size=31) + rng.normal(size=(60, 31, 31))
    x, y = rng.uniform(0, 1000, (2, 60))
    (stars,) = bench.read_star_images({"x": x, "y": y, "VIGNET": stamps}).values()
    assert stars.positions[:, 0].tolist() == x[:15].tolist()
