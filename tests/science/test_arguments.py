"""An argument that makes no sense gets a message, and not a NaN or a cropped map."""

import numpy as np
import pytest

import bench

SHEAR = np.ones((8, 8), complex)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bench.Aperture(1.0, core=0), "core"),
        (lambda: bench.Aperture(1.0, core=np.nan), "core"),
        (lambda: bench.Aperture(0.0), "pixel"),
        (lambda: bench.Aperture(-1.0, -5.0), "pixel"),
        (lambda: bench.kaiser_squires(SHEAR, padding=-0.5), "padding"),
        (lambda: bench.padded_shape((8, 8), np.nan), "padding"),
        (lambda: bench.adaptive_moments(np.ones((9, 9))), "rows, columns"),
        (lambda: bench.star_stamps([0, 0], [0, 0, 0], 3), "single numbers"),
        (lambda: bench.star_stamps(np.zeros((2, 2)), 0, 3), "single numbers"),
        (lambda: bench.star_stamps(0, 0, 3, offsets=(0, 0, 0)), "offsets"),
        (lambda: bench.Kernel("gauss", {"sigma": 1}, 3)(1.0), "gauss1d"),
        (lambda: bench.Kernel.of_width("gauss2d", 1, minor_fwhm=0), "minor"),
    ],
)
def test_it_is_refused_by_name(call, words):
    with pytest.raises(bench.InputError, match=words):
        call()


def test_what_lies_under_a_mask_is_not_measured():
    stamps = np.ma.masked_array(bench.star_stamps([0.1, 0.1], 0, 3, 3))
    stamps[0, 24, 25] = np.ma.masked
    assert np.isnan(bench.adaptive_moments(stamps)).all(axis=1).tolist() == [True, False]
