"""The metrics of the shear track."""

from dataclasses import replace

import numpy as np
import pytest

from bench.tracks.protocol import Field
from bench.tracks.shear import TRACK
from bench_datasets.shear_mocks import ShearMock


def test_the_true_shear_scores_perfectly():
    problem, truth = ShearMock().make(0, 0)
    field = Field(replace(problem, mask=np.ones_like(problem.mask)), truth)
    answers = {
        name: {"g1": p.shear.real, "g2": p.shear.imag} for name, p in TRACK.problems(field).items()
    }
    answers["main"] = answers["unmasked"] = {
        "g1": truth.shear.real,
        "g2": truth.shear.imag,
        "kappa": truth.kappa + 1,
    }
    with np.errstate(all="ignore"):
        scores = TRACK.score(field, answers, 0).metrics
    perfect = {
        "map_rmse": 0,
        "kappa_rmse": 0,
        "kappa_r": 1,
        "completeness": 1,
        "purity": 1,
        "mask_bias": 1,
    }
    assert {name: scores[name] for name in perfect} == pytest.approx(perfect)
