"""`bench interpolate`."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import bench
from bench.io.tables.reader import read_table


@pytest.mark.parametrize(
    "extension", ["fits", "fits.gz", "csv", "tsv", "ecsv", "txt", "vot", "parquet", "h5"]
)
def test_interpolate_keeps_rows_in_order_in_every_format(stars, cli, extension):
    stars.write("s.fits")
    asked = stars["x", "y"][::-7]
    asked["x"][2] = np.nan
    asked.write("at.fits")
    done = cli(
        "interpolate", "s.fits", "--at", "at.fits", "-m", "kriging", "--out", f"o.{extension}"
    )
    assert (done.status, "1 rows have no position" in done.err) == (0, True)
    out = read_table(f"o.{extension}")
    assert list(out.names) == ["x", "y", "e1", "e2", "T", "e1_std", "e2_std", "T_std"]
    expected = np.where(np.isnan(asked["x"]), np.nan, stars["e2"][::-7])
    np.testing.assert_allclose(out.scalars("e2"), expected)


@pytest.mark.parametrize("centre", [(0, 0), (200, 80), (0, 90)])
def test_stars_on_the_sky_are_projected(stars, centre):
    frame = SkyCoord(*centre, unit="deg").skyoffset_frame()
    sky = SkyCoord(1000 - stars["x"], stars["y"] - 1000, unit="arcsec", frame=frame).icrs
    Table({"RA": sky.ra.wrap_at("180d").deg, "Dec": sky.dec.deg, "T": stars["T"]})[20:].write(
        "s.csv"
    )
    Table({"glon": sky.galactic.l.deg, "glat": sky.galactic.b.deg})[:20].write("at.csv")
    out = bench.interpolate("s.csv", "at.csv", method="polyfit:degree=1")
    np.testing.assert_allclose(out["T"], stars["T"][:20], atol=1e-5)


def test_offsets_in_ra_and_dec_are_a_plane(stars):
    stars.rename_columns(["x", "y"], ["ra_offset", "dec_offset"])
    stars.write("s.csv")
    positions = bench.read_stars("s.csv", x="ra_offset", y="dec_offset").positions
    np.testing.assert_array_equal(positions[:, 1], stars["dec_offset"])


def test_position_units_are_converted(stars):
    stars["x"].unit = stars["y"].unit = "arcsec"
    stars.write("s.fits")
    Table([stars[name].to("arcmin") for name in "xy"], names=["x", "y"]).write("at.fits")
    np.testing.assert_allclose(
        bench.interpolate("s.fits", "at.fits", method="idw")["T"], stars["T"]
    )


@pytest.mark.parametrize(
    ("column", "bad"),
    [("T", -1), ("T", -999), ("e1", -1e30), ("e1", -1.6375e30), ("e2", 167), ("e1", np.nan)],
)
def test_a_bad_value_is_dropped_and_counted(stars, column, bad):
    stars[column][:3] = bad
    stars.write("s.fits")
    with pytest.warns(bench.DataWarning, match=f"dropped {column} alone in 3 rows"):
        out = bench.interpolate("s.fits", "s.fits", method="polyfit")
    for name in ("e1", "e2", "T"):
        np.testing.assert_allclose(out[name][3:], stars[name][3:], atol=1e-3)
        assert np.abs(out[name][:3]).max() < 1


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda t: t[:0], [], "no rows"),
        (lambda t: t[[0] * 9], [], "one point"),
        (lambda t: t, ["--values", "e3"], "Did you mean"),
        (lambda t: t, ["--errors", "T"], "a column for each"),
        (lambda t: t, ["--out", "s.fits"], "replace an input"),
        (lambda t: t, ["--out", "o.xlsx"], "extension"),
        (lambda t: t["y", "e1", "e2"], [], "--x"),
        (lambda t: Table({"ra": t["e1"], "dec": t["y"], "T": t["T"]}), [], "beyond 90"),
    ],
)
def test_bad_input_gets_one_message(stars, cli, change, flags, words):
    change(stars).write("s.fits")
    done = cli("interpolate", "s.fits", "--at", "s.fits", "--out", "o.csv", *flags)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert words in done.err


def test_simulated_fields_feed_interpolate(cli, tiny_suite):
    assert cli("simulate", tiny_suite, "--fields", 1, "--out", "sim").status == 0
    field = "sim/great10/0000"
    out = bench.interpolate(f"{field}.fits", f"{field}.fits[ASKED]", method="bspline")
    np.testing.assert_allclose(out["e1"], Table.read(f"{field}-truth.fits")["e1"], atol=0.01)


@pytest.mark.parametrize("values", ["T,T_std", "T_std,T"])
def test_an_uncertainty_does_not_replace_a_value_of_its_name(stars, values):
    stars["T_std"] = 3 + stars["e1"]
    stars.write("s.fits")
    with pytest.warns(bench.DataWarning, match="uncertainty of T is left out"):
        out = bench.interpolate("s.fits", "s.fits", values=values, method="kriging")
    np.testing.assert_allclose(out["T_std"], stars["T_std"], atol=1e-3)


@pytest.mark.parametrize("values", ["x", "T,y"])
def test_a_position_is_refused_as_a_value(stars, values):
    stars.write("s.fits")
    with pytest.raises(bench.InputError, match="is a position"):
        bench.interpolate("s.fits", "s.fits", values=values, method="idw")
