"""Star tables as surveys write them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table, vstack
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bench

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
PLANE = "polyfit:degree=1"


def field(seed=0, count=60, **columns):
    """e1 rises from -0.1 to 0.1 along x."""
    x, y = np.random.default_rng(seed).uniform(0, 2000, (2, count))
    table = Table({"x": x, "y": y, "e1": 1e-4 * (x - 1000), "e2": 0 * x, "T": 0.5 + 0 * x})
    for name, values in columns.items():
        table[name] = values
    return table


@pytest.fixture
def interpolate(cli):
    def run(stars, at, *flags):
        stars.write("s.ecsv", overwrite=True)
        Table(at).write("at.csv", overwrite=True)
        done = cli(
            "interpolate", "s.ecsv", "--at", "at.csv", "-m", PLANE, "--out", "o.ecsv", *flags
        )
        return (Table.read("o.ecsv") if done.status == 0 else None), done.err

    return run


@pytest.mark.parametrize("name", ["expnum", "visit", "band"])
def test_exposures_are_kept_apart(interpolate, name):
    stars = vstack([field(0, T=0.4, **{name: 101}), field(1, T=0.8, **{name: 102})])
    middle = {"x": [1000.0] * 3, "y": [1000.0] * 3}
    _, err = interpolate(stars, middle | {name: [102, 101, 7]})
    out = Table.read(next(Path().glob("o*")))
    np.testing.assert_allclose(np.ma.filled(out["T"], np.nan), [0.8, 0.4, np.nan])
    assert f"no stars of {name}=7" in err
    out, err = interpolate(stars, middle)
    assert (out, f"--by {name}" in err) == (None, True)
    out, _ = interpolate(stars, middle, "--by", name)
    np.testing.assert_allclose(out["T"], np.where(out[name] == 101, 0.4, 0.8))
    assert interpolate(stars, middle, "--where", f"{name} == 102")[0]["T"][0] == pytest.approx(0.8)
    assert 0.5 < interpolate(stars, middle, "--by", "none")[0]["T"][0] < 0.7


def test_chips_are_kept_apart_only_where_their_pixels_overlap(interpolate):
    first, second = field(0, e1=-0.05, ccdnum=1), field(1, e1=0.05, ccdnum=2)
    at = {"ccdnum": [1, 2], "x": [1000.0] * 2, "y": [1000.0] * 2}
    np.testing.assert_allclose(interpolate(vstack([first, second]), at)[0]["e1"], [-0.05, 0.05])
    second["x"] += 2000
    out, err = interpolate(vstack([first, second]), {"x": [2000.0], "y": [1000.0]})
    assert (abs(out["e1"][0]) < 0.02, err) == (True, "")


@pytest.mark.parametrize("others", [["B"], []])
def test_magnitudes_are_not_taken_for_positions(interpolate, others):
    magnitudes = np.random.default_rng(3).uniform(15, 20, (3, 60))
    stars = field(**dict(zip(["U", "V", *others], magnitudes, strict=False)))
    out, err = interpolate(stars, {"x": [200.0, 1800], "y": [9.0, 9], "U": [18, 18], "V": [17, 17]})
    np.testing.assert_allclose(out["e1"], [-0.08, 0.08])
    assert err == ""


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("flag", 0, 1), ("FLAGS", 0, 4), ("CLASS_STAR", 0.98, 0.03), ("use", True, False)],
)
def test_rows_that_the_table_rules_out_are_dropped_unless_the_user_chooses(
    interpolate, name, good, bad
):
    stars = field(**{name: [bad] * 20 + [good] * 40})
    stars["T"][:20] = 2.0
    at = {"x": [900.0], "y": [900.0]}
    out, err = interpolate(stars, at)
    assert out["T"][0] == pytest.approx(0.5)
    assert ("dropped 20 of 60" in err, name in err, "--where" in err) == (True, True, True)
    assert interpolate(stars, at, "--where", f"{name} == {bad}")[0]["T"][0] == pytest.approx(2)


def test_a_beta_at_its_limit_is_dropped_and_its_star_kept():
    stars = field(fwhm=4.0, beta=3.4, flag=0)
    stars["beta"][:3], stars["flag"][:3] = 50, 8
    stars.write("s.csv")
    read = bench.read_stars("s.csv", values="e1,beta")
    assert len(read.values) == 60
    assert np.nanmax(read.values[:, 1]) == 3.4


def test_near_twins_do_not_make_a_spline_swing(interpolate):
    stars = field(count=200)
    twins = stars[:60].copy()
    twins["x"] += 0.01
    twins["e1"] += 0.01
    at = dict(zip("xy", np.random.default_rng(1).uniform(100, 1900, (2, 300)), strict=True))
    out, err = interpolate(vstack([stars, twins]), at, "-m", "rbf:kernel=thin_plate_spline")
    assert np.abs(out["e1"] - 1e-4 * (out["x"] - 1000)).max() < 0.02
    assert "rows repeat a star" in err


@pytest.mark.parametrize(
    "names",
    [
        ("ixx", "iyy", "ixy"),
        ("X2WIN_IMAGE", "Y2WIN_IMAGE", "XYWIN_IMAGE"),
        ("base_SdssShape_xx", "base_SdssShape_yy", "base_SdssShape_xy"),
    ],
)
def test_second_moments_become_a_shape_and_a_size(names):
    psf = {f"base_SdssShape_psf_{letters}": 9.0 for letters in ("xx", "yy", "xy")}
    field(**psf, **dict(zip(names, (3.0, 2.0, 0.5), strict=True)))["x", "y", *psf, *names].write(
        "s.fits"
    )
    stars = bench.read_stars("s.fits")
    assert stars.columns == ("e1", "e2", "T")
    np.testing.assert_allclose(stars.values[0], [0.2, 0.2, 5])


@pytest.mark.parametrize(
    ("names", "meant"),
    [
        ("psf_e1 psf_e2 psf_T obs_e1 obs_e2 obs_T", "obs_e1 obs_e2 obs_T"),
        ("g1_model g2_model T_model g1_data g2_data T_data", "g1_data g2_data T_data"),
        ("psf_T e1 e2 e1_err e2_err", "e1 e2"),
        ("psf_e1 psf_e2 psf_fwhm", "psf_e1 psf_e2 psf_fwhm"),
        ("e1 e2 g1 g2", "e1,e2 or g1,g2 could be meant"),
        ("piff_e1 piff_e2", "is a model's"),
    ],
)
def test_a_stars_own_shape_is_chosen_in_any_order_of_columns(names, meant):
    columns = {name: np.linspace(0.1, 0.2, 60) * n for n, name in enumerate(names.split(), 1)}
    for order in (1, -1):
        Table(dict(field()["x", "y"].columns) | dict(list(columns.items())[::order])).write(
            "s.fits", overwrite=True
        )
        try:
            assert " ".join(bench.read_stars("s.fits").columns) == meant
        except bench.InputError as error:
            assert meant in str(error)
            assert "`values`" in str(error)


def test_a_unit_for_positions_that_have_none():
    field().write("s.csv")
    Table({"x": [10.0], "y": [10.0]}, units={"x": "arcmin", "y": "arcmin"}).write("at.ecsv")
    out = bench.interpolate("s.csv", "at.ecsv", unit="0.5arcsec", method=PLANE)
    assert out["e1"][0] == pytest.approx(0.02)


@pytest.mark.parametrize("extension", ["csv", "fits", "ecsv"])
def test_identifiers_survive(write, cli, extension):
    field().write("s.csv")
    write("at.csv", "source_id,name,tile,x,y,e1\n5853498713190525697,=a b,007,5,6,0.3\n")
    assert (
        cli("interpolate", "s.csv", "--at", "at.csv", "-m", PLANE, "--out", f"o.{extension}").status
        == 0
    )
    (row,) = Table.read(
        f"o.{extension}", **{"converters": {"tile": str}} if extension == "csv" else {}
    )
    assert (row["source_id"], row["tile"], row["e1_in"]) == (5853498713190525697, "007", 0.3)
    assert row["name"] == ("'=a b" if extension == "csv" else "=a b")


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 999))
def test_neither_order_nor_company_changes_a_groups_result(seed):
    rng = np.random.default_rng(seed)
    stars = field(seed, 90, e2=rng.normal(0, 0.01, 90), zone=rng.choice(["a", "b", "c"], 90))
    at = field(seed + 1, 12, zone=["a", "b", "c"] * 4)["x", "y", "zone"]
    stars.write("s.fits", overwrite=True)
    stars[rng.permutation(90)][list(rng.permutation(stars.colnames))].write(
        "mixed.fits", overwrite=True
    )
    at.write("at.fits", overwrite=True)
    together = bench.interpolate("mixed.fits", "at.fits", by="zone", method="idw")
    for zone in "abc":
        alone = bench.interpolate("s.fits", "at.fits", where=f"zone == '{zone}'", method="idw")
        own = at["zone"] == zone
        np.testing.assert_allclose(together["e2"][own], alone["e2"][own], atol=1e-12)


@pytest.mark.slow
def test_cross_validation_takes_each_exposure_alone_and_is_not_fooled_by_twins():
    rng = np.random.default_rng(0)
    parts = [field(n, 80, e2=rng.normal(0, 0.01, 80), expnum=n) for n in (1, 2)]
    vstack(parts * 2).write("s.csv")
    options = {"values": "e2", "methods": [PLANE, "idw"], "folds": 6, "workers": 1, "report": False}
    run = bench.cross_validate("s.csv", **options)
    assert run.tracks[0].group("all").ranked_methods() == [PLANE, "idw"]
    alone = bench.cross_validate("s.csv", where="expnum == 2", out="alone", **options)
    own = run.jobs.query("dataset == 's.csv expnum=2'")
    np.testing.assert_allclose(own["MSE"], alone.jobs["MSE"])


@pytest.mark.parametrize("name", ["flag_data", "FLAGS_WIN", "is_saturated", "quality_flag", "bad"])
def test_a_flag_is_used_or_named(interpolate, name):
    _, said = interpolate(field(**{name: np.arange(60) % 4 == 0}), {"x": [1000], "y": [1000]})
    assert name in said


def test_an_empty_cell_is_no_flag(interpolate):
    stars = field(flag=np.ma.masked_equal(np.arange(60) % 4 == 0, False).astype(int))
    _, said = interpolate(stars, {"x": [1000], "y": [1000]})
    assert "dropped 15 of 60" in said


@pytest.mark.parametrize(("step", "is_named"), [(0.4, True), (0.0, False)])
def test_exposures_under_an_unknown_name_are_noticed(interpolate, step, is_named):
    night = np.arange(200) % 2
    sizes = 0.5 + step * night + np.random.default_rng(0).normal(0, 0.01, 200)
    _, said = interpolate(field(count=200, T=sizes, night=night), {"x": [1000], "y": [1000]})
    assert ("--by night" in said) == is_named


def test_moments_are_preferred_to_shapes_without_the_psf_and_bands_are_not_guessed(interpolate):
    stars = field(i_ixx=0.3, i_iyy=0.2, i_ixy=0.0)
    stars.rename_columns(["e1", "e2"], ["HsmShapeRegauss_e1", "HsmShapeRegauss_e2"])
    del stars["T"]
    found, _ = interpolate(stars, {"x": [500], "y": [500]})
    assert (found["e1"][0], found["T"][0]) == pytest.approx((0.2, 0.5))
    stars.add_columns([0.6, 0.4, 0.0], names=["g_ixx", "g_iyy", "g_ixy"])
    _, said = interpolate(stars, {"x": [500], "y": [500]})
    assert "g_e1,g_e2 or i_e1,i_e2 could be meant" in said


def test_a_fitted_size_is_preferred_to_one_that_was_handed_on(interpolate):
    found, _ = interpolate(field(fwhm=4.0, fwhm_err=0.1), {"x": [500], "y": [500]})
    assert found.colnames[-1] == "fwhm"
