"""Star tables that would give a wrong PSF: each is mended, or refused with advice that works."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table, vstack
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.io.columns.placeholders import are_placeholders
from bench.science.psf.covariates import Effects
from bench.science.psf.wild import wild_stars

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
COMMAND = ["interpolate", "s.ecsv", "--at", "at.ecsv", "-m", "idw", "--out", "o.ecsv"]
RAMP = """
import bench

class Ramp:
    def fit(self, positions, values):
        pass

    def predict(self, positions):
        return 3 + positions[:, :1] / 2000

@bench.hookimpl
def bench_interpolators():
    return {"ramp": Ramp}
"""


def field(count=300, fwhm=3.0, seed=0, **columns):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 2000, (2, count))
    return Table({"x": x, "y": y, "fwhm": fwhm + rng.normal(0, 0.01, count), **columns})


@pytest.fixture
def interpolated(cli):
    def run(table, *flags):
        table.write("s.ecsv", overwrite=True)
        Table(table["x", "y"]).write("at.ecsv", overwrite=True)
        done = cli(*COMMAND, *flags)
        return done if done.status else Table.read("o.ecsv")

    return run


@pytest.mark.parametrize("column", ["flag", "FLAGS", "mask"])
@pytest.mark.parametrize("kind", [bool, int])
def test_a_flag_that_may_mark_the_good_stars_is_refused(interpolated, advice, column, kind):
    table = vstack(
        [
            field(270, **{column: np.ones(270, kind)}),
            field(30, 6.0, 1, **{column: np.zeros(30, kind)}),
        ]
    )
    marked, unmarked, accepted = advice(interpolated(table))
    for flags, fwhm in ((marked, 3), (unmarked, 6), (accepted, 6)):
        assert interpolated(table, *flags)["fwhm"].value == pytest.approx(fwhm, abs=0.05)


def test_a_table_of_galaxies_alone_is_refused(interpolated):
    table = field(CLASS_STAR=np.zeros(300))
    table["fwhm"] *= np.random.default_rng(0).lognormal(0, 0.25, 300)
    assert "with a --where on CLASS_STAR" in interpolated(table).err
    assert len(interpolated(table, "--where", "CLASS_STAR >= 0")) == 300


@pytest.mark.parametrize("method", ["idw", "rbf", "polyfit"])
@pytest.mark.parametrize(("count", "wild"), [(300, 30.0), (20, 30.0), (300, 0.3)])
def test_wild_stars_are_set_aside_for_any_method(interpolated, method, count, wild):
    table = field(count)
    table["fwhm"][: count // 100 + 1] = wild
    assert interpolated(table, "-m", method)["fwhm"].value == pytest.approx(3, abs=0.1)
    assert interpolated(table, "--accept", "outliers")["fwhm"][0] == pytest.approx(wild)


@pytest.mark.parametrize("share", [0.1, 0.15, 0.25, 0.33, "clump"])
def test_many_wild_stars_do_not_hide_each_other(interpolated, share):
    table = field()
    nearest = np.argsort(np.hypot(table["x"] - 1000, table["y"] - 1000))[:7]
    rows = nearest if share == "clump" else np.arange(int(300 * share))
    table["fwhm"][rows] = np.random.default_rng(0).uniform(20, 40, len(rows))
    assert interpolated(table)["fwhm"].value == pytest.approx(3, abs=0.1)
    found = interpolated(table, "--accept", "locus")
    if len(rows) > 60:
        assert "too many for exceptions" in found.err
        found = interpolated(table, "--where", "fwhm < 10")
    assert found["fwhm"].value == pytest.approx(3, abs=0.1)


def test_a_step_between_chips_is_no_wild_star():
    table = field(600)
    positions = np.column_stack([table["x"], table["y"]])
    values = table["fwhm"].value + (table["x"] > 1400)
    assert wild_stars(positions, values[:, None]).mean() < 0.02


@given(st.integers(0, 999), st.integers(8, 400), st.sampled_from([0, 1e-3, 0.1, 1]))
def test_no_star_of_a_sound_field_is_wild(seed, count, noise):
    rng = np.random.default_rng(seed)
    x, y = positions = rng.random((2, count))
    values = np.sin(3 * x) * y + x**2 + noise * rng.normal(size=count)
    assert not wild_stars(positions.T, values[:, None]).any()


@pytest.mark.parametrize("shape", [(0.0, 0.0), (1.0, 0.0), (-0.5, 0.25)])
def test_many_stars_of_exactly_one_shape_are_placeholders(interpolated, shape):
    e1, e2 = np.random.default_rng(0).normal(0.05, 0.002, (2, 300))
    e1[::3], e2[::3] = shape
    assert interpolated(field(e1=e1, e2=e2))["e1"].value == pytest.approx(0.05, abs=0.01)


@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 3))
def test_rounded_or_repeated_shapes_are_none(seed, decimals, copies):
    shapes = np.random.default_rng(seed).normal(0, 0.3, (3000, 2)).round(decimals) @ [1, 1j]
    assert not are_placeholders(np.tile(shapes, copies)).any()


def test_two_psfs_under_an_unknown_label_are_refused(interpolated, advice):
    table = vstack([field(night=["a"] * 300), field(fwhm=4.0, seed=1, night=["b"] * 300)])
    parted, pooled = advice(interpolated(table))
    found = interpolated(table, *parted)
    assert found["fwhm"].value == pytest.approx(np.where(found["night"] == "a", 3, 4), abs=0.05)
    assert len(interpolated(table, *pooled)) == 600


def test_flagged_rows_and_measurements_are_no_reason_to_part_a_table(interpolated):
    good = field(FLAGS=np.zeros(300, int), FLUX_AUTO=np.arange(300.0))
    bad = field(40, 1.0, FLAGS=np.full(40, 2), FLUX_AUTO=np.zeros(40))
    bad["x"], bad["y"] = 700, 900 + 6 * np.arange(40)
    assert interpolated(vstack([good, bad]))["fwhm"].value == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(
    "names", [("x2", "y2", "xy"), ("covariance_xx", "covariance_yy", "covariance_xy")]
)
def test_the_moments_of_sep_and_photutils_give_shapes(interpolated, names):
    moments = {
        name: np.full(300, value) for name, value in zip(names, (2.4, 1.6, 0.2), strict=True)
    }
    found = interpolated(field(**moments))[0]
    assert list(found["e1", "e2", "T", "fwhm"]) == pytest.approx([0.2, 0.1, 4, 3], rel=0.02)


@pytest.mark.parametrize("band", "gi")
def test_only_the_chosen_bands_flags_count(band):
    table = field()["x", "y"]
    for own, step in (("g", 2), ("i", 10)):
        table[f"{own}_fwhm"] = field()["fwhm"]
        table[f"{own}_pixelFlags_saturatedCenter"] = np.arange(300) % step == 0
        table[f"{own}_extendedness"] = 1.0 * (np.arange(300) % step == 0)
    table.write("s.fits")
    assert (
        len(bench.read_stars("s.fits", values=f"{band}_fwhm").values) == {"g": 150, "i": 270}[band]
    )


def test_positions_in_another_unit_and_wild_predictions_are_refused(cli, advice):
    table = field()
    table["fwhm"] += (table["x"] / 2000) ** 3
    table.write("s.ecsv")
    Table({"x": [1e5], "y": [1e5]}).write("at.ecsv")
    assert cli(*COMMAND, *advice(cli(*COMMAND))[0]).status == 0
    Table({"x": [1e3, 3e4], "y": [1e3, 1e3]}).write("at.ecsv", overwrite=True)
    Path("ramp.py").write_text(RAMP)
    ramp = [*COMMAND, "--plugin", "ramp.py", "-m", "ramp"]
    refusal = cli(*ramp)
    assert ("-m idw" in refusal.err, cli(*COMMAND).status) == (True, 0)
    assert cli(*ramp, *advice(refusal)[0]).status == 0


@pytest.mark.parametrize(
    "effect", [lambda flux: np.minimum(flux / 3e6, 10), lambda flux: (flux / 1e5) ** 0.4]
)
def test_a_few_bright_stars_tell_their_own_sizes_with_honest_errors(effect):
    for seed, name in enumerate(("s.fits", "at.fits")):
        table = field(800, seed=seed, flux=1e4 * (1 + np.random.default_rng(seed).pareto(0.7, 800)))
        table["fwhm"] += effect(table["flux"]) + table["x"] / 4000
        table.write(name)
    found = bench.interpolate("s.fits", "at.fits", covariates="flux")
    errors = found["fwhm"] - found["fwhm_in"]
    is_bright = (found["flux"] > 2e6) & (found["flux"] < Table.read("s.fits")["flux"].max())
    assert np.std(errors[is_bright]) < 0.2 * np.std(found["fwhm_in"][is_bright])
    assert np.abs(errors / found["fwhm_std"])[found["flux"] > 2e6].max() < 4


@pytest.mark.parametrize("seed", range(10))
def test_the_scatter_of_the_faintest_stars_is_not_taken_for_an_effect(seed):
    rng = np.random.default_rng(seed)
    flux = np.geomspace(1, 1e4, 600)[:, None]
    noise = rng.normal(size=flux.shape)
    noise[:12, 0] = rng.permutation(np.geomspace(1, 200, 12))
    effects = Effects.fitted(rng.uniform(size=(600, 2)), noise, flux).at(flux)
    assert np.std((noise - effects)[:12]) > 0.3 * np.std(noise[:12])
