"""Which entry stands, which loss ranks it, and where its row goes."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from bench.challenge import admission
from bench.challenge.ledger import Control, Entry, Kind, Score
from bench.challenge.site.boards import Board, Row
from bench.challenge.standings import Team, losses_of


def entry(number):
    received = datetime(2027, 3, number, tzinfo=UTC)
    return Entry("a", received, f"file {number}", Kind.ANSWERS, number=number)


def test_the_best_entry_stands_until_a_better_one_comes():
    scores = [None, 0.5, 0.2, 0.3, None, 0.1]
    entries = [(entry(n), {"t": Score("t", "", 0, s)}) for n, s in enumerate(scores, 1)]
    stood = Team("a", entries).progress("t", "best")
    assert [each.number for each, _ in stood] == [1, 2, 3, 3, 3, 6]


@pytest.mark.parametrize(("again", "is_repeat"), [(1, False), (2, False), (3, True)])
def test_a_team_can_go_back_to_any_file_but_its_last(again, is_repeat):
    arrival = replace(entry(9), digest=f"file {again}")
    history = [entry(1), entry(2), entry(3)]
    assert bool(admission.earlier_self(arrival, history, is_timed=False)) == is_repeat


@pytest.mark.parametrize(
    ("rank_by", "expected"),
    [
        (None, {"simulated": "sigma2_sys", "real": "MSE"}),
        ("E_e", {"simulated": "E_e", "real": "MSE"}),
        ("crps", {"simulated": "crps", "real": "crps"}),
    ],
)
def test_the_nulls_metrics_choose_each_datasets_loss(rank_by, expected):
    datasets = [{"label": label, "track": "psf"} for label in expected]
    controls = [
        Control("simulated", 0, "null", {"sigma2_sys": 1.0, "MSE": 1.0, "E_e": 1.0}),
        Control("simulated", 1, "null", {"MSE": 1.0}),
        Control("real", 0, "null", {"MSE": 1.0}),
        Control("real", 0, "floor", {"sigma2_sys": 1.0}),
    ]
    run = {"suite": {"rank_by": rank_by, "datasets": datasets}}
    assert losses_of({"run": run}, controls) == expected


@pytest.mark.parametrize("fault", [{"gate_fault": "too faint"}, {"solved": 5}])
def test_a_faulty_team_comes_after_the_null_and_ties_are_marked(fault):
    teams = [Row(name, "", 0.1, rank=1, solved=6) for name in "ab"]
    teams.append(Row("c", "", 0.01, rank=3, **{"solved": 6} | fault))
    board = Board("t", "public", fields=6, teams=teams, controls=[Row("null", "", 1.0)])
    assert [row.name for row in board.rows()] == ["a", "b", "null", "c"]
    assert list(map(board.is_tied, teams)) == [True, True, False]
