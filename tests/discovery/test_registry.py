import json

import pytest

import bench
from bench.discovery.plugin import Plugin
from bench.discovery.registry import Registry, discover

METHOD = """
import bench
print("hello from a plugin")

class Method:
    def fit(self, positions, values, errors=None): pass
    def predict(self, positions): pass

@bench.hookimpl
def {hook}():
    return {offer}
"""


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import no_such_module", "ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(1)", "SystemExit"),
        ("x = 1", "hookimpl"),
        (
            METHOD.format(hook="bench_interpolator", offer="{'x': Method}"),
            "Did you mean 'bench_interpolators'",
        ),
        (METHOD.format(hook="bench_interpolators", offer="[Method]"), "not a dict"),
        (METHOD.format(hook="bench_interpolators", offer="{'idw': Method}"), "taken by skybench"),
        (METHOD.format(hook="bench_interpolators", offer="{'x': Method()}"), "not an instance"),
        (METHOD.format(hook="bench_interpolators", offer="{'x': int}"), "lacks fit and predict"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_faulty_plugin_is_named_and_the_others_load(write, source, words):
    good = write("good.py", METHOD.format(hook="bench_interpolators", offer="{'mine': Method}"))
    with pytest.warns(bench.DataWarning, match=f"bad.py.*{words}"):
        registry = discover([write("bad.py", source), good])
    assert "mine" in registry.methods
    assert registry.methods["idw"].plugin.distribution == "skybench"


def test_list_prints_clean_json(write, cli):
    plugin = write("good.py", METHOD.format(hook="bench_interpolators", offer="{'mine': Method}"))
    methods = {
        m["name"]: m for m in json.loads(cli("list", "--json", "--plugin", plugin).out)["methods"]
    }
    assert methods["mine"]["origin"] == "good.py"
    assert methods["idw"]["parameters"] == {
        "power": 2.0,
        "neighbours": 10,
        "smoothing": 0.0,
        "clip": 0.0,
    }
    assert "power=2.0" in cli("list").out


@pytest.mark.parametrize("name", ["their-data", "their-suite"])
def test_what_a_stranger_offers_under_another_hook_is_no_method(monkeypatch, name):
    class Data:
        track = "psf"
        make = None

    offers = {"bench_datasets": {"their-data": Data}, "bench_suites": {"their-suite": __file__}}
    monkeypatch.setattr(Plugin, "load", lambda _: offers)
    registry = Registry(digests={Plugin("theirs", "a-stranger", "1.0"): ""})
    with pytest.raises(bench.InputError, match="unknown method"):
        registry.method(name)


def test_every_built_in_says_whose_it_is_and_a_strangers_subclass_does_not_inherit_that(write):
    source = """
        import bench
        from bench_interpolators import Idw
        class Mine(Idw):
            pass
        bench_interpolators = bench.hookimpl(lambda: {"mine": Mine})
    """
    methods = bench.list_plugins([write("mine.py", source)])["methods"]
    credited = {m["name"]: {"authors", "licence"} <= m["about"].keys() for m in methods}
    assert [name for name in credited if not credited[name]] == ["mine"]
