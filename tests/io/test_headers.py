"""A header gives the geometry that it states, or a message; never a default in its place."""

import numpy as np
import pytest

import bench

NUMBERS = {"CRVAL1": 150.0, "CRVAL2": 2.0, "CRPIX1": 5, "CRPIX2": 4}
NUMBERS |= {"CDELT1": -0.01, "CDELT2": 0.02, "CROTA2": 30.0}
HEADER = {"NAXIS1": 9, "NAXIS2": 7, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", **NUMBERS}


def centres(header):
    return bench.read_sky_map(header).centres()


@pytest.mark.parametrize("key", NUMBERS)
def test_a_quoted_number_is_that_number(key):
    np.testing.assert_array_equal(centres(HEADER | {key: str(HEADER[key])}), centres(HEADER))


@pytest.mark.parametrize("key", NUMBERS)
@pytest.mark.parametrize("value", ["10:00:00", "nan", None, np.nan])
def test_what_is_no_number_is_refused(key, value):
    with pytest.raises(bench.InputError, match=f"{key} is not a number|cannot be read"):
        centres(HEADER | {key: value})


def test_another_axis_need_not_be_readable():
    cube = {"CTYPE3": "FREQ", "CRVAL3": None, **HEADER}
    np.testing.assert_array_equal(centres(cube), centres(HEADER))


@pytest.mark.parametrize("absent", ["CDELT1", "CDELT2"])
def test_each_axis_needs_a_pixel_size(absent):
    with pytest.raises(bench.InputError, match=absent):
        centres({key: value for key, value in HEADER.items() if key != absent})
