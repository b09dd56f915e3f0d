"""A table gives the same numbers however it was saved, or a message that names the cause."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.io.columns.sky_columns import find_sky_columns
from bench.io.tables.reader import read_table
from bench.io.write import writers

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
CSV = "x,y,e1\n1.5,20,-0.025\n2.5,30,0.05\n3.5,40,0.125\n"
NUMBERS = [[1.5, 2.5, 3.5], [20, 30, 40], [-0.025, 0.05, 0.125]]
HEADER, *ROWS = CSV.splitlines(keepends=True)
BODY = "".join(ROWS)
TEXTS = {
    "plain": CSV,
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace(",", "   "),
    "pipes": CSV.replace(",", " | "),
    "padding and case": CSV.replace(",", " , ").upper(),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CSV.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"x","y","e1"\n"1,5",20,"-0,025"\n"2,5",30,"0,05"\n"3,5",40,"0,125"',
    "excel's hint": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Stars of night 3, 2024\n\n" + CSV,
    "padded title": "Stars,,\n,,\n" + CSV,
    "title with spaces": "Exposure 12 stars\n" + CSV.replace(",", " "),
    "comments": "# made, by, me\n" + HEADER + "# a, b, c\n" + BODY + "# end",
    "commented header": "# my own stars\n# " + CSV.replace(",", " "),
    "blank rows": HEADER + "\n" + ROWS[0] + ",,\n\n" + "".join(ROWS[1:]) + ",,\n",
    "trailing commas": CSV.replace("\n", ",\n"),
    "trailing commas in rows": HEADER + BODY.replace("\n", ",\n"),
    "repeated header": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "units row": HEADER + "pix,pix,\n---,---,---\n" + BODY,
    "units in names": "x [pix],y (pix),e1\n" + BODY,
    "footer": CSV + "3 rows selected\n",
    "totals": CSV + "Total,90,0.15\n",
    "fortran": CSV.replace("-0.025", "-2.5D-02").replace("0.05", "+5.0d-2"),
    "unicode minus": CSV.replace("-", "−"),
    "index": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "names": "id," + HEADER + "".join(f'"star, no. {n}",{row}' for n, row in enumerate(ROWS)),
    "long comments": "# a, b\n" * 1000 + CSV,
    "remarks": HEADER + BODY.replace("\n", " # seen 2 times, or 3\n"),
    "remarks and spaces": (HEADER + BODY.replace("\n", " #2 of 3\n")).replace(",", " "),
    "repeated e1 first": "e1,x,y\n-0.025,1.5,20\ne1,x,y\n0.05,2.5,30\n0.125,3.5,40",
    "sextractor": "#  1 X  Position  [pixel]\n#  2 Y\n#  3 APER Flux\n#  5 E1\n"
    + "1.5 20 7 7 -0.025\n2.5 30 7 7 0.05\n3.5 40 7 7 0.125\n",
}


def numbers(path):
    table = read_table(path)
    return [table.scalars(table.find(None, [name], "--flag")).tolist() for name in ("x", "y", "e1")]


def saved(text, encoding="utf-8"):
    Path("t.txt").write_bytes(text.encode(encoding))
    return "t.txt"


@pytest.mark.parametrize("variant", TEXTS)
def test_text_as_people_save_it(variant):
    assert numbers(saved(TEXTS[variant])) == NUMBERS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_encodings(encoding):
    assert numbers(saved("# étoiles à 5°\n" + CSV, encoding)) == NUMBERS


@pytest.mark.parametrize("blank", ["", "NaN", "NA", "#N/A", "--", "INDEF", "-1e30", "-999", "inf"])
@pytest.mark.parametrize("cell", [(0, 0), (0, 2), (2, 1)])
@pytest.mark.parametrize("header", [HEADER, "# " + HEADER])
def test_a_blank_cell_is_missing_and_shifts_nothing(blank, cell, header):
    rows, expected = [row.strip().split(",") for row in ROWS], np.array(NUMBERS)
    rows[cell[0]][cell[1]], expected[cell[::-1]] = blank, np.nan
    np.testing.assert_array_equal(numbers(saved(header + "\n".join(map(",".join, rows)))), expected)


@pytest.mark.parametrize("delimiter", [" ", ", ", " | "])
def test_a_spreadsheets_error_after_a_space_is_no_remark(delimiter):
    text = CSV.replace("30", "#N/A").replace(",", delimiter)
    np.testing.assert_array_equal(numbers(saved(text)), [NUMBERS[0], [20, np.nan, 40], NUMBERS[2]])


@pytest.mark.parametrize("pattern", ["star #{}", "12_{}", "1_{}.5", "00{}", "9" * 20 + "{}"])
@pytest.mark.parametrize("place", range(4))
def test_an_identifier_survives_in_any_column(pattern, place):
    names = [pattern.format(number) for number in range(3)]
    rows = [line.split(",") for line in CSV.splitlines()]
    for row, name in zip(rows, ["id", *names], strict=True):
        row.insert(place, name)
    path = saved("\n".join(map(",".join, rows)))
    assert read_table(path).text("id").tolist() == names
    assert numbers(path) == NUMBERS


def test_a_hash_cuts_off_no_cells_that_the_row_needs():
    table = read_table(saved("x,id,y\n1,field #b,2\n3,other,4\n"))
    assert (table.text("id")[0], table.scalars("y")[0]) == ("field #b", 2)


@pytest.mark.parametrize("name", ["t.csv", "t.ecsv", "t.parquet"])
def test_brackets_that_select_nothing_are_named(name):
    Table({"x": [1.5, 2.5], "y": [3, 4]}).write(name)
    with pytest.raises(bench.InputError, match=r"leave out \[x>2\]; `where`"):
        read_table(f"{name}[x>2]")


@pytest.mark.parametrize("name", ["t.csv", "t.txt", "t.ecsv", "t.fits"])
def test_masked_text_is_written(name):
    bands = MaskedColumn(["r", "i"], mask=[False, True])
    writers.write_table(Path(name), Table({"x": [1.5, 2.5], "y": [3, 4], "band": bands}))
    assert read_table(name).text("band")[0] == "r"


@given(
    st.lists(st.tuples(*[st.floats(-900, 1e20)] * 3), min_size=1, max_size=9),
    st.sampled_from(",;\t |"),
)
def test_any_numbers_survive_any_delimiter(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.mktemp("table") / "t"
    path.write_text("\n".join(delimiter.join(map(str, row)) for row in [("x", "y", "e1"), *rows]))
    assert numbers(path) == np.transpose(rows).tolist()


@pytest.mark.parametrize(
    "format", ["fits", "ascii.ecsv", "votable", "parquet", "hdf5", "ascii.ipac"]
)
def test_formats_are_told_by_content_and_masks_are_kept(format):
    table = Table(
        {"x": NUMBERS[0], "y": MaskedColumn([20, 30, 40], mask=[0, 1, 0]), "e1": NUMBERS[2]}
    )
    table.write(
        "t.dat",
        format=format,
        **({"path": "a/b", "serialize_meta": True} if format == "hdf5" else {}),
    )
    expected = [NUMBERS[0], [20, np.nan, 40], NUMBERS[2]]
    np.testing.assert_array_equal(numbers("t.dat"), expected)
    if format not in ("parquet", "hdf5"):
        Path("t.gz").write_bytes(gzip.compress(Path("t.dat").read_bytes()))
        np.testing.assert_array_equal(numbers("t.gz"), expected)


def test_fits_scaling_vectors_and_choice_of_hdu():
    columns = [fits.Column("u", "I", bzero=32768, array=np.array([1, 60000], "u2"))]
    columns += [fits.Column("v", "6E", dim="(3,1,2)", array=np.arange(12).reshape(2, 2, 1, 3))]
    ascii_table = fits.TableHDU.from_columns([fits.Column("u", "F8.2", array=[2.5])], name="TEXT")
    fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU.from_columns(columns), ascii_table]).writeto(
        "t.fits"
    )
    assert read_table("t.fits[1]").scalars("u").tolist() == [1, 60000]
    assert read_table("t.fits[1]").numbers("v", slice(1, 2)).tolist() == [[[6, 7, 8], [9, 10, 11]]]
    assert read_table("t.fits[text]").scalars("u").tolist() == [2.5]
    with pytest.raises(bench.InputError, match=r"t\.fits\[1\].*t\.fits\[2\]"):
        read_table("t.fits")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ra,dec\n01:30:00,-00:30:00", (22.5, -0.5)),
        ("RAJ2000;DEJ2000\n01 30 00,0;+10 15 00", (22.5, 10.25)),
        ("ra dec\n1h30m0s -0d30m0s", (22.5, -0.5)),
        ("ra,dec\n22°30′00″,10°15′", (22.5, 10.25)),
        ("GLON,GLAT\n22:30:00,10:15:00", (22.5, 10.25)),
        ("ra [hours],dec [deg]\n1.5,10", (22.5, 10)),
        (f"ALPHA_J2000,DELTA_J2000\nradians,radians\n{np.pi},{-np.pi / 4}", (180, -45)),
    ],
)
def test_sky_positions(text, expected):
    table = read_table(saved(text))
    lon, lat = find_sky_columns(table, None, None, ("--ra", "--dec")).read(table)
    assert (lon[0], lat[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (CSV + "1,2,3,4\n", "line 5: 4 cells"),
        (CSV.replace(",", " ") + "1 2\n", "line 5: 2 cells"),
        (HEADER + ROWS[0] + "some words here\n" + ROWS[1], "line 3"),
        (CSV.replace("30", "3O"), "'3O' in data row 2"),
        (CSV.replace("20", "2O"), "'2O' in data row 1"),
        (CSV.replace("20", '"1,234"'), "thousands"),
        ('x,y,e1\n1.5,"1,234",1\n,20,2\n', "thousands"),
        (CSV.replace("30", "3_0"), "'3_0' in data row 2"),
        ("x;y;e1\n1.234,5;2;3\n", "decimal mark"),
        ("x,X,y,e1\n1,5,2,3\n2,9,3,4\n", "differ"),
        (BODY, "col1"),
    ],
)
def test_an_unclear_table_is_refused(text, words):
    with pytest.raises(bench.InputError, match=f"t.txt.*{words}"):
        numbers(saved(text))


def test_broken_files_and_missing_packages_are_named(stars, monkeypatch):
    stars.write("t.parquet")
    stars.write("t.fits")
    Path("cut.fits").write_bytes(Path("t.fits").read_bytes()[:7000])
    Path("t.xlsx").write_bytes(b"PK\x03\x04")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    causes = {"t.parquet": "pip install pyarrow", "cut.fits": "cut short", "t.xlsx": "CSV"}
    for name, words in (causes | {"absent.csv": "No such file", "t.fits[7]": "no HDU 7"}).items():
        with pytest.raises(bench.InputError, match=words):
            read_table(name)


@pytest.mark.parametrize("accident", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_write_leaves_the_earlier_file_whole(accident):
    Path("out.csv").write_text("earlier")
    with (
        pytest.raises((KeyboardInterrupt, bench.InputError)),
        writers.replacing(Path("out.csv")) as scratch,
    ):
        scratch.write_text("half")
        raise accident
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out.csv", "earlier")]


@pytest.mark.parametrize(("unit", "degrees"), [('"', 1 / 3600), ("'", 1 / 60), ('"deg"', 1)])
def test_a_quote_is_a_unit_unless_it_encloses_one(unit, degrees):
    fits.BinTableHDU.from_columns([fits.Column("a", "D", unit, array=[2.0])]).writeto("t.fits")
    assert read_table("t.fits").degrees("a") == pytest.approx(2 * degrees)
