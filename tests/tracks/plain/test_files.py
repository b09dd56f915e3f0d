"""Any problem or truth survives its files, and its fingerprint follows all that it holds."""

from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import bench
from bench.challenge import records
from bench.tracks.plain import PlainTrack
from bench.tracks.protocol import Field

TRACK = PlainTrack("t", "", "")
TYPES = st.sampled_from(
    ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", ">f8", "c8", "c16", "U3"]
)
SHAPES = arrays.array_shapes(min_dims=0, min_side=0, max_side=3)
LEAVES = arrays.arrays(TYPES, SHAPES) | st.none() | st.integers() | st.floats() | st.text()
TREES = st.recursive(LEAVES, lambda some: st.dictionaries(st.text(), some) | st.tuples(some, some))


def through_fits(value):
    hdus = fits.HDUList([fits.PrimaryHDU(), *TRACK.files.problem_hdus(value)])
    hdus.writeto("problem.fits", overwrite=True)
    return TRACK.files.read_problem(Path("problem.fits"))


def through_npz(value):
    records.write(Path("field.npz"), value)
    return records.read(Path("field.npz"))


@pytest.mark.parametrize("stored", [through_fits, through_npz])
@given(tree=TREES)
def test_a_tree_comes_back_as_it_was(stored, tree):
    np.testing.assert_equal(stored(tree), tree)


@dataclass(frozen=True)
class Angles:
    degrees: np.ndarray

    def __post_init__(self):
        object.__setattr__(self, "degrees", 2 * self.degrees)
        object.__setattr__(self, "count", len(self.degrees))


class Outer:
    @dataclass
    class Inner:
        bands: list


@pytest.mark.parametrize("stored", [through_fits, through_npz])
def test_a_nested_class_comes_back_and_a_lost_one_is_named(stored):
    assert stored(Outer.Inner(["g", ("r", "i")])) == Outer.Inner(["g", ("r", "i")])
    with pytest.raises(bench.InputError, match=r"need the class .*Lost"):
        stored(make_dataclass("Lost", [])())


class Pair(NamedTuple):
    angles: Angles
    rows: np.ndarray


@pytest.mark.parametrize("stored", [through_fits, through_npz])
def test_classes_come_back_without_being_made_again(stored):
    rows = np.array([(1, "é", [2.0, 3.0])], [("id", "i8"), ("name", "U2"), ("flux", "f4", 2)])
    pair = stored(Pair(Angles(np.ones(3)), rows))
    assert (type(pair), type(pair.angles), pair.angles.count) == (Pair, Angles, 3)
    np.testing.assert_array_equal(pair.angles.degrees, 2)
    np.testing.assert_array_equal(pair.rows, rows, strict=True)


@pytest.mark.parametrize("value", [np.ma.ones(2), np.ones(2) * units.m, np.array([{}]), {1: 2}])
def test_what_would_come_back_changed_is_refused(value):
    with pytest.raises(bench.InputError, match=r"problem\.part"):
        through_fits({"part": value})


def test_the_fingerprint_follows_arrays_numbers_and_words():
    base = {"a": np.arange(3.0), "b": np.ones(3) + 1j, "n": 3, "band": "g", "ids": np.array(["x"])}
    changes = [{}, {"a": np.arange(1, 4.0)}, {"b": np.ones(3) + 2j}, {"n": 4}, {"band": "r"}]
    changes += [{"ids": np.array(["y"])}, {"a": base["b"].real, "b": base["a"] + 1j}]
    fields = [Field(base | change, {}) for change in changes]
    fields += [Field({}, Angles(np.full(2, size))) for size in (1.0, 2.0)]
    assert np.diff(sorted(map(TRACK.fingerprint, fields))).min() > 1e-4
