from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.discovery import labels, parameters
from bench.discovery.registry import discover
from bench.suites.method_tables import method_specs


@dataclass
class Net:
    layers: list[int] | None = None
    scales: tuple[float, ...] = ()
    box: tuple[int, str] = (1, "a")
    files: Sequence[Path] = ()
    title: str = ""
    bare: object = None
    fit = predict = None


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("layers=[64, 32]", [64, 32]),
        ("layers=[]", []),
        ("layers=64", [64]),
        ("layers=none", None),
        ("scales=(1,2.5)", (1.0, 2.5)),
        ("box=[2,'x,y']", (2, "x,y")),
        ("files=[a.npy]", [Path("a.npy")]),
        ("title=[1,2]", "[1,2]"),
        ("title=(a > 1) and (b < 2)", "(a > 1) and (b < 2)"),
        ("title='r' == band", "'r' == band"),
        ("bare=[1,[true,x]]", [1, [True, "x"]]),
    ],
)
def test_a_list_arrives_as_its_annotation_says(setting, expected):
    _, values = labels.split_label(f"net:{setting}")
    (value,) = parameters.checked(Net, values, "net").values()
    assert repr(value) == repr(expected)


@pytest.mark.parametrize("setting", ["layers=[1.5]", "box=[1]", "layers=1,2", "layers=[1,2"])
def test_a_wrong_list_is_refused(setting):
    with pytest.raises(bench.InputError, match="net"):
        parameters.checked(Net, labels.split_label(f"net:{setting}")[1], "net")


@pytest.mark.parametrize(("layers", "count"), [([8, 4], 1), ([[8, 4], [2]], 2)])
def test_in_a_suite_a_list_of_lists_sweeps_a_list(layers, count):
    specs = method_specs([{"name": Net, "layers": layers}], discover(), "")
    assert (len(specs), specs[0].label) == (count, "Net:layers=[8,4]")
    assert specs[0].parameters == {"layers": [8, 4]}


@pytest.mark.parametrize(
    ("value", "annotation", "expected"),
    [
        (np.float64(2.5), float, 2.5),
        (np.float32(2), int, 2),
        (np.int64(2), float | None, 2.0),
        (np.True_, bool, True),
        ([np.int32(1)], list[int], [1]),
    ],
)
def test_a_number_of_numpys_counts_as_a_plain_one(value, annotation, expected):
    assert repr(parameters.converted(value, annotation, "it")) == repr(expected)


words = st.from_regex(r"[g-h]+(, ?[g-h=]+)*", fullmatch=True)
values = st.recursive(st.integers() | st.booleans() | words, lambda v: st.lists(v).map(tuple))


@given(st.dictionaries(st.sampled_from("abc"), values))
def test_a_label_reads_back(given):
    assert labels.split_label(labels.join_label("net", given)) == ("net", given)
