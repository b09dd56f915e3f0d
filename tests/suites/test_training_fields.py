"""Fields for training are never a race's, and simulated files give their fields back."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.discovery.registry import discover
from bench.suites import seeds
from bench.suites.loading import load_suite

DATASETS = {
    "idw": ["survey:stars=100", "great10:set=5"],
    "ks": ["shear-mock:pixels=32,aperture_arcmin=4"],
    "bin": ["sky-scan:size_beams=6,samples_per_beam=10"],
}


@given(st.integers(), st.integers(0, 2**130), st.integers(0, 999))
def test_no_seed_gives_a_race_the_seed_of_a_training_field(seed, other, number):
    spare = seeds.training_seed(seed, number)
    assert max(seeds.dataset_seed(each, "label") for each in (seed, other, spare)) < 2**128 <= spare


@pytest.mark.parametrize(
    ("method", "label"), [(method, label) for method in DATASETS for label in DATASETS[method]]
)
def test_simulated_files_read_back_and_those_for_training_hold_other_skies(
    write, cli, method, label
):
    suite = write("s.toml", f'fields = 1\nmethods = "{method}"\ndatasets = "{label}"')
    assert "the race's own fields" in cli("simulate", suite, "--out", "race").out
    assert cli("simulate", suite, "--training", "--fields", 2, "--out", "spare").status == 0
    (dataset,) = load_suite(suite, discover()).datasets
    _, made = dataset.entry.value(**dataset.parameters).make(0, 0)
    (raced,) = bench.read_fields("race")
    truth = raced.truth
    for member in dataclasses.fields(truth):
        if getattr(truth, member.name) is not None:
            np.testing.assert_array_equal(getattr(truth, member.name), getattr(made, member.name))
    secret = dataset.track.secret
    others = [secret(field)[0] for field in bench.read_fields("spare")]
    assert [np.array_equal(secret(raced)[0], other) for other in others] == [False, False]
