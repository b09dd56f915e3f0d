"""No command replaces a file that is someone's own, or shares a folder with another."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench
from bench.io.write import outputs

pytestmark = pytest.mark.usefixtures("undrawn")
GRID = ["grid", "scan.fits", "--fwhm", "2arcmin"]
INTERPOLATE = ["interpolate", "stars.fits", "--at", "true_psf.fits", "-m", "idw"]
COMMANDS = {
    "a map": ([*GRID, "--out", "o.fits"], "o.fits"),
    "its preview": ([*GRID, "--out", "o.fits"], "o.png"),
    "a group's preview": ([*GRID, "--by", "dec > -99", "--out", "o.fits"], "o_dec_-99=True.png"),
    "sight lines": ([*GRID, "--at", "scan.fits", "--out", "o.csv"], "o.csv"),
    "a mass map's preview": (["massmap", "galaxies.fits", "-m", "ks", "--out", "o.fits"], "o.png"),
    "a table": ([*INTERPOLATE, "--out", "o.csv"], "o.csv"),
    "fits": (["fit", "image.fits", "--out", "o.ecsv"], "o.ecsv"),
    "a model's preview": (["model", "image.fits", "-m", "idw", "--out", "o.fits"], "o.png"),
    "stamps": (["render", "psfs.csv", "--size", 9, "--out", "o.fits"], "o.fits"),
    "a report": (["report", "runs/tiny", "--out", "mine.md"], "mine.md"),
    "a figure": (["report", "runs/tiny", "--out", "o.svg"], "o.svg"),
    "a run's table": (["run", "tiny.toml", "--no-report", "--out", "r"], "r/results.csv"),
    "a run's log": (
        ["run", "tiny.toml", "--no-report", "--out", "runs/tiny"],
        "runs/tiny/jobs.log",
    ),
    "a run's report": (["run", "tiny.toml", "--no-report"], "runs/tiny/report.html"),
    "a field": (
        ["simulate", "tiny.toml", "--fields", 1, "--out", "s"],
        "s/great10/0000.fits",
    ),
    "an example": (["examples", "--out", "e"], "e/mean.py"),
}


@pytest.fixture(scope="module")
def _examples(tmp_path_factory):
    return bench.write_examples(tmp_path_factory.mktemp("examples"))[0].parent


@pytest.fixture
def examples(_examples):
    shutil.copytree(_examples, ".", dirs_exist_ok=True)
    Path("psfs.csv").write_text("x,e1,e2,fwhm,beta\n2,0.1,0,1.5,3\n")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_file_of_the_users_stays_until_they_say_otherwise(
    name, examples, tiny_suite, tiny_run, cli, write, advice
):
    command, theirs = COMMANDS[name]
    shutil.copy(tiny_suite, ".")
    write(theirs, "mine")
    before = contents()
    refusal = cli(*command)
    assert (theirs in refusal.err, contents()) == (True, before)
    assert cli(*command, *advice(refusal)[-1]).status == 0
    assert contents().get(Path(theirs)) != b"mine"


@pytest.mark.parametrize("extension", ["csv", "fits", "fits.gz", "h5"])
def test_a_result_is_rewritten_freely_even_in_a_copy_until_it_is_edited(examples, cli, extension):
    assert cli(*INTERPOLATE, "--out", f"a/o.{extension}").status == 0
    out = shutil.copytree("a", Path("b"), copy_function=shutil.copy) / f"o.{extension}"
    assert cli(*INTERPOLATE, "--where", "mag > 17", "--out", out).status == 0
    if extension == "csv":
        assert out.read_text().startswith("ra,dec,")
    with out.open("ab") as stream:
        stream.write(b"a note")
    assert "has been changed" in cli(*INTERPOLATE, "--out", out).err


def test_a_page_never_replaces_a_table(tiny_run, cli):
    before = contents()
    assert cli("report", tiny_run, "--out", tiny_run / "results.csv").status == 2
    assert contents() == before


def test_a_large_result_is_known_by_its_size_and_time(examples, cli, monkeypatch):
    monkeypatch.setattr(outputs, "_MOST_SUMMED_BYTES", 10)
    assert [cli(*INTERPOLATE, "--out", "o.csv").status for _ in range(2)] == [0, 0]
    os.utime("o.csv", (1, 1))
    assert cli(*INTERPOLATE, "--out", "o.csv").status == 2


def test_raw_data_survive_a_forgotten_name_a_link_and_even_overwrite(examples, cli):
    shutil.copy("scan.fits", "night2.fits")
    Path("link.fits").symlink_to("night2.fits")
    before = contents()
    assert cli("grid", "--fwhm", "2arcmin", "--out", "scan.fits", "night2.fits").status == 2
    assert cli(*GRID, "--out", "link.fits").status == 2
    assert "an input" in cli(*GRID, "--out", "scan.fits", "--overwrite").err
    assert contents() == before


def test_a_result_object_writes_by_the_same_rule(examples, write):
    gridded = bench.grid_files("scan.fits", bench.Kernel.of_width("gauss1d", 0.03))
    write("o.png", "mine")
    with pytest.raises(bench.InputError, match=r"o\.png is in the way"):
        gridded.write("o.fits")
    assert not Path("o.fits").exists()
    gridded.write("o.fits", overwrite=True)


def test_a_database_of_the_users_is_not_taken_for_a_journal(tiny_suite, cli):
    with sqlite3.connect("journal.sqlite") as database:
        database.execute("CREATE TABLE diary (day TEXT)")
    before = contents()
    assert "not skybench's" in cli("run", tiny_suite, "--out", ".").err
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "folder"),
    [
        (["massmap", "galaxies.fits", "--nside", 1024, "--out", "o.fits"], "o.fits.tiles"),
        (["rank", "samples", "scan.fits", "--beam", "3arcmin", "--out", "r"], "r"),
        (["simulate", "quick", "--out", "s"], "s"),
        (["challenge", "create", "quick", "--out", "c"], "c"),
    ],
)
def test_a_folder_in_use_is_left_alone(examples, cli, monkeypatch, command, folder):
    monkeypatch.setattr(outputs, "_LOCK_WAIT_SECONDS", 0)
    is_held, is_done = threading.Event(), threading.Event()

    def hold():
        with outputs.holding(Path(folder)):
            is_held.set()
            is_done.wait(60)

    holder = threading.Thread(target=hold)
    holder.start()
    is_held.wait(60)
    try:
        assert "another command is using it" in cli(*command).err
        outputs.clear_abandoned([Path(folder)])
        assert [path.name for path in Path(folder).iterdir()] == [outputs.LOCK]
    finally:
        is_done.set()
        holder.join()


def test_the_slabs_of_a_killed_command_are_cleared_by_the_next(examples, cli, write):
    write(f"cube.fits.slabs-in-progress/{outputs.LOCK}", "")
    write("cube.fits.slabs-in-progress/rows", "cut off")
    mine = write("mine.slabs-in-progress/notes", "mine")
    assert cli(*GRID, "--out", "o.fits").status == 0
    assert list(Path().absolute().glob("*.slabs-*")) == [mine.parent]


def test_an_interrupted_challenge_starts_again_and_its_problems_are_no_outputs(tiny_suite, cli):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bench.create_challenge(tiny_suite, "c", fields=3, progress=stop)
    Path("c/private/notes.txt").write_text("mine")
    assert "notes.txt is in the way" in cli("challenge", "create", tiny_suite, "--out", "c").err
    Path("c/private/notes.txt").unlink()
    public, _ = bench.create_challenge(tiny_suite, "c", fields=2)
    before = contents()
    for problem in public.rglob("*.fits"):
        assert cli("challenge", "submit", "c", "-m", "idw", "--out", problem).status == 2
    assert contents() == before


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["h5", "fits", "csv", "parquet", "vot"])
def test_a_full_disk_is_an_error_and_the_earlier_result_stays(examples, cli, extension):
    out = Path(f"o.{extension}")
    cli(*INTERPOLATE, "--out", out)
    earlier = out.read_bytes()
    done = subprocess.run(
        [sys.executable, "-m", "bench", *INTERPOLATE, "--out", out],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
    )
    assert "cannot write" in done.stderr, done.stderr
    assert (done.returncode, out.read_bytes()) == (2, earlier)


@pytest.mark.parametrize(
    ("command", "hdu", "method"),
    [
        ([*GRID, "--where", "dec > -89"], 0, "convolve"),
        ([*INTERPOLATE, "--where", "mag > 1"], 1, "idw"),
        (["massmap", "galaxies.fits", "-m", "ks", "--where", "dec > -89"], 1, "ks"),
        (["massmap", "galaxies.fits", "-m", "ks", "--where", "ra > 0", "--nside", 1024], 1, "ks"),
        (["fit", "image.fits", "--at", "sources.csv", "--where", "x > 1"], 1, "moffat"),
        (
            ["model", "image.fits", "--stars", "sources.csv", "-m", "idw", "--where", "x>1"],
            0,
            "idw",
        ),
        (["render", "psfs.csv", "--where", "x > 1"], 0, "moffat"),
    ],
)
def test_a_product_says_how_it_was_made(examples, cli, command, hdu, method):
    assert cli(*command, "--out", "o.fits").status == 0
    header = fits.getheader("o.fits", hdu)
    assert header["CREATOR"] == f"skybench {bench.__version__}"
    assert (header["INPUT1"], header["WHERE"]) == (
        command[1],
        command[command.index("--where") + 1],
    )
    assert method in header["METHOD"]


def test_each_groups_header_counts_its_own_dropped_rows(cli):
    ra, dec = np.random.default_rng(0).random((2, 200)) / 10
    values = np.where(np.arange(200) < 7, np.nan, 1.0)
    Table({"ra": ra, "dec": dec, "value": values, "part": np.arange(200) // 100}).write("s.csv")
    cli("grid", "s.csv", "--fwhm", "2arcmin", "--by", "part", "--out", "o.fits")
    first, second = (fits.getheader(f"o_part={part}.fits") for part in range(2))
    assert ("dropped 7 of 100" in str(first["HISTORY"]), first["BY"]) == (True, "part=0")
    assert "HISTORY" not in second
