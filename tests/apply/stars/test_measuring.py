"""`bench fit` and `bench render`."""

import galsim
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")


def test_real_stamps_agree_with_galsims_adaptive_moments(public_data):
    path = public_data / "psf" / "decam_stamps_ldac.fits"
    table, theirs = bench.fit_stars(path), []
    for stamp in fits.getdata(path, "LDAC_OBJECTS")["VIGNET"].astype(float):
        bad = galsim.Image((stamp < -1e29).astype(np.int32), scale=1)
        found = galsim.Image(np.where(stamp < -1e29, 0, stamp), scale=1).FindAdaptiveMom(
            badpix=bad, strict=False
        )
        theirs.append(
            [found.observed_shape.g1, found.observed_shape.g2]
            if not found.moments_status
            else [np.nan] * 2
        )
    differences = np.column_stack([table["e1"], table["e2"]]) - theirs
    assert np.isfinite(differences).mean() > 0.95
    assert np.nanmedian(np.abs(differences)) < 0.004


@pytest.mark.slow
@pytest.mark.parametrize(("number", "profile"), [(5, "airy"), (25, "moffat")])
def test_from_an_image_to_a_cube_on_the_command_line(cli, write, number, profile):
    suite = write(
        "s.toml",
        f'fields = 1\nmethods = "idw"\n[[datasets]]\nname = "great10-images"\nset = {number}',
    )
    cli("simulate", suite, "--out", ".")
    field = "great10-images/0000"
    assert (
        profile
        in cli("fit", f"{field}-image.fits", "--at", f"{field}.fits[STARS]", "--out", "f.fits").out
    )
    fitted, true = Table.read("f.fits"), Table.read(f"{field}-truth.fits", "TRUE_STARS")
    for name in ("x", "y", "fwhm"):
        np.testing.assert_allclose(fitted[name], true[name], atol=0.08)
    assert len(bench.fit_stars(f"{field}-image.fits")) == 500
    assert (
        cli("interpolate", "f.fits", "--at", f"{field}.fits[ASKED]", "--out", "p.ecsv").status == 0
    )
    done = cli("render", "p.ecsv", "--out", "c.fits")
    assert (done.status, done.err) == (0, "")
    truth = Table.read(f"{field}-truth.fits", "TRUTH")
    expected = bench.star_stamps(*(truth[name] for name in truth.colnames[2:]))
    np.testing.assert_allclose(fits.getdata("c.fits"), expected, atol=0.03 * expected.max())


def test_a_star_at_the_edge_and_one_off_the_image_keep_their_rows():
    stamp = bench.star_stamps(0.08, -0.05, 3, 3.0, offsets=(0.14, -0.23))[0]
    noise = np.random.default_rng(0).normal(40, 1, stamp.shape)
    fits.writeto("i.fits", (2000 * stamp / np.linalg.norm(stamp) + noise)[18:, 10:])
    Table({"X_IMAGE": [14.0, 900, np.nan], "Y_IMAGE": [7.0, 900, 1]}).write("at.csv")
    table = bench.fit_stars("i.fits", at="at.csv")
    assert list(table["flag"] > 0) == [False, True, True]
    assert table["fwhm"][0] == pytest.approx(3, abs=0.02)
