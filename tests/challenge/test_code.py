"""Entries of code: what they may name, what they can see, and what their faults cost."""

import importlib.metadata
import json
import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest

import bench
import bench.io.cache
from bench.challenge.code import entry_file

pytestmark = pytest.mark.filterwarnings("ignore::bench.DataWarning")
LOOK_AROUND = """
import os, socket
from pathlib import Path
found = [path for path in {paths} if os.path.exists(path)]
found += [str(path) for path in Path({near!r}).rglob("0000.npz")]
found += [name for name in os.environ if name == "ORGANISERS_TOKEN"]
with socket.socket() as client:
    found += ["server"] * (client.connect_ex(("127.0.0.1", {port})) == 0)
"""


def in_the_sandbox(test):
    return pytest.mark.slow(pytest.mark.usefixtures("bubblewrap")(test))


@pytest.fixture
def without_bubblewrap(monkeypatch):
    which = shutil.which
    monkeypatch.setattr(
        "shutil.which", lambda name, **o: None if name == "bwrap" else which(name, **o)
    )


@pytest.fixture
def spy(contest, tmp_path, monkeypatch):
    """An entry that looks around as it is built and as it runs, and fails with what it finds."""
    diary = tmp_path / "home" / "diary.txt"
    diary.parent.mkdir()
    diary.write_text("mine")
    monkeypatch.setenv("BENCH_CACHE", str(bench.io.cache.cache_folder()))
    monkeypatch.setenv("HOME", str(diary.parent))
    monkeypatch.setenv("ORGANISERS_TOKEN", "secret")
    paths = [contest.folder / "private" / "challenge.json", diary, Path(__file__)]
    with socket.create_server(("127.0.0.1", 0)) as server:
        look = LOOK_AROUND.format(
            paths=list(map(str, paths)), near=str(tmp_path), port=server.getsockname()[1]
        )
        building = f'{look}made["built.py"] = f"found = {{found}}"'
        counts = "f'{len(found)} and {len(built.found)}'"
        verdict = f"import built\nassert not found + built.found, {counts}\nreturn x"
        yield contest.code("spy", f"{look}{verdict}", building)


@in_the_sandbox
def test_it_finds_neither_the_truth_nor_a_home_nor_a_server(contest, spy):
    receipt = contest.enter(spy, trust=True)
    assert (receipt.notes, receipt.verified, list(receipt.scores)) == ([], True, ["one", "two"])


@pytest.mark.slow
@pytest.mark.usefixtures("without_bubblewrap")
def test_a_trusted_one_without_bubblewrap_finds_them(contest, spy):
    (fault,) = contest.enter(spy, trust=True).notes
    assert "6 and 6" in fault, "all but the variable, which it is not given either way"


@pytest.mark.usefixtures("without_bubblewrap")
def test_without_bubblewrap_it_is_refused_with_the_line_that_installs_that(contest, cli):
    entry = contest.code("a", building="open('ran', 'w')")
    flags = ["--plugin", *contest.plugins, "--received", "2027-03-01T10:00Z"]
    done = cli("challenge", "enter", contest.folder, entry, *flags)
    assert (done.status, "apt install bubblewrap" in done.out, "--trust" in done.out) == (1, 1, 1)
    assert list(bench.list_entries(contest.folder)["outcome"]) == ["unrun"]


@in_the_sandbox
@pytest.mark.parametrize(
    ("first", "words"),
    [
        ("import os\nos.system('setsid sleep 987654 &')\nwhile True: pass", "time limit"),
        ("hoard = []\nwhile True: hoard.append(bytearray(10**7))", "memory limit of 1000 MB"),
        ("import os\nos._exit(3)", "status 3"),
        ("return x[:2]", "shape (2,)"),
        ("import os, sys\nos.write(int(sys.argv[1]), b'\\0\\0\\0\\2(.')\nreturn x", "no reply"),
    ],
    ids=["hangs", "takes all memory", "exits", "is misshapen", "sends a pickle"],
)
def test_its_fault_costs_its_own_track(contest, first, words):
    receipt = contest.enter(contest.code("a", first))
    (fault,) = receipt.notes
    assert (fault.startswith("one: first failed"), words in fault) == (True, True), fault
    assert receipt.scores == {
        "two": pytest.approx(contest.by_hand("two", "public", lambda x, y: x))
    }
    commands = [process.info["cmdline"] for process in psutil.process_iter(["cmdline"])]
    assert ["sleep", "987654"] not in commands


@in_the_sandbox
def test_it_cannot_stop_the_clock(contest):
    first = (
        "import time\ntime.perf_counter = time.monotonic = lambda: 0.0\ntime.sleep(0.2)\nreturn x"
    )
    contest.enter(contest.code("a", first))
    assert contest.standings().set_index("track")["seconds"]["one"] >= 0.2


@pytest.fixture
def closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def git_server(monkeypatch, closed_port, tmp_path):
    """It speaks git's own protocol, which stands in for HTTPS."""
    pattern = entry_file._GIT.pattern.replace("https", "git")
    monkeypatch.setattr(entry_file, "_GIT", re.compile(pattern))
    options = ["--export-all", "--listen=127.0.0.1", f"--port={closed_port}"]
    command = ["git", "daemon", *options, f"--base-path={tmp_path}"]
    with subprocess.Popen(command, start_new_session=True) as server:
        yield f"git://127.0.0.1:{closed_port}"
        os.killpg(server.pid, signal.SIGKILL)


def test_no_repository_on_the_organisers_disk_is_fetched(contest):
    entry = contest.code("a", requirements=[f"git+{Path.cwd().as_uri()}/.git@{'a' * 40}"])
    (fault,) = contest.enter(entry).notes
    assert "must be git+https://" in fault


@in_the_sandbox
def test_a_host_that_is_down_is_no_fault_of_the_entry(contest, closed_port):
    wanted = [f"git+https://127.0.0.1:{closed_port}/idea@{'a' * 40}"]
    receipt = contest.enter(contest.code("a", requirements=wanted))
    assert (receipt.outcome, receipt.left_today) == ("unrun", 2)


@in_the_sandbox
def test_it_may_pin_another_major_version_of_numpy(contest):
    first = "import numpy\nassert numpy.__version__ == '1.26.4'\nx *= 1\nreturn x"
    receipt = contest.enter(contest.code("a", first, requirements=["./idea", "numpy==1.26.4"]))
    assert (receipt.notes, list(receipt.scores)) == ([], ["one", "two"])


@in_the_sandbox
def test_its_log_names_no_folder_of_the_organisers(contest):
    receipt = contest.enter(contest.code("a", "import json\njson.loads('{')"))
    assert 'File "decoder.py"' in receipt.log
    assert 'File "/' not in receipt.log


@in_the_sandbox
def test_it_has_packages_of_its_own_from_a_commit_and_from_the_index(contest, git_server):
    before = importlib.metadata.version("tabulate")
    entry = contest.code("a", "import tabulate\nassert tabulate.__version__ == '0.8.10'\nreturn x")
    git = ["git", "-C", entry.parent, "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for words in (["init", "-q"], ["add", "idea"], ["commit", "-qm", "An idea"]):
        subprocess.run([*git, *words], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    wanted = [
        f"git+{git_server}/{entry.parent}@{commit}#subdirectory=idea",
        "tabulate==0.8.10",
    ]
    entry.write_text(f'team = "a"\nmethods = ["first"]\nrequirements = {json.dumps(wanted)}')
    receipt = contest.enter(entry)
    assert (receipt.notes, list(receipt.scores)) == ([], ["one"])
    assert importlib.metadata.version("tabulate") == before != "0.8.10"


@in_the_sandbox
@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ({"building": "1 / 0"}, "ZeroDivisionError"),
        ({"building": "import time; time.sleep(600)"}, "time limit"),
        ({"needs": "Requires-Dist: x @ file:///x-1-py3-none-any.whl"}, "is an address"),
        ({"needs": "Requires-Dist: numpy==0.0.1"}, "numpy==0.0.1"),
    ],
    ids=["fails to build", "hangs as it is built", "needs an address", "needs the impossible"],
)
def test_one_that_cannot_be_installed_is_refused_and_uses_no_entry(
    contest, monkeypatch, flaw, words
):
    monkeypatch.setattr("bench.challenge.code.running.SETUP_GRACE_SECONDS", 7)
    receipt = contest.enter(contest.code("a", **flaw))
    assert (receipt.outcome, receipt.left_today) == ("invalid", 2)
    assert words in receipt.notes[0]


def test_validate_lists_every_fault_of_its_file(contest):
    wanted = ["./idea", "idea", "./absent", "../contest", "git+https://example.org/a@main", "-e x"]
    entry = contest.code("a", requirements=wanted)
    entry.write_text(entry.read_text() + "\nformat = 2\nautors = 'me'\nurl = 3")
    (entry.parent / "idea" / "truth").symlink_to(contest.folder / "private")
    faults = bench.validate_entry(contest.folder, entry)
    expected = ["'authors'?", "url must be text", "format is 2", "a link, truth", "write ./idea"]
    expected += ["does not exist", "outside", "40 digits", "no name and version"]
    assert [words in fault for words, fault in zip(expected, faults, strict=True)] == [True] * 9
    assert contest.enter(entry).notes == faults


def test_a_package_that_holds_the_challenge_is_not_copied(contest, write):
    write("pyproject.toml", "")
    entry = write("ENTRY.toml", 'team = "a"\nmethods = ["half"]\nrequirements = ["."]')
    assert "overlaps the challenge" in contest.enter(entry).notes[0]


@in_the_sandbox
def test_a_private_folder_within_what_is_shown_stays_hidden(contest, tmp_path):
    from bench.challenge.code.sandbox import Sandbox

    sandbox = Sandbox.find(tmp_path, contest.folder / "private", trust=False)
    script = (
        f"cd {contest.folder}; ls private public; touch private/a public/a /a /dev/a 2>&1 | wc -l"
    )
    inmate = sandbox.showing([contest.folder]).start(["sh", "-c", script], 10**6)
    inmate.wait()
    inmate.close()
    printed = inmate.output.take()
    assert ("problems" in printed, "truth" in printed, printed[-1]) == (True, False, "4")


@in_the_sandbox
def test_one_that_learns_is_trained_on_the_practice_fields(contest):
    entry = contest.code("a", "return self.slope * x")
    module = entry.with_name("idea") / "idea.py"
    train = "    def train(self, fields):\n        self.slope = len(fields) / 24\n"
    module.write_text(module.read_text().replace("class First:\n", f"class First:\n{train}"))
    score = contest.enter(entry).scores["one"]
    assert score == pytest.approx(contest.by_hand("one", "public", lambda x, y: x / 2))
