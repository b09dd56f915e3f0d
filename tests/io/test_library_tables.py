"""Tables that other libraries wrote in their own ways."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from bench.io.reader import read_table


def test_parquet_from_pandas():
    pd.DataFrame({"x": [1.5, 2.5], "y": [3, 4]}).to_parquet("t.parquet")
    table = read_table("t.parquet")
    assert [table.scalars(table.match([name])).tolist() for name in "xy"] == [[1.5, 2.5], [3, 4]]


def test_an_hdf5_group_with_a_dataset_for_each_column():
    with h5py.File("t.h5", "w") as file:
        file["stars/x"] = [1.5, 2.5]
        file["stars/y"] = [3.0, 4.0]
    table = read_table("t.h5")
    assert table.scalars(table.match(["y"])).tolist() == [3, 4]


@pytest.mark.parametrize(("frame", "name"), [("icrs", "dec"), ("galactic", "glat")])
def test_a_column_of_sky_coordinates_becomes_two(frame, name):
    Table({"place": SkyCoord([10, 20], [-5, 6], unit="deg", frame=frame)}).write("t.ecsv")
    table = read_table("t.ecsv")
    np.testing.assert_allclose(table.scalars(table.match([name])), [-5, 6])
