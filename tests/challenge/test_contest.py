"""A whole competition, against a computation by hand."""

import numpy as np
import pandas as pd
import pytest

import bench

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
CODE = None


def blank_in_two(hdus):
    hdus[-1].data[0] = np.nan


def foreign(hdus):
    hdus[0].header["CHALLENG"] = "another"


# The time, the team, the errors on track one and two (public, final), a fault, and the outcome.
DIARY = [
    ("01T09:00", "Alpha", (0.9, 0.9), (0.8, 0.8), None, "accepted"),
    ("01T10:00", "beta", (0.7, 0.7), None, None, "accepted"),
    ("01T23:59", "Beta", (0.1, 0.8), None, None, "accepted"),
    ("01T23:59:59", " B eta", (0.01, 0.01), None, None, "excess"),
    ("02T00:00", "BETA", (0.6, 0.2), (0.6, 0.65), None, "accepted"),
    ("03T08:00", "gamma", (0.02, 0.02), (0.02, 0.02), None, "accepted"),
    ("03T09:00", "delta", (0.5, 0.5), (0.5, 0.5), foreign, "invalid"),
    ("03T09:10", "delta", (0.5, 0.55), (0.5, 0.55), None, "accepted"),
    ("03T09:20", "delta", (0.45, 0.6), (0.05, 0.05), blank_in_two, "accepted"),
    ("04T12:00", "floor", (0.0, 0.0), (0.0, 0.0), None, "invalid"),
    ("05T12:00", "gamma", (0.03, 0.03), None, None, "accepted"),
    ("05T13:00", "Alpha", None, (0.15, 0.7), None, "accepted"),
    ("06T12:00", "coder", CODE, CODE, None, "accepted"),
    ("07T12:00", "gamma", (0.75, 0.75), None, None, "accepted"),
    ("08T12:00", "alpha", (0.2, 0.1), None, None, "accepted"),
    ("08T13:00", "alpha", None, (0.0, 0.0), blank_in_two, "invalid"),
    ("09T12:00", "alpha", None, (0.4, 0.12), None, "accepted"),
    ("10T12:00", "delta", (0.48, 0.42), None, None, "accepted"),
    ("10T12:00:01", "beta", (0.01, 0.01), (0.01, 0.01), None, "late"),
    ("10T18:00", "coder", CODE, CODE, None, "late"),
]
GAMMA_WITHDRAWS_BEFORE = "07T12:00"
# The public and the final error of the entry that stands, read off the diary.
STANDING = {
    "latest": {
        "one": {
            "Alpha": (0.2, 0.1),
            "beta": (0.6, 0.2),
            "gamma": (0.75, 0.75),
            "delta": (0.48, 0.42),
        },
        "two": {"Alpha": (0.4, 0.12), "beta": (0.6, 0.65), "delta": (0.5, 0.55)},
    },
    "best": {
        "one": {
            "Alpha": (0.2, 0.1),
            "beta": (0.1, 0.8),
            "gamma": (0.75, 0.75),
            "delta": (0.45, 0.6),
        },
        "two": {"Alpha": (0.15, 0.7), "beta": (0.6, 0.65), "delta": (0.5, 0.55)},
    },
}


@pytest.mark.slow
@pytest.mark.usefixtures("bubblewrap")
@pytest.mark.parametrize("contest", STANDING, indirect=True)
def test_five_teams_enter_twenty_times_in_ten_days(contest):
    for when, team, one, two, spoil, outcome in DIARY:
        if when == GAMMA_WITHDRAWS_BEFORE:
            assert bench.withdraw_entries(contest.folder, "Gamma") == [6, 11]
        is_code = team == "coder"
        file = contest.code(team) if is_code else contest.answers(team, one, two, spoil)
        receipt = contest.enter(file, when)
        assert (when, receipt.outcome) == (when, outcome), receipt
    outcomes = [row[-1] for row in DIARY]
    outcomes[5] = outcomes[10] = "withdrawn"
    assert list(bench.list_entries(contest.folder)["outcome"]) == outcomes

    standing = STANDING[contest.manifest["rules"]["counts"]]
    for place, split in enumerate(["public", "final"]):
        table = contest.standings(final=split == "final")
        for track, errors in standing.items():
            expected = {"coder": contest.by_hand(track, split, lambda x, y: x)}
            for team, pair in errors.items():
                expected[team] = contest.by_hand(track, split, lambda x, y, e=pair[place]: y + e)
            rows = table[table["track"] == track]
            assert list(rows["team"]) == sorted(expected, key=expected.get)
            assert list(rows["score"]) == pytest.approx(sorted(expected.values()))
            assert list(rows["rank"]) == list(range(1, len(expected) + 1))
            assert list(rows["verified"]) == list(rows["team"] == "coder")
            assert list(rows["seconds"] == 0.5) == list(rows["team"] != "coder")
        (baseline,) = pd.read_csv("site/baselines.csv")["score"]
        assert baseline == pytest.approx(contest.by_hand("one", split, lambda x, y: x / 2))
