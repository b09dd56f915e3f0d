import pytest

import bench


@pytest.mark.slow
def test_the_demos_shear_race_has_a_winner_and_a_loser():
    methods = ["zero-fill", "gaussian-smoothing", "kl", "wiener", "adaptive-wiener"]
    group = bench.run_suite("quick", methods=methods, report=False).tracks[0].group("all")
    first, second, *_, last_but_one, last = sorted(group.ranks("score"))
    assert (first < second, last_but_one < last, group.gate_faults) == (True, True, {})
