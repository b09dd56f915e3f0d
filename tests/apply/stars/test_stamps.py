"""Stamps from a table, a cube, or an image with a WCS."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import bench
from bench.apply.stars.read.stamps import holds_pixels, read_stamps

CUBE = np.arange(3 * 49.0).reshape(3, 7, 7)


def test_flat_stamps_in_a_table_are_made_square_and_keep_their_positions():
    Table({"x": [1.0, 2, 3], "y": [4.0, 5, 6], "VIGNET": CUBE.reshape(3, -1)}).write("s.fits")
    stamps = read_stamps("s.fits", None)
    np.testing.assert_array_equal(stamps.images, CUBE)
    assert stamps.positions.tolist() == [[1, 4], [2, 5], [3, 6]]


def test_a_cube_without_positions_is_warned_of_and_one_with_too_few_is_refused():
    fits.writeto("c.fits", CUBE)
    with pytest.warns(bench.DataWarning, match="gives no positions"):
        assert read_stamps("c.fits", None).positions.tolist() == [[4, 4]] * 3
    Table({"x": [1.0, 2], "y": [4.0, 5]}).write("at.csv")
    with pytest.raises(bench.InputError, match=r"3 stamps, but at\.csv has 2"):
        read_stamps("c.fits", "at.csv")


def test_sky_positions_find_their_pixels_through_the_images_wcs():
    header = bench.plain_map((150.0, 2.0), (90, 120), 1e-4).header()
    ra, dec = WCS(header).all_pix2world([31.4, 70.6], [52.6, 40.4], 1)
    Table({"ra": ra, "dec": dec}).write("at.csv")
    fits.writeto("i.fits", np.zeros((90, 120)), header)
    middles = read_stamps("i.fits", "at.csv").positions
    np.testing.assert_allclose(middles, [[31.5, 52.5], [70.5, 40.5]])
    fits.writeto("bare.fits", np.zeros((90, 120)))
    with pytest.raises(bench.InputError, match="if the image has a WCS"):
        read_stamps("bare.fits", "at.csv")


@pytest.mark.parametrize("cells", [[7, 8, 9], ["a.fits", "b.fits", "c.fits"]])
def test_a_column_that_only_names_stamps_holds_none(cells):
    Table({"x": [4.0] * 3, "y": [4.0] * 3, "stamp": cells}).write("at.fits")
    assert not holds_pixels("at.fits")
    fits.writeto("c.fits", CUBE)
    assert "stamp" not in read_stamps("c.fits", "at.fits").spent_columns


@pytest.mark.parametrize("shape", [(50,), (2, 7, 7)])
def test_a_column_of_arrays_that_are_no_images_is_refused(shape):
    Table({"x": [1.0, 2], "y": [4.0, 5], "VIGNET": np.ones((2, *shape))}).write("s.fits")
    with pytest.raises(bench.InputError, match="VIGNET has the shape"):
        read_stamps("s.fits", None)


@pytest.mark.parametrize("unit", ["arcsec", "mm"])
def test_positions_in_another_unit_are_not_silently_taken_for_pixels(unit):
    fits.writeto("i.fits", np.zeros((90, 120)))
    Table({"x": [31.0], "y": [52.0]}, units={"x": unit, "y": unit}).write("at.ecsv")
    with pytest.raises(bench.InputError, match=f"in {unit}, where pixels are needed"):
        read_stamps("i.fits", "at.ecsv")
