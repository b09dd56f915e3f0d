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


@pytest.mark.parametrize("text", ["007", "1.10", "1e3", "12_3", "+5", "nan", "7"])
def test_text_that_looks_like_a_number_arrives_as_it_was_written(text):
    label = f"net:title={text},files={text},box=[02,{text}],scales=1e0,bare=[1e0]"
    rewritten = labels.join_label(*labels.split_label(f"net:title={text}"))
    assert rewritten == f"net:title={text}"
    values = parameters.checked(Net, labels.split_label(label)[1], "net")
    expected = [text, [Path(text)], (2, text), (1.0,), [1.0]]
    assert repr(list(values.values())) == repr(expected)
    assert type(values["bare"][0]) is float


def test_a_sweep_over_text_has_labels_without_quotes():
    titles = ["1", "007", "none", "64,32"]
    specs = method_specs([{"name": Net, "title": titles}], discover(), "")
    assert [spec.label for spec in specs] == [f"Net:title={title}" for title in titles]
    assert [spec.parameters["title"] for spec in specs] == titles


def test_a_list_and_a_union_keep_text_as_it_was_written():
    assert labels.join_label(*labels.split_label("net:files=[01,1e3]")) == "net:files=[01,1e3]"
    _, values = labels.split_label("net:a=1.10,b=nan,c=1e3")
    read = [parameters.converted(value, str | int, "it") for value in values.values()]
    assert repr(read) == "['1.10', 'nan', 1000]"


def test_a_sweeps_labels_spell_their_numbers_plainly():
    specs = method_specs([{"name": "idw:smoothing=1e-3", "power": [1, 2]}], discover(), "")
    assert specs[0].label == "idw:smoothing=0.001,power=1"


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
words |= st.sampled_from(["007", "7", "1.10", "nan", "True", "none", "[1]", "'g'", " g", " ", ""])
values = st.recursive(st.integers() | st.booleans() | words, lambda v: st.lists(v).map(tuple))


@given(st.dictionaries(st.sampled_from("abc"), values))
def test_a_label_reads_back(given):
    assert labels.split_label(labels.join_label("net", given)) == ("net", given)
