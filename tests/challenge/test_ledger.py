"""The rules, and a ledger that loses nothing and counts nothing twice."""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.challenge import names

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")


def outcomes(contest):
    return list(bench.list_entries(contest.folder)["outcome"])


def test_the_daily_limit_is_of_accepted_entries_on_a_day_in_utc(contest):
    assert contest.enter(contest.answers("a")).outcome == "invalid"
    assert contest.enter(contest.answers("a", 0.1), "01T00:00").left_today == 1
    bench.withdraw_entries(contest.folder, "A")
    assert contest.enter(contest.answers("a", 0.2), "01T23:00").left_today == 0
    file = contest.answers("a", 0.3)
    options = {"received": "2027-03-02T00:30+01:00", "plugins": contest.plugins}
    refused = bench.enter_challenge(contest.folder, file, **options)
    assert (refused.outcome, refused.scores) == ("excess", {})
    assert "daily limit is 2" in refused.notes[0]
    assert contest.enter(file, "01T23:30", team="b").accepted
    assert contest.enter(file, "02T00:00").accepted


def test_the_command_says_why_it_refuses_and_shows_no_final_score(contest, cli):
    def enter(file, *flags):
        return cli("challenge", "enter", contest.folder, file, "--plugin", *contest.plugins, *flags)

    file = contest.answers("a", (0.5, 0.1))
    done = enter(file, "--received", "2027-03-10T12:00:00Z")
    public = contest.by_hand("one", "public", lambda x, y: y + 0.5)
    assert done.status == 0
    assert done.out.splitlines()[1:] == [
        f"  one: public score {public:#.3g}",
        "Entries left on that day: 1.",
    ]
    late = enter(file, "--received", "2027-03-10T12:00:01Z")
    assert (late.status, "after the deadline of 2027-03-10 12:00 UTC" in late.out) == (1, True)
    zoneless = enter(file, "--received", "2027-03-10 11:00")
    assert (zoneless.status, "a zone" in zoneless.err) == (2, True)
    assert enter("absent.fits").status == 2
    assert outcomes(contest) == ["accepted", "late"]
    assert cli("challenge", "entries", contest.folder).out.count(f"{public:#.3g}") == 1


@pytest.mark.parametrize("team", ["floor", "N U L L", "Gate", "ＦＬＯＯＲ", "Half", " ", 61 * "x"])
def test_some_names_are_taken_or_are_none(contest, team):
    file = contest.answers(team, 0.1)
    assert len(bench.validate_entry(contest.folder, file)) == 1
    assert contest.enter(file).outcome == "invalid"
    assert contest.enter(file, team="another").accepted


def test_names_that_differ_in_an_accent_are_two_teams(contest):
    for team in ("Müller", "Möller", "MÜLLER", "天文"):
        assert contest.enter(contest.answers(team, 0.1)).accepted
    assert set(contest.standings()["team"]) == {"Müller", "Möller", "天文"}


@given(st.text().filter(lambda text: "&#" not in text and text.isprintable()))
def test_any_name_survives_a_header(name):
    assert names.for_header(name).isascii()
    assert names.from_header(names.for_header(name)) == " ".join(name.split())


def test_repeating_a_command_counts_nothing_twice(contest):
    first, second = contest.answers("a", 0.1), contest.answers("a", 0.2)
    assert [contest.enter(first).is_repeat for _ in "12"] == [False, True]
    assert contest.enter(first, None).is_repeat
    assert not contest.enter(second, "02T10:00").is_repeat
    assert not contest.enter(first, "03T10:00").is_repeat, "a team may go back to an earlier file"
    assert bench.withdraw_entries(contest.folder, "a", entry=3) == [3]
    assert not contest.enter(first, "03T10:00").accepted
    assert [contest.enter(first, "20T10:00").outcome for _ in "12"] == ["late", "late"]
    assert outcomes(contest) == ["accepted", "accepted", "withdrawn", "late"]
    assert list(contest.standings()["entry"]) == [2]
    for team, entry in [("a", 3), ("nobody", None), ("half", None)]:
        with pytest.raises(bench.InputError):
            bench.withdraw_entries(contest.folder, team, entry=entry)


def test_the_latest_entry_is_the_one_that_arrived_last(contest):
    contest.enter(contest.answers("a", 0.2), "05T10:00")
    contest.enter(contest.answers("a", 0.1), "04T10:00")
    assert list(contest.standings()["entry"]) == [1]


@pytest.mark.parametrize("contest", ["best"], indirect=True)
def test_the_best_entry_is_chosen_on_the_public_fields_and_the_earlier_of_equals(contest):
    for day, errors in enumerate([(0.3, 0.1), (0.2, 0.9), (0.2, 0.01), (0.25, 0.01)], 1):
        contest.enter(contest.answers("a", errors), f"0{day}T10:00")
    assert list(contest.standings(final=True)["entry"]) == [2]


def test_validate_lists_every_fault_and_each_costs_its_own_track(contest, cli):
    def spoil(hdus):
        hdus[1].data[0] = np.inf
        hdus[2].data = hdus[2].data[:5]
        hdus[3].name = "Z"
        hdus[4].data = hdus[4].data.astype(int)
        hdus.append(hdus[5].copy())
        del hdus[6:8]

    file = contest.answers("a", 0.1, 0.1, spoil)
    public = shutil.copytree(contest.folder / "public", "downloaded")
    done = cli("challenge", "validate", public, file)
    expected = ["not finite", "shape (5,)", "'Z'", "floats", "twice", "problems 5, 6", "no Y for"]
    assert (done.status, done.out.count("  one: ")) == (1, len(expected))
    assert [words for words in expected if words not in done.out] == []
    receipt = contest.enter(file)
    assert (receipt.accepted, list(receipt.scores), len(receipt.notes)) == (True, ["two"], 7)
    assert cli("challenge", "validate", public, contest.answers("a", 0.1)).status == 0


def test_an_entry_is_kept_whatever_becomes_of_its_file(contest):
    file = contest.answers("a", 0.1)
    content = file.read_bytes()
    contest.enter(file)
    file.unlink()
    assert (contest.folder / "private/entries/00001/answers.fits").read_bytes() == content


@pytest.mark.parametrize(
    ("old", "new", "is_refused"),
    [
        ("Half of the hint.", "Half of it.", False),
        ("** 2)\n", "** 2) * 2\n", True),
        # The null's loss stays as it was.
        ("** 2)\n", '** 2) + answer["y"].any()\n', True),
    ],
)
def test_the_scoring_is_frozen_though_its_plugin_may_be_edited(contest, old, new, is_refused):
    contest.enter(contest.answers("a", 0.1))
    (plugin,) = contest.plugins
    plugin.write_text(plugin.read_text().replace(old, new))
    refusal = pytest.raises(bench.InputError, match="scoring is frozen")
    with refusal if is_refused else contextlib.nullcontext():
        contest.enter(contest.answers("b", 0.1))
    assert len(outcomes(contest)) == 2 - is_refused


def test_the_rules_are_those_at_its_creation(contest):
    (contest.folder / "suite.toml").write_text("[challenge]\nper_day = 9")
    assert contest.enter(contest.answers("a", 0.1)).left_today == 1
    rules = (contest.folder / "public" / "RULES.md").read_text()
    for words in ("2027-03-10 12:00 UTC", "2 times a day", "latest", "The mean squared error."):
        assert words in rules
    assert "The mean squared error." in (contest.folder / "public" / "FORMAT.md").read_text()


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("deadline = 2027-03-01", "a zone"),
        ("deadline = 2027-03-01T12:00:00", "a zone"),
        ("per_day = 0", "positive"),
        ("perday = 1", "Did you mean 'per_day'"),
        ('counts = "first"', "latest, best"),
        ('baselines = ["idww"]', "Did you mean 'idw'"),
        ('baselines = ["wiener"]', "shear track"),
    ],
)
def test_a_faulty_rule_is_refused_before_anything_is_made(write, rule, words):
    suite = write("s.toml", f'methods = "idw"\ndatasets = "survey"\n[challenge]\n{rule}')
    with pytest.raises(bench.InputError, match=words):
        bench.create_challenge(suite, "c")
    assert not Path("c/private").exists()


def test_create_does_not_take_a_readme_of_the_organisers_for_its_own(write, tiny_suite):
    readme = write("c/public/README.md", "mine")
    with pytest.raises(bench.InputError, match="in the way"):
        bench.create_challenge(tiny_suite, "c")
    assert readme.read_text() == "mine"


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (Path.unlink, "is missing"),
        (lambda path: path.write_text("some text"), "not a database"),
        (lambda path: sqlite3.connect(path).execute("PRAGMA user_version = 2"), "upgrade"),
        (
            lambda path: sqlite3.connect(path).executescript("UPDATE challenge SET id = 1"),
            "another",
        ),
    ],
)
def test_a_lost_ledger_is_not_started_again(contest, damage, words):
    damage(contest.folder / "private" / "ledger.sqlite")
    with pytest.raises(bench.InputError, match=words):
        contest.enter(contest.answers("a", 0.1))


def test_the_rules_hold_against_entries_that_are_stored_while_one_is_scored(contest):
    slow, *quick = (contest.answers("a", error) for error in (0.1, 0.2, 0.3))

    def overtaken(done, total):
        if quick:
            assert contest.enter(quick.pop()).accepted

    assert contest.enter(slow, progress=overtaken).outcome == "excess"


@pytest.mark.slow
def test_commands_at_once_share_the_daily_limit(contest, spawn):
    files = [contest.answers("a", 0.1 * n) for n in range(1, 5)] + 2 * [contest.answers("b", 0.5)]
    flags = ["--plugin", *contest.plugins, "--received", "2027-03-01T10:00Z"]
    commands = [spawn("challenge", "enter", contest.folder, file, *flags) for file in files]
    assert sorted(command.wait() for command in commands) == [0, 0, 0, 0, 1, 1]
    counts = bench.list_entries(contest.folder).value_counts(["team", "outcome"]).to_dict()
    assert counts == {("a", "accepted"): 2, ("a", "excess"): 2, ("b", "accepted"): 1}


@pytest.mark.slow
@pytest.mark.parametrize("after", ["Marker.mark", "Ledger.add", "Marker.store", "_Desk.accept"])
def test_a_killed_command_stores_all_of_its_entry_or_nothing(contest, after):
    file = contest.answers("a", 0.1, 0.2)
    script = f"""
import os, bench
from bench.challenge.entering import Ledger, Marker, _Desk
original = {after}
{after} = lambda *given: (original(*given), os.kill(os.getpid(), 9))
plugins = ["contest/guessing.py"]
bench.enter_challenge("contest", "{file}", plugins=plugins, received="2027-03-01T10:00Z")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    was_stored = after == "_Desk.accept"
    assert len(contest.standings()) == 2 * was_stored
    receipt = contest.enter(file)
    assert (receipt.number, receipt.is_repeat, receipt.left_today) == (1, was_stored, 1)
    assert list(contest.standings()["solved"]) == [6, 6]


def test_an_entry_that_lacks_what_ranks_is_not_ranked_by_something_else(write):
    text = 'fields = 2\nrank_by = "crps"\nmethods = "idw"\ndatasets = "survey:stars=100"'
    bench.create_challenge(write("s.toml", text), "c", practice=0)
    bench.submit_to_challenge("c", ["kriging"], "with.fits", name="with")
    with fits.open("with.fits") as hdus:
        fits.HDUList([hdu for hdu in hdus if hdu.name != "STD"]).writeto("without.fits")
    assert bench.enter_challenge("c", "with.fits").scores["psf"] < 1
    receipt = bench.enter_challenge("c", "without.fits", team="without")
    assert (np.isnan(receipt.scores["psf"]), "gives no crps" in receipt.notes[0]) == (True, True)
    bench.publish_challenge("c", "site")
    assert "psf,without,2,," in Path("site/standings.csv").read_text()


def test_an_entry_that_is_dated_ahead_is_named_and_lets_no_repeat_count_twice(contest):
    ahead = {"received": datetime.now(UTC) + timedelta(days=2), "plugins": contest.plugins}
    manifest = contest.folder / "private" / "challenge.json"
    stored = json.loads(manifest.read_text())
    stored["rules"]["deadline"] = None
    manifest.write_text(json.dumps(stored))
    bench.enter_challenge(contest.folder, contest.answers("a", 0.3), **ahead)
    file = contest.answers("a", 0.1)
    first, again = (contest.enter(file, when=None) for _ in range(2))
    assert "entry 1 is dated later" in first.notes[-1]
    assert (first.is_repeat, again.is_repeat, again.number) == (False, True, 2)


def test_an_invisible_sign_makes_no_new_team(contest):
    contest.enter(contest.answers("Alpha", 0.1))
    assert contest.enter(contest.answers("x", 0.2), team="Al\u200bpha").left_today == 0
