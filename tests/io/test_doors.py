"""Files that can be read only once, or whose cells are not what they seem."""

import bz2
import gzip
import itertools
import json
import lzma
import os
import tempfile
import threading
from pathlib import Path

import h5py
import numpy as np
import pyarrow.parquet
import pytest
from astropy.table import Table

import bench
from bench.io.decoding import read_text
from bench.io.tables.reader import read_table
from bench.io.write.writers import write_table

FORMATS = {"csv": "ascii.csv", "ecsv": "ascii.ecsv", "fits": "fits", "parquet": "parquet"}


@pytest.fixture
def piped(tmp_path):
    """The path of a pipe that gives some bytes."""

    def pipe(data, name="pipe"):
        os.mkfifo(name)
        threading.Thread(target=Path(name).write_bytes, args=[data], daemon=True).start()
        return name

    return pipe


def as_bytes(table, extension):
    table.write(f"t.{extension}", format=FORMATS[extension], overwrite=True)
    return Path(f"t.{extension}").read_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("extension", FORMATS)
def test_a_table_from_a_pipe_is_whole_and_leaves_no_copy(
    stars, piped, monkeypatch, extension, pack
):
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", "tmp")
    read = bench.read_stars(piped(pack(as_bytes(stars, extension))))
    np.testing.assert_array_equal(read.values[:, 0], stars["e1"])
    assert not list(Path("tmp").glob("bench-input-*"))


@pytest.mark.slow
def test_each_command_reads_a_pipe_once(stars, piped, cli, undrawn):
    data = as_bytes(stars, "fits")
    cli("interpolate", piped(data, "a"), "--at", piped(data, "b"), "-m", "idw", "--out", "o.csv")
    np.testing.assert_allclose(Table.read("o.csv")["e1"], stars["e1"], atol=1e-6)
    bench.write_examples(".")
    for command, name in {"massmap -m ks": "galaxies.fits", "fit": "image.fits"}.items():
        pipe = piped(Path(name).read_bytes(), f"pipe-{name}")
        assert cli(*command.split(), pipe, "--out", "o.fits").status == 0


@pytest.mark.slow
def test_a_ranking_keeps_its_pipe_and_prints_a_command_that_works(stars, piped, cli):
    stars["name"] = "étoile"
    found = bench.rank_stars(piped(as_bytes(stars, "ecsv")), methods=["idw"], folds=2, report=False)
    _, *command = found.command.split()
    assert cli(*command).status == 0
    assert list(Table.read(command[-1])["name"]) == ["étoile"] * 200


def test_what_unpacks_to_more_than_the_limit_is_refused(piped, monkeypatch):
    monkeypatch.setenv("BENCH_MAX_FILE_BYTES", "1000")
    Path("t.gz").write_bytes(gzip.compress(b"1,2\n" * 1000))
    for source in ("t.gz", piped(b"1,2\n" * 1000)):
        with pytest.raises(bench.InputError, match="BENCH_MAX_FILE_BYTES"):
            read_table(source)


IDENTIFIERS = {
    "exponents": ["1E5", "2E3", "7e1"],
    "padding among points": ["1E5", "2.5E3", "0012"],
    "padding": ["1E5", "2E3", "0012"],
    "long, with a gap": ["9007199254740993", "nan", "9007199254740995"],
    "hashes": ["#1", "#22", "3"],
    "line breaks": ["a\nb", 'a "b"\n#c', "d"],
    "quotes": ['a "b"', "it's", '5" wide'],
}


@pytest.mark.parametrize(
    ("name", "extension"),
    # Between spaces, a hash opens a remark.
    sorted(set(itertools.product(IDENTIFIERS, ["csv", "tsv", "txt"])) - {("hashes", "txt")}),
)
def test_identifiers_survive_our_own_text_files(name, extension):
    names = IDENTIFIERS[name]
    write_table(Path(f"t.{extension}"), Table({"x": [1.5, 2, 3], "y": [4, 5, 6], "id": names}))
    assert read_table(f"t.{extension}").text("id").tolist() == names


@pytest.mark.parametrize("separator", ",;\t")
def test_a_row_that_opens_with_a_hash_is_read_or_counted(write, separator):
    text = "id,x,y\n#3,1.5,2\n4,2.5,3\n#star5,3.5,4\n# a remark\n".replace(",", separator)
    with pytest.warns(bench.DataWarning, match="dropped 1 rows that start with #"):
        assert read_table(write("t.csv", text)).scalars("x").tolist() == [1.5, 2.5]


@pytest.mark.parametrize("name", ["at.fits", "at.fits.gz", "at.fits.bz2"])
@pytest.mark.parametrize("first", [2**63 + 7, 2**62 + 7])
def test_long_identifiers_survive_compression(stars, name, first):
    ids = np.arange(3, dtype=np.uint64) + np.uint64(first)
    stars.write("s.fits")
    Table({"x": [9, 99, 999], "y": [9, 99, 999], "id": ids}).write(name, format="fits")
    assert bench.interpolate("s.fits", name, method="idw")["id"].tolist() == ids.tolist()


def test_hdf5_as_netcdf_and_matlab_write_it(stars):
    with h5py.File("t.mat", "w", userblock_size=512) as file:
        file["x"], file["y"], file["bands"] = stars["x"], stars["y"], [1, 2, 3]
        file["T"] = np.where(np.arange(200) < 3, -1, np.rint(1e4 * (stars["T"] - 0.5))).astype("i2")
        file["T"].attrs.update(scale_factor=1e-4, add_offset=0.5, _FillValue=-1)
    with pytest.warns(bench.DataWarning, match="dropped 3 of 200"):
        read = bench.read_stars("t.mat")
    np.testing.assert_allclose(read.values[:, 0], stars["T"][3:], atol=1e-4)


@pytest.mark.parametrize("partitions", [None, ["chip"]])
def test_a_folder_of_parquet_parts_is_one_table(stars, write, partitions):
    stars["chip"] = np.arange(200) % 2
    for part in (stars[:120], stars[120:]):
        pyarrow.parquet.write_to_dataset(pyarrow.table(dict(part.columns)), "t", partitions)
    write("t/_SUCCESS", "")
    table = read_table("t")
    assert sorted(table.scalars("x * chip")) == sorted(stars["x"] * stars["chip"])
    with pytest.raises(bench.InputError, match="holds no Parquet"):
        read_table(write("empty/notes.txt", "").parent)


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("data", [{"x": [1, 2], "y": [3, 4]}, [{"x": 1, "y": 2}] * 9, [[1, 2]] * 9])
def test_json_is_named(write, data, indent):
    with pytest.raises(bench.InputError, match="is JSON"):
        read_table(write("t.json", json.dumps(data, indent=indent)))


@pytest.mark.parametrize("where", ["flux > 0 and x < 9", "0 < x < flux", "x in (1, flux)"])
def test_a_condition_on_vectors_and_numbers_is_refused(stars, where):
    stars["flux"] = np.ones((200, 3))
    stars.write("s.fits")
    with pytest.raises(bench.InputError, match=r"pick one, as in g\[0\]"):
        bench.read_stars("s.fits", where=where)


@pytest.mark.parametrize("projection", ["CAR", "CEA", "MER"])
@pytest.mark.parametrize(("pixel", "lon", "step"), [(1, 180, -1), (361, 10, -1), (-20, 0, 1)])
def test_a_map_all_round_the_sky_has_every_pixel(projection, pixel, lon, step):
    cards = {"NAXIS1": 361, "NAXIS2": 11, "CRPIX1": pixel, "CRPIX2": 6, "CDELT1": step, "CDELT2": 1}
    cards |= {"CTYPE1": f"GLON-{projection}", "CTYPE2": f"GLAT-{projection}"}
    cards |= {"CRVAL1": lon, "CRVAL2": 0} | ({"PV2_1": 1} if projection == "CEA" else {})
    found_lon, found_lat = bench.read_sky_map(cards).centres()
    expected = lon + step * (np.arange(1, 362) - pixel)
    np.testing.assert_allclose(np.exp(1j * np.radians(found_lon - expected)), 1, atol=1e-9)
    np.testing.assert_allclose(found_lat[:, 0], np.arange(-5, 6), atol=0.02)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be", "utf-32", "utf-8"])
@pytest.mark.parametrize("cell", ["é{}", "{}Å", "{}°", "–{}"])
@pytest.mark.parametrize("rows", [2, 3, 200])
def test_a_table_is_read_however_dense_its_accents(encoding, cell, rows):
    text = "x,name\n" + "".join(f"{n}.5,{cell.format(n)}\n" for n in range(rows))
    Path("t.csv").write_bytes(text.encode(encoding))
    assert read_text(Path("t.csv")) == text
