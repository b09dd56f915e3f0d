"""However the components are written, the catalogue's own calibration gives back the shear."""

import numpy as np
import pytest
from astropy.table import Table

from bench.apply.galaxies.galaxy_columns import find_columns
from bench.apply.galaxies.response import response_of
from bench.io.reader import read_table

G1, G2 = np.random.default_rng(0).normal(0, 0.1, (2, 50))
ONES = np.ones(50)
# Distortions of RMS 0.5 respond by 1.5.
E1 = 1.5 * (0.9 * 0.6 * G1 + 0.01)
E2 = 1.5 * (0.9 * 0.8 * G2 - 0.02)
COMMON = {"ra": 10 + G1, "dec": G2, "e_rms": 0.5 * ONES, "R11": 0.6 * ONES, "R22": 0.8 * ONES}
COMMON |= {"m": -0.1 * ONES, "c1": 0.01 * ONES, "c2": -0.02 * ONES}


def shear_of(shapes, g1, g2):
    Table(COMMON | shapes).write("g.fits")
    table = read_table("g.fits")
    columns = find_columns(table, ra=None, dec=None, g1=g1, g2=g2, weight=None, unit_deg=None)
    response = response_of(table, columns, ONES, are_moments=False)
    return response.shear(table.scalars(columns.g1) + 1j * table.scalars(columns.g2))


@pytest.mark.parametrize(
    ("g1", "g2", "expected"),
    [
        ("e1", "e2", G1 + 1j * G2),
        ("-(-e1)", "0 - e2", G1 - 1j * G2),
        ("-1 * e1", "e2 / -1", -G1 - 1j * G2),
        ("-0.0 + e1", "(-E2)", G1 - 1j * G2),
        ("e2", "-e1", G2 - 1j * G1),
        ("e2 - c2 - c2 / 2", "e1 / 2", E2 + 0.03 + 0.5j * E1),
    ],
)
@pytest.mark.filterwarnings("ignore::bench.DataWarning")
def test_signs_and_swaps_are_followed_and_scaled_shapes_left_alone(g1, g2, expected):
    np.testing.assert_allclose(shear_of({"e1": E1, "e2": E2}, g1, g2), expected, atol=1e-12)


def test_a_hyphen_in_a_name_is_no_minus():
    shear = shear_of({"e-1": E1, "e-2": E2}, "e-1", "e-2")
    np.testing.assert_allclose(shear, G1 + 1j * G2, atol=1e-12)


def test_the_elements_of_a_vector_may_be_swapped():
    shear = shear_of({"chi": np.column_stack([E1, E2])}, "chi[-1]", "-chi[0]")
    np.testing.assert_allclose(shear, G2 - 1j * G1, atol=1e-12)
