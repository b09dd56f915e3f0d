"""A competition's site, and the kit that it offers."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import bench

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
HOSTILE = ["=HYPERLINK(1)", "</script><img src=x onerror=alert(1)>", "@sum", "{{ 7*7 }}"]


def files_of(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def test_it_holds_these_files_and_nothing_private(contest, write):
    contest.enter(contest.answers("a", 0.1))
    public = files_of(contest.folder / "public")
    write("contest/public/notes.txt", "not for them")
    contest.standings()
    site = files_of(Path("site"))
    shown = {"index.html", "standings.csv", "baselines.csv", "FORMAT.md", "challenge.zip"}
    assert set(site) == shown | {".lock", ".skybench-outputs"}
    zipfile.ZipFile("site/challenge.zip").extractall("got")
    assert files_of(Path("got/challenge")) == public
    seed = json.loads((contest.folder / "private" / "challenge.json").read_text())["seed"]
    everything = b"".join([*site.values(), *public.values()])
    for secret in (seed, str(Path.cwd().parent), "private/"):
        assert secret.encode() not in everything


def test_the_final_fields_have_no_say_in_it_until_they_are_asked_for(contest):
    def site_of(final_error):
        shutil.rmtree(contest.folder)
        shutil.copytree("unentered", contest.folder)
        receipt = contest.enter(contest.answers("a", (0.2, final_error)))
        contest.standings()
        page = re.sub("Made with.*", "", Path("site/index.html").read_text())
        return receipt, page, Path("site/standings.csv").read_text()

    shutil.copytree(contest.folder, "unentered")
    before = site_of(0.3)
    assert before == site_of(90)
    assert not contest.standings(final=True)["passes_gate"][0]
    assert Path("site/public-standings.csv").read_text() == before[-1]
    assert before == site_of(90)
    assert not Path("site/public-standings.csv").exists()


def test_publishing_needs_no_truth_no_answer_and_no_plugin(contest):
    receipt = contest.enter(contest.answers("a", 0.1))
    for folder in ("truth", "entries"):
        shutil.rmtree(contest.folder / "private" / folder)
    contest.plugins[0].unlink()
    assert contest.standings()["score"][0] == pytest.approx(receipt.scores["one"])
    assert len(contest.standings(final=True)) == 1


def test_teams_are_ranked_as_a_run_ranks_and_a_ruined_entry_is_last(contest):
    for team, error in {"ruined": 9, "plain": 0.3, "twin": 0.3, "good": 0.1}.items():
        contest.enter(contest.answers(team, error))
    table = contest.standings().set_index("team")
    assert table["rank"].to_dict() == {"good": 1, "plain": 2, "twin": 2, "ruined": 4}
    assert list(table["passes_gate"]) == [True, True, True, False]
    assert ((table["low"] < table["score"]) & (table["score"] < table["high"])).all()
    page = Path("site/index.html").read_text()
    names = re.findall(r'class="name"><bdi>(\w+)', page)
    assert names == ["good", "plain", "twin", "half", "null", "ruined"]
    contest.standings(final=True)
    assert "good wins." in Path("site/index.html").read_text()


@pytest.fixture
def hostile(contest):
    def credited(hdus):
        hdus[0].header.update(URL="javascript:alert(1)", AUTHORS="+cmd <b>")
        hdus[1].header["METHOD"] = "-1+<i>"

    for number, team in enumerate([*HOSTILE, *"abcd"], 1):
        contest.enter(contest.answers(team, 0.1 * number, spoil=credited), f"0{number}T10:00")
    contest.standings()
    return Path("site/index.html").resolve()


def test_entrants_text_stays_text(hostile):
    cells = pd.read_csv("site/standings.csv", dtype=str).fillna("").to_numpy().ravel()
    assert [cell for cell in cells if cell.startswith(tuple("=+-@"))] == []
    assert {"'=HYPERLINK(1)", "'+cmd <b>", "'-1+<i>", "{{ 7*7 }}"} <= set(cells)
    body = hostile.read_text().rpartition("</footer>")[0]
    assert [tag for tag in ("<img", "<b>", "<i>", 'href="javascript') if tag in body] == []


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_a_browser_draws_the_progress_within_the_page(hostile, width):
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 800})
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(hostile.as_uri())
        page.wait_for_selector(".progress svg")
        assert page.locator(".progress [aria-label=dot] circle").count() == 8
        assert page.locator(".legend bdi").all_text_contents() == [*HOSTILE, "a", "b"]
        page.select_option(".legend select", "d")
        assert page.locator(".legend bdi").last.text_content() == "d"
        assert (page.evaluate("document.documentElement.scrollWidth"), errors) == (width, [])


@pytest.mark.parametrize("out", ["contest", ".", "contest/private/site", "contest/public"])
def test_a_site_is_kept_apart_from_the_challenge(contest, out):
    with pytest.raises(bench.InputError, match="choose another `out`"):
        bench.publish_challenge(contest.folder, out)


def test_it_replaces_no_page_of_the_organisers(contest, write):
    page = write("site/index.html", "mine")
    with pytest.raises(bench.InputError, match="in the way"):
        contest.standings()
    assert (page.read_text(), list(page.parent.iterdir())) == ("mine", [page])


def test_a_datasets_label_must_not_hold_a_path(write):
    text = 'methods = "idw"\n[[datasets]]\nname = "survey"\nlabel = "of /home/me/a"'
    with pytest.raises(bench.InputError, match="would publish a path"):
        bench.create_challenge(write("s.toml", text), "c")


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_commands_of_the_kits_guide_give_entries_that_are_accepted(created, cli, monkeypatch):
    home = Path(shutil.copytree(created, "challenge")).resolve()
    bench.publish_challenge(home, "site")
    zipfile.ZipFile("site/challenge.zip").extractall("got")
    monkeypatch.chdir("got/challenge")
    blocks = re.findall(r"```sh\n(.*?)```", Path("README.md").read_text(), re.DOTALL)
    for program, *arguments in map(shlex.split, "".join(blocks).splitlines()):
        if program == "pip":
            options = ["--no-deps", "--no-build-isolation", "--target", "site", arguments[-1]]
            subprocess.run([sys.executable, "-m", "pip", "install", *options], check=True)
            monkeypatch.syspath_prepend(Path("site").resolve())
        elif program == "python":
            subprocess.run([sys.executable, *arguments], check=True)
        else:
            done = cli(*arguments)
            assert done.status == 0, done
    scores = bench.enter_challenge(home, "entry.fits").scores
    assert (list(scores), max(scores["psf"], scores["grid"]) < 1) == (
        ["psf", "shear", "grid"],
        True,
    )
    assert bench.enter_challenge(home, "by-hand.fits").scores["shear"] == pytest.approx(1)
    assert len(bench.load_run("runs/practice").jobs.query("status == 'ok'")) == 9


def test_each_board_has_its_own_fields_and_the_download_follows_the_folder(contest):
    path = contest.folder / "private" / "challenge.json"
    manifest = json.loads(path.read_text())
    manifest["public_fields"] = dict.fromkeys(manifest["public_fields"], 5)
    path.write_text(json.dumps(manifest))
    contest.enter(contest.answers("a", 0.1))
    shown = ["leaderboard", "solved", "fields", "entries"]
    assert contest.standings()[shown].iloc[0].tolist() == ["public", 5, 5, 1]
    (contest.folder / "public" / "README.md").write_text("Corrected.")
    assert contest.standings(final=True)[shown].iloc[0].tolist() == ["final", 7, 7, 1]
    with zipfile.ZipFile("site/challenge.zip") as archive:
        assert archive.read("challenge/README.md") == b"Corrected."
