import codecs

import pytest

import bench
from bench.discovery.registry import discover
from bench.suites.loading import load_suite

MANY = [*range(1, 1001)]
DATASET = '\n[[datasets]]\nname = "great10"\n'


@pytest.fixture(scope="module")
def registry():
    return discover()


def test_lists_are_sweeps(write, registry):
    text = (
        '[[methods]]\nname = "idw"\npower = [1, 2]\nneighbours = [5, 9]' + DATASET + "set = [1, 9]"
    )
    suite = load_suite(write("s.toml", text), registry, fields=3)
    assert [m.label for m in suite.methods][1:3] == [
        "idw:power=1,neighbours=9",
        "idw:power=2,neighbours=5",
    ]
    described = [(d.label, d.tags, d.fields) for d in suite.datasets]
    assert described == [("great10:set=1", ("smooth",), 3), ("great10:set=9", ("turbulent",), 3)]


def test_great10_is_1300_fields_and_five_methods(registry):
    suite = load_suite("great10", registry)
    assert (sum(d.fields for d in suite.datasets), len(suite.methods)) == (1300, 5)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_suite_may_be_saved_by_any_editor(tmp_path, registry, encoding):
    text = f'title\xa0= "Café"\nmethods = "idw"{DATASET}'.replace("\n", "\r\n")
    (tmp_path / "s.toml").write_bytes(codecs.encode(text, encoding))
    assert load_suite("s.toml", registry).title == "Café"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('feilds = 3\nmethods = ["idw"]' + DATASET, "Did you mean 'fields'"),
        ('methods = ["krigging"]' + DATASET, "Did you mean 'kriging'"),
        ('methods = ["idw:neighbors=3"]' + DATASET, "Did you mean 'neighbours'"),
        ('methods = ["rbf:kernel=cubik"]' + DATASET, "Did you mean 'cubic'"),
        ('methods = ["idw:power=lots"]' + DATASET, "must be a number"),
        ('methods = ["idw:power=nan"]' + DATASET, "must be a number"),
        ('methods = ["idw:neighbours=2.5"]' + DATASET, "whole number"),
        ('methods = ["idw:power=-1"]' + DATASET, "negative"),
        ('methods = ["idw:power"]' + DATASET, "key=value"),
        ('methods = ["idw"]' + DATASET + "set = 27", "1 to 26"),
        ('methods = ["idw"]' + DATASET + "set = []", "empty"),
        ('methods = ["idw"]' + DATASET + DATASET, "two datasets"),
        ('methods = ["idw"]', "no datasets"),
        ('fields = 0\nmethods = ["idw"]' + DATASET, "positive"),
        ('memory = 4\nmethods = ["idw"]' + DATASET, "4GB"),
        ('format = 2\nmethods = ["idw"]' + DATASET, "upgrade"),
        ("methods = [", "not valid TOML"),
        ('fields = 1000000\nmethods = ["idw"]' + DATASET, "BENCH_MAX_JOBS"),
        (
            f'[[methods]]\nname = "idw"\npower = {MANY}\nneighbours = {MANY}' + DATASET,
            "BENCH_MAX_SWEEP",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_suite_is_refused_with_the_cause(write, registry, text, words):
    with pytest.raises(bench.InputError, match=words):
        load_suite(write("s.toml", text), registry)


def test_a_datasets_label_spells_text_as_it_was_written(write, stars, registry):
    stars.write("007", format="fits")
    name = "stars:path=007,folds=03"
    suite = load_suite(write("s.toml", f'methods = ["idw"]\ndatasets = ["{name}"]'), registry)
    assert suite.datasets[0].label == "stars:path=007,folds=3"


def test_a_datasets_name_may_say_how_many_fields_it_has(write, registry):
    text = 'methods = ["idw"]\ndatasets = ["great10:set=9,fields=2"]'
    (dataset,) = load_suite(write("s.toml", text), registry).datasets
    assert (dataset.label, dataset.fields) == ("great10:set=9", 2)


def test_fields_replaces_the_suites_number_as_far_as_a_dataset_has_them(write, registry, stars):
    stars.write("s.csv")
    text = 'methods = "idw"\ndatasets = ["great10", "gaps:fields=2", "stars:path=s.csv"]'
    with pytest.warns(bench.DataWarning, match="has only 10 of the 500 fields"):
        suite = load_suite(write("s.toml", text), registry, fields=500)
    assert [dataset.fields for dataset in suite.datasets] == [500, 500, 10]


def test_every_bundled_suite_of_simulations_loads(registry):
    """The others download their data."""
    names = {described["name"] for described in bench.list_plugins()["suites"]}
    for name in names - {"des", "des-flux", "ktng"}:
        assert load_suite(name, registry).datasets
