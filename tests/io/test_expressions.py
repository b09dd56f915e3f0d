"""`--where`, `--by`, and arithmetic in a column's place."""

import contextlib
import operator
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.io.tables import selection
from bench.io.tables.reader import read_table
from bench.io.tables.table import table_in_memory

COLUMNS = {
    "mag": [20.5, 21.0, np.nan, -999.0],
    "flags": [0, 4, 5, 0],
    "band": ["r", "i", "r", "z"],
    "DATE-OBS": ["2020-01-02", "2021-01-02", "2020-06-01", "2022-01-01"],
    "class": [True, False, True, False],
    "id": [2**62 + 1, 2**62 + 2, 2**62 + 3, 7],
}
IN_MEMORY = table_in_memory("t", list(COLUMNS), [""] * 6, [np.array(c) for c in COLUMNS.values()])


@pytest.fixture(params=["fits", "fits.gz", "csv", "ecsv", "vot", "parquet"])
def table(request):
    name = f"t.{request.param}"
    Table(COLUMNS).write(name, format="votable" if request.param == "vot" else None)
    return read_table(name)


def test_conditions_mean_the_same_in_every_format(table):
    expected = {
        "flags == 0 and mag < 21": [0, 3],
        "FLAGS = 0 && MAG > -900": [0],
        "0 < mag <= 21": [0, 1],
        "flags & 1 == 0": [0, 1, 3],
        "(flags > 0) & (band == 'r') | (mag == -999)": [2, 3],
        'band in ("i", "z") AND NOT flags': [3],
        "band != 'r'": [1, 3],
        "`DATE-OBS` >= '2021'": [1, 3],
        "class": [0, 2],
        "class == 'F'": [1, 3],
        f"id == {2**62 + 2}": [1],
        "id % 2 == 1 and mag == mag": [0, 3],
        "2**3 * flags // 10 > 3": [2],
    }
    found = {text: np.flatnonzero(selection.satisfying(table, text)).tolist() for text in expected}
    assert found == expected


def test_groups_have_the_same_labels_in_every_format(table):
    groups = selection.groups(table, selection.grouping_columns(table, "BAND, flags > 0"))
    assert {group.label: rows.tolist() for group, rows in groups.items()} == {
        "band=i,flags > 0=True": [1],
        "band=r,flags > 0=False": [0],
        "band=r,flags > 0=True": [2],
        "band=z,flags > 0=False": [3],
    }


def test_arithmetic_keeps_a_placeholder_missing_and_a_sign_is_no_punctuation(table):
    halved = table.scalars(table.find("mag / 2", [], "--values"))
    np.testing.assert_array_equal(halved, [10.25, 10.5, np.nan, np.nan])
    assert table.scalars(table.find("-flags", [], "--values")).tolist() == [0, -4, -5, 0]


def test_elements_of_vectors():
    Table({"g": np.arange(6.0).reshape(3, 2), "R": np.arange(12.0).reshape(3, 2, 2)}).write(
        "t.fits"
    )
    table = read_table("t.fits")
    names = selection.split_names("g[0], g[-1] / R[1, 1]")
    np.testing.assert_allclose(
        [table.scalars(n) for n in names], [[0, 2, 4], [1 / 3, 3 / 7, 5 / 11]]
    )
    with pytest.raises(bench.InputError, match=r"no element \[2\] among 2"):
        table.find("g[2]", [], "--g1")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('touch ran')", "cannot call"),
        ("mag.__class__", "only comparisons"),
        ("[mag for mag in flags]", "no comparison"),
        ("lambda: 1", "no comparison"),
        ("(mag := 1)", "no comparison|only comparisons"),
        ("mag < 21; flags", "no comparison"),
        ("mag < 21 # and flags == 0", "no comparison"),
        ("mag > 1 & flags < 2", "join comparisons"),
        ("mag ^ 2 > 1", r"\*\*"),
        ("band == r", "Text needs quotes"),
        ("band * 10**9 == 1", "not a number"),
        ("mag", "no condition"),
        ("-" * 900 + "mag > 0", "nested|no comparison"),
        ("(" * 900 + "mag" + ")" * 900, "no comparison"),
        ("mag > 1 or " * 900 + "flags", "longer than"),
        ("mag > " + "9" * 400, "too large"),
    ],
)
def test_what_is_no_plain_condition_is_refused_and_never_run(text, words, tmp_path):
    with pytest.raises(bench.InputError, match=words):
        selection.satisfying(IN_MEMORY, text)
    assert not list(tmp_path.iterdir())


def test_a_tower_of_powers_is_just_infinite():
    assert selection.satisfying(IN_MEMORY, "9**9**9**9 > flags << 10**9").all()


PIECES = [
    *COLUMNS,
    *"+-*/%&|~<>()[],.!=`'",
    "**",
    "==",
    " and ",
    " not ",
    " in ",
    "0",
    "1.5",
    "'r'",
]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=7), min_size=40, max_size=40))
def test_any_text_gives_a_row_mask_or_a_message(texts):
    for pieces in texts:
        with contextlib.suppress(bench.InputError):
            assert selection.satisfying(IN_MEMORY, " ".join(pieces)).shape == (4,)


@given(st.sampled_from(["+", "-", "*", "/"]), st.floats(0.1, 9), st.integers(1, 50))
def test_arithmetic_and_chunks_equal_numpy(sign, number, chunk_rows):
    a, b = np.random.default_rng(0).normal(size=(2, 97))
    table = replace(table_in_memory("t", ["a", "b"], ["", ""], [a, b]), chunk_rows=chunk_rows)
    apply = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}[sign]
    expected = apply(a, number) > b
    np.testing.assert_array_equal(selection.satisfying(table, f"a {sign} {number} > b"), expected)
    chosen = table.subset(np.flatnonzero(expected))
    pieces = [chunk.scalars("b") for chunk in chosen.chunks()]
    np.testing.assert_array_equal(np.concatenate([[], *pieces]), b[expected])


def test_unsigned_columns_and_named_bits_are_exact():
    big = np.array([1, 2**63 + 5], np.uint64)
    columns = [fits.Column("id", "K", bzero=2**63, array=big)]
    columns.append(fits.Column("flags", "9X", array=np.eye(9, dtype=bool)[[8, 1]]))
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.header["TFLAG9"] = "calib_psf_used"
    hdu.writeto("t.fits")
    table = read_table("t.fits")
    assert table.raw("id").tolist() == big.tolist()
    assert selection.satisfying(table, "calib_psf_used and id == 1").tolist() == [True, False]


def test_brackets_that_tell_two_columns_apart_are_part_of_their_names(write):
    table = read_table(write("t.txt", "#ra(deg) az(raw) az(centre)\n1 2 3\n4 5 6\n"))
    assert table.scalars(table.find("az(centre)", [], "--values")).tolist() == [3, 6]
    assert table.find("ra(deg)", [], "--lon") == "ra"


def test_a_suite_of_nested_brackets_gets_a_message(write, cli):
    done = cli("run", write("s.toml", "a = " + "[" * 100_000))
    assert (done.status, "nested too deeply" in done.err) == (2, True)
