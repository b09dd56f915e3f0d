"""Classes and instances that no other interpreter can import."""

import linecache
import subprocess
import sys
import threading
import types

import numpy as np
import pytest

import bench
from bench.discovery.contents import Contents
from bench.discovery.registry import discover
from bench.suites.method_tables import method_specs

CELL = """
import dataclasses, functools
import numpy as np
SHRINK = {shrink}

@functools.cache
def helper(k):
    return SHRINK * k if k not in {{"a", "b", "c"}} else 0

@dataclasses.dataclass
class Mean:
    k: float = 1.0
    search_space = {{"k": [1.0, 2.0]}}
    def fit(self, positions, values, errors=None):
        self.mean = values.mean(axis=0) * helper(self.k) * getattr(self, "learnt", 1)
    def predict(self, positions):
        return np.tile(self.mean, (len(positions), 1))
"""
RACE = """
import bench, sys
trained = Mean()
trained.learnt = np.full(3, 2.0)
methods = [Mean, Mean(k=2.0), trained, "idw"]
run = bench.run_suite(sys.argv[1], methods=methods, fields=1, report=False)
print(run.manifest["jobs"]["reused"])
"""


def cell(shrink=0.5, source=CELL):
    scope = {"__name__": "__main__"}
    exec(compile(source.format(shrink=shrink), f"<cell {id(scope)}>", "exec"), scope)
    return types.SimpleNamespace(**scope)


@pytest.mark.slow
def test_classes_and_instances_race_and_resume_after_a_restart(tiny_suite):
    def session(shrink):
        command = [sys.executable, "-c", CELL.format(shrink=shrink) + RACE, tiny_suite]
        return int(subprocess.check_output(command))

    assert session(0.5) == 0
    errors = bench.load_run("runs/tiny").jobs.set_index("method")["E_R2"]
    assert list(errors.index) == ["Mean", "Mean:k=2.0", "Mean#2", "idw"]
    assert errors["Mean:k=2.0"] == errors["Mean#2"] < 0.2 * errors["Mean"]
    assert session(0.5) == 4


@pytest.mark.parametrize(
    "edit", [("SHRINK * k", "SHRINK / k"), ("k: float = 1.0", "k: float = 3.0"), ("{shrink}", "2")]
)
def test_any_edit_changes_a_classs_digest(edit):
    edited = cell(source=CELL.replace(*edit))
    digests = [Contents(notebook.Mean).digest for notebook in (cell(), cell(), edited)]
    assert digests[0] == digests[1] != digests[2]


def test_an_instances_arrays_count_by_their_content():
    instance = cell().Mean()
    instance.weights = np.zeros(10_000)
    before = Contents(instance).digest
    instance.weights[5000] = 1
    assert Contents(instance).digest != before


@pytest.mark.slow
def test_a_class_is_tuned_and_debugged(race_once):
    notebook = cell()
    run = race_once(methods=[notebook.Mean], fields=3, tune=True)
    assert set(run.jobs["setting"]) == {"Mean:k=2.0"}
    assert bench.debug_job(run.folder, notebook.Mean, field=2)["E_R2"] == run.jobs["E_R2"][2]


def test_what_cannot_race_is_refused_with_the_cause():
    locked = cell().Mean()
    locked.lock = threading.Lock()
    for method, words in ((locked, "cannot be sent"), (print, "no method"), (dict, "no method")):
        with pytest.raises(bench.InputError, match=words):
            method_specs([method], discover(), "")


@pytest.mark.slow
def test_a_cells_functions_can_be_pooled_and_its_lines_are_shown(race_once, monkeypatch):
    source = """
import multiprocessing
def inverse(x):
    return 1 / x
class Pooled:
    def fit(self, positions, values, errors=None):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            return inverse(pool.apply(inverse, [1]) - 1)
    predict = fit
"""
    monkeypatch.setitem(linecache.cache, "cell-7", (0, None, source.splitlines(True), "cell-7"))
    scope = {"__name__": "__main__"}
    exec(compile(source, "cell-7", "exec"), scope)
    log = (race_once(methods=[scope["Pooled"]]).folder / "jobs.log").read_text()
    assert 'File "cell-7", line 4, in inverse\n    return 1 / x' in log


def test_a_setting_that_would_not_travel_is_warned_of(write, monkeypatch, tmp_path):
    write("knobs.py", "K = 3")
    monkeypatch.syspath_prepend(tmp_path)
    notebook = cell(source="import knobs\nknobs.K = 30" + CELL.replace("SHRINK *", "knobs.K *"))
    with pytest.warns(bench.DataWarning, match="knobs.K is 30 here"):
        method_specs([notebook.Mean], discover(), "")
