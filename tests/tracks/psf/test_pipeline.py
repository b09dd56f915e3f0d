"""Scoring from pixels to pixels."""

import pytest

from bench.tracks.protocol import Field
from bench.tracks.psf import TRACK
from bench_datasets.great10_images import Great10Images
from bench_interpolators import BSpline

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")


@pytest.mark.parametrize("number", [5, 25])
def test_the_whole_pipeline_keeps_sizes_to_a_percent(number):
    field = Field(*Great10Images(number).make(0, 0))
    answers = {
        name: TRACK.solve(BSpline(), problem) for name, problem in TRACK.problems(field).items()
    }
    metrics = TRACK.score(field, answers, 0).metrics
    assert metrics["E_R2_interpolation"] < metrics["E_R2"] < 1e-2
    assert 1e-3 < metrics["E_R2_fitting"] < 1e-2
