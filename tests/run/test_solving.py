"""What a method's process does, called here so that its lines are seen to run."""

import os
import types

import numpy as np
import pytest

import bench
from bench.discovery.registry import discover
from bench.run.processes import serve
from bench.run.processes.parcel import Parcel
from bench.run.recipes import recipe_of
from bench.run.workers import solving
from bench.suites.method_tables import method_specs
from bench.tracks.answers import taken


def test_a_large_problem_arrives_whole_and_the_methods_warnings_become_remarks(monkeypatch):
    registry = discover()
    (spec,) = method_specs(["polyfit:degree=3"], registry, "")
    rng = np.random.default_rng(0)
    stars = rng.random((9, 2))
    asked = rng.dirichlet(np.ones(9), 200_000) @ stars
    plane = np.array([[0.01, 0.02, 0.3], [0.03, -0.01, 0.2]])
    parcel = Parcel(bench.StarField(stars, stars @ plane, asked))
    recipe = recipe_of(spec, registry)
    monkeypatch.setattr(serve, "_parent", types.SimpleNamespace(send=id), raising=False)
    solved = solving.solve(recipe, parcel.pickled, parcel.spans, os.dup(parcel._file.fileno()))
    parcel.close()
    np.testing.assert_allclose(solved.answer["values"], asked @ plane, atol=1e-12)
    assert "degree" in solved.remarks
    assert solved.seconds > 0


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (bench.Skip("too wide"), "skipped", "too wide"),
        (MemoryError(), "memory", "MemoryError"),
        (KeyError("e1"), "error", "test_solving.py, line"),
        (ValueError("a\x00\nb" * 9999), "error", "a? ba?"),
    ],
)
def test_an_exception_earns_its_status_and_one_short_line(error, status, message):
    with pytest.raises(type(error)) as caught:
        raise error
    failure = serve.as_failure(caught.value)
    assert failure.status == status
    assert message in failure.message
    assert len(failure.message) < 1100


def test_a_method_cannot_change_its_answer_once_it_is_taken():
    values = np.zeros(3)
    answer = taken({"values": values, "std": None})
    values += 1
    assert {name: array.tolist() for name, array in answer.items()} == {"values": [0, 0, 0]}
