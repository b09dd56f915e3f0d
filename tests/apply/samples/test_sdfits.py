"""Which rows of SDFITS files are averaged, and which are kept apart."""

import numpy as np
import pytest
from astropy.table import vstack
from astropy.wcs import WCS
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bench

from .sdfits_scans import KERNEL, saved, scan, spectrum_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::bench.DataWarning", "ignore::astropy.wcs.FITSFixedWarning"),
    pytest.mark.usefixtures("undrawn"),
]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("other", "value", "words"),
    [
        ({"RADESYS": "FK4", "EQUINOX": 1950.0}, 1, ""),
        ({"CTYPE2": "AZ", "CTYPE3": "EL", "RADESYS": "", "EQUINOX": 0.0}, 1, "dropped 25 of 50"),
        ({"CRVAL4": -7}, 1, "cross hands"),
        ({"CRVAL4": -6}, 5, ""),
        ({"CAL": "T"}, 1, "--by CAL"),
        ({"FLAG": 1}, 1, "dropped 25 of 50"),
        ({"TSYS": 200.0}, 1.09 / 1.01, ""),
        ({"CTYPE1": "FREQ-LSR"}, 5, ""),
        ({"IFNUM": 1, "CRVAL1": 1.665e9, "RESTFREQ": 1.665e9}, None, "--by IFNUM"),
        ({"CRVAL1": 1.421e9}, None, "--by 'CRVAL1 >"),
        ({"TUNIT1": "Jy"}, None, "--by TUNIT1"),
        ({"VELDEF": "OPTI-BAR"}, None, "--specsys"),
    ],
)
def test_no_row_speaks_for_the_others(grid, order, other, value, words):
    usual = {"CRVAL4": -5, "CAL": "F", "FLAG": 0, "IFNUM": 0, "TUNIT1": "Ta"}
    spectrum, _, said = grid(saved(*[scan(1, **usual), scan(9, **usual | other)][::order]))
    assert spectrum is None if value is None else np.allclose(spectrum, value)
    assert words in said if words else said == ""


def test_groups_and_radiometer_weights(grid):
    grid(saved(scan(1, IFNUM=0), scan(9, IFNUM=1, CRVAL1=1.665e9)), "--by", "IFNUM")
    assert [spectrum_of(f"c_IFNUM={n}.fits")[0][0] for n in (0, 1)] == pytest.approx([1, 9])
    spectrum, _, said = grid(saved(scan(1), scan(11, TSYS=200.0)), "--weight", "radiometer")
    assert (spectrum[0], said) == (pytest.approx(1.11 / 1.01), "")


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 999))
def test_neither_order_nor_company_changes_a_cube(seed):
    rng = np.random.default_rng(seed)
    table = vstack([scan(IFNUM=n % 2, VFRAME=rng.normal(0, 3e3)) for n in range(6)])
    table["DATA"] = rng.normal(size=(150, 16))
    table["CRVAL2"] += rng.normal(0, 0.1, 150)
    alone = bench.grid_files(saved(table), KERNEL, where="IFNUM == 1")
    mixed = table[rng.permutation(150)][list(rng.permutation(table.colnames))]
    names = [saved(mixed[70:], name="b.fits"), saved(mixed[:70], name="a.fits")]
    together = bench.grid_files(names, KERNEL, by="IFNUM")["IFNUM=1"]
    np.testing.assert_allclose(together.values, alone.values, atol=1e-8)
    assert WCS(together.header).wcs.compare(WCS(alone.header).wcs, tolerance=1e-10)


def test_keywords_set_files_apart_as_columns_do(grid):
    files = [
        saved(scan(level), name=f"{code}.fits"[1:], CTYPE4="STOKES", CRVAL4=code, IFNUM=-code)
        for level, code in ((10.0, -5), (0.0, -7))
    ]
    spectrum, _, said = grid(*files)
    assert (spectrum[0], "cross hands" in said) == (pytest.approx(10), True)
    spectrum, _, _ = grid(*files, "--where", "IFNUM == 7")
    assert spectrum[0] == 0


@pytest.mark.parametrize("flags", [[], ["--by", "IFNUM"]])
def test_a_condition_that_no_row_meets_is_named(grid, flags):
    _, _, said = grid(saved(scan(IFNUM=0)), "--where", "IFNUM == 3", *flags)
    assert "s.fits: no row has IFNUM == 3" in said
