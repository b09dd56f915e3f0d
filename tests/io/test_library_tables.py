"""Tables that other libraries wrote in their own ways."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import bench
from bench.io.tables.reader import read_table
from bench.io.write.writers import write_table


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


@pytest.mark.parametrize(
    ("column", "first"),
    [
        (pa.array([2**62 + 1, None]), str(2**62 + 1)),
        (pa.array([True, None]), "True"),
        (pa.array(["r", None]), "r"),
        (pa.array(["r", None]).dictionary_encode(), "r"),
    ],
    ids=["integer", "boolean", "text", "category"],
)
def test_a_null_in_parquet_is_missing_and_alters_no_other_cell(column, first):
    pq.write_table(pa.table({"a": column}), "t.parquet")
    assert read_table("t.parquet").text("a").tolist() == [first, ""]


@pytest.mark.parametrize("as_stored", [np.bytes_, lambda text: np.array(text, h5py.string_dtype())])
def test_an_hdf5_group_keeps_its_text_and_its_units(as_stored):
    with h5py.File("t.h5", "w") as file:
        file["ra"] = file["dec"] = [0.0, np.pi]
        file["ra"].attrs["unit"] = as_stored("rad")
        file["step"] = as_stored(["noshear", "1p"])
        file["history"] = as_stored(["made", "cut", "saved"])
    table = read_table("t.h5")
    assert table.names == ["dec", "ra", "step"]
    assert table.degrees("ra").tolist() == [0, 180]
    assert table.text("step").tolist() == ["noshear", "1p"]


@pytest.mark.parametrize(
    ("other", "name"),
    [({"guide": SkyCoord([1, 2], [7, 8], unit="deg")}, "guide_dec"), ({"dec": [7, 8]}, "dec")],
)
def test_sky_coordinates_overwrite_no_other_position(other, name):
    Table({"star": SkyCoord([10, 20], [-5, 6], unit="deg"), **other}).write("t.ecsv")
    table = read_table("t.ecsv")
    np.testing.assert_allclose([table.scalars("star_dec"), table.scalars(name)], [[-5, 6], [7, 8]])


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, lambda inner: pa.list_(inner, 2)])
@pytest.mark.parametrize("inner", [pa.float32(), pa.int64()])
def test_lists_in_parquet_are_arrays_in_which_nulls_are_missing(kind, inner):
    column = pa.array([[5, 6], [1, None], [3, 4]], kind(inner))
    pq.write_table(pa.table({"a": column}), "t.parquet", row_group_size=2)
    np.testing.assert_equal(read_table("t.parquet").numbers("a"), [[5, 6], [1, np.nan], [3, 4]])


def test_a_null_list_in_parquet_is_a_missing_row():
    columns = {"a": [None, [[1, 2], [3, 4]], None], "ragged": [[1, 2], None, [3]]}
    pq.write_table(pa.table(columns), "t.parquet")
    table = read_table("t.parquet")
    np.testing.assert_equal(table.scalars("a[1, 0]"), [np.nan, 3, np.nan])
    assert np.isnan(np.asarray(table.raw("a"))[0]).all()
    for rows in (slice(3), slice(1, 3)):
        with pytest.raises(bench.InputError, match="different lengths"):
            table.numbers("ragged", rows)


@pytest.mark.parametrize("extension", ["fits", "ecsv", "parquet"])
def test_a_null_flag_that_is_handed_on_stays_null(extension):
    pq.write_table(pa.table({"flag": [None, False, True]}), "t.parquet")
    out = Path(f"out.{extension}")
    write_table(out, Table({"flag": read_table("t.parquet").raw("flag")}))
    assert Table.read(out)["flag"].tolist() == [None, False, True]


def handed_on(cells):
    Table({"x": [0.0, 1, 2], "y": [0.0, 2, 1], "e1": [0.1, 0.2, 0.3]}).write("stars.csv")
    pq.write_table(pa.table({"x": [0.0, 1, 2], "y": [1.0, 1, 1], "ids": cells}), "at.parquet")
    bench.interpolate("stars.csv", at="at.parquet", values="e1", method="idw", out="out.fits")
    return Table.read("out.fits")


@pytest.mark.parametrize("gap", [None, [None, None]])
@pytest.mark.parametrize("row", [0, 1])
def test_lists_of_large_identifiers_with_gaps_are_handed_on_exactly(gap, row):
    cells = [[2**60 + 1, 2], [2**60 + 3, 3]]
    expected = [*cells[:row], [None, None], *cells[row:]]
    assert handed_on([*cells[:row], gap, *cells[row:]])["ids"].tolist() == expected


@pytest.mark.parametrize("first", [None, [0]])
def test_a_ragged_column_is_left_out_with_a_warning(first):
    with pytest.warns(bench.DataWarning, match="ids holds lists of no fixed size"):
        assert "ids" not in handed_on([first, [1, 2], [3]]).colnames
