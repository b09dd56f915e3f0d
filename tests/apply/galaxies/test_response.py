"""However the components are written, the catalogue's own calibration gives back the shear."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.table import Table

import bench
from bench.apply.galaxies.read.calibration import response_of
from bench.apply.galaxies.read.columns import find_columns
from bench.io.tables.reader import read_table

G1, G2 = np.random.default_rng(0).normal(0, 0.1, (2, 50))
ONES = np.ones(50)
# Distortions of RMS 0.5 respond by 1.5.
E1 = 1.5 * (0.9 * 0.6 * G1 + 0.01)
E2 = 1.5 * (0.9 * 0.8 * G2 - 0.02)
COMMON = {"ra": 10 + G1, "dec": G2, "e_rms": 0.5 * ONES, "R11": 0.6 * ONES, "R22": 0.8 * ONES}
COMMON |= {"m": -0.1 * ONES, "c1": 0.01 * ONES, "c2": -0.02 * ONES}


def shear_of(shapes, g1, g2, common=COMMON):
    Table(common | shapes).write("g.fits")
    return shear_in("g.fits", g1, g2)


def shear_in(path, g1, g2):
    table = read_table(path)
    columns = find_columns(table, ra=None, dec=None, g1=g1, g2=g2, weight=None, unit_deg=None)
    response = response_of(table, columns, ONES)
    shapes = table.scalars(columns.g1) + 1j * table.scalars(columns.g2)
    return response.applied_to(bench.Galaxies(ONES, ONES, None, shapes, ONES)).ellipticity


@pytest.mark.parametrize(
    ("g1", "g2", "expected"),
    [
        ("e1", "e2", G1 + 1j * G2),
        ("-(-e1)", "0 - e2", G1 - 1j * G2),
        ("-1 * e1", "e2 / -1", -G1 - 1j * G2),
        ("-0.0 + e1", "(-E2)", G1 - 1j * G2),
        ("e1 - 1.5 * c1", "-1 * (e2 - 1.5 * c2)", G1 - 1j * G2),
        ("1.5 * c2 - e2", "e1", -G2 + 1j * G1),
        ("e2", "-e1", G2 - 1j * G1),
        ("e1 / R11 / (1 + m) / 2 / (1 - e_rms**2)", "e2", E1 / 0.81 + 1j * E2),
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


@pytest.mark.parametrize("name", ["e{}_psfcorr", "model_e{}", "ell{}", "g{}_y1"])
def test_a_swap_is_seen_under_any_name(name):
    first, second = name.format(1), name.format(2)
    common = {key: COMMON[key] for key in COMMON if key != "e_rms"}
    shear = shear_of({first: E1 / 1.5, second: E2 / 1.5}, second, f"-{first}", common)
    np.testing.assert_allclose(shear, G2 - 1j * G1, atol=1e-12)


@pytest.mark.parametrize("form", ["e{0} - corr_e{0}", "-corr_e{0} + e{0}"])
def test_a_correction_is_not_taken_for_the_shape(form):
    corrections = {"corr_e1": G2 / 10, "corr_e2": G1 / 10}
    shapes = {"e1": E1 + G2 / 10, "e2": E2 + G1 / 10}
    shear = shear_of(corrections | shapes, form.format(1), form.format(2))
    np.testing.assert_allclose(shear, G1 + 1j * G2, atol=1e-12)


def test_a_column_with_a_twin_may_be_negated():
    shear = shear_of({"E1": E1, "E2": E2, "e_1": E1, "e_2": E2}, "E1", "-E2")
    np.testing.assert_allclose(shear, G1 - 1j * G2, atol=1e-12)


def test_each_band_has_its_own_intrinsic_scatter():
    common = {key: COMMON[key] for key in COMMON if key != "e_rms"}
    shapes = {"r_rms_e": 0.3 * ONES, "i_rms_e": 0.5 * ONES, "i_e1": E1, "i_e2": E2}
    np.testing.assert_allclose(shear_of(shapes, None, None, common), G1 + 1j * G2, atol=1e-12)


def test_lists_in_parquet_are_shapes_too():
    pq.write_table(pa.table(COMMON | {"e": list(np.column_stack([E1, E2]))}), "g.parquet")
    np.testing.assert_allclose(shear_in("g.parquet", None, None), G1 + 1j * G2, atol=1e-12)
    np.testing.assert_allclose(shear_in("g.parquet", "e[1]", "-e[0]"), G2 - 1j * G1, atol=1e-12)


def test_a_calibration_that_scaled_shapes_leave_out_is_named():
    with pytest.raises(bench.InputError, match="but not by e_rms"):
        shear_of({"e1": E1, "e2": E2}, "e1 / R11 / (1 + m)", "e2 / R22 / (1 + m)")


def test_an_intrinsic_scatter_that_may_be_another_shapes_is_named():
    with pytest.raises(bench.InputError, match="e_rms suggests distortions"):
        shear_of({"hsm_e1": E1, "hsm_e2": E2}, None, None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", ["e", "g"])
@pytest.mark.parametrize("name", ["photoz_rmse", "RMSE", "fitRmse"])
def test_the_error_of_a_fit_is_no_intrinsic_scatter(shape, name):
    common = {"ra": 10 + G1, "dec": G2, name: 0.05 * ONES}
    shear = shear_of({f"{shape}1": G1, f"{shape}2": G2}, None, None, common)
    np.testing.assert_allclose(shear, G1 + 1j * G2)
