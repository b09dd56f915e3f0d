"""A user's power spectrum, however its columns are named."""

import numpy as np
import pytest

import bench

ELL = np.geomspace(10, 1e4, 30)
ROWS = "".join(f"{ell:.12g} {1e-5 / ell**1.2:.12g}\n" for ell in ELL)


@pytest.mark.parametrize("header", ["", "ell cl\n", "# L C_ell\n", "multipole power\n"])
def test_a_power_law_is_read_back(write, header):
    spectrum = bench.read_spectrum(write("cl.txt", header + ROWS))
    np.testing.assert_allclose(spectrum(np.array([30.0, 777])), 1e-5 / np.array([30, 777]) ** 1.2)


@pytest.mark.parametrize("text", ["k pk\n" + ROWS, "1 2 3\n4 5 6\n7 8 9\n", "ell cl\n1 -1\n2 -1\n"])
def test_another_table_is_refused_by_name(write, text):
    with pytest.raises(bench.InputError, match=r"cl\.txt"):
        bench.read_spectrum(write("cl.txt", text))
