import functools
import json
import shutil
import subprocess
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import bench
from bench.challenge.submission import answer_hdus, primary_hdu

SUITE = """
fields = 3
methods = ["kriging", "wiener", "convolve"]
[[datasets]]
name = "survey"
stars = 300
outlier_share = 0
faintest_snr = 300
[[datasets]]
name = "shear-mock"
sky = "lognormal"
pixels = 32
[[datasets]]
name = "sky-scan"
size_beams = 6
axis_ratio = 1.5
"""


@pytest.fixture(scope="session")
def created(tmp_path_factory):
    """A challenge on all three tracks, beside its suite."""
    home = tmp_path_factory.mktemp("challenge")
    (home / "suite.toml").write_text(SUITE)
    bench.create_challenge(home / "suite.toml", home)
    return home


@pytest.fixture
def outsider(created):
    """An entry written from FORMAT.md: the mean, the data, and the nearest sample."""
    public = created / "public"
    manifest = json.loads((public / "challenge.json").read_text())
    hdus = fits.HDUList([fits.PrimaryHDU()])
    hdus[0].header.update(FORMAT=1, CHALLENG=manifest["id"], ENTRANT="<b>outsider")
    for problem in manifest["problems"]:
        with fits.open(public / problem["file"], memmap=False) as given:
            if problem["track"] == "psf":
                stars = given["STARS"]
                means = [stars.data.field(2 + i).mean() for i in range(stars.header["NVALUES"])]
                answer = {"VALUES": np.tile(means, (len(given["ASKED"].data), 1))}
            elif problem["track"] == "shear":
                answer = {name: given[name].data for name in ("G1", "G2")}
            else:
                samples, targets = given["SAMPLES"].data, given["TARGETS"].data
                squares = sum(
                    (targets[name][:, None] - samples[name]) ** 2 for name in ("lon", "lat")
                )
                answer = {"VALUES": samples["value"][squares.argmin(axis=1)].astype("f4")}
        for name, array in answer.items():
            assert list(array.shape) == problem["answer"][name]["shape"]
            hdus.append(fits.ImageHDU(array, fits.Header({"PROBLEM": problem["problem"]}), name))
    return hdus


GUESSING_SUITE = """
title = "Guessing"
fields = 12
timeout = 3
memory = "1GB"
methods = ["half", "halved"]
datasets = ["numbers", "more-numbers"]
[challenge]
deadline = 2027-03-10T12:00:00Z
per_day = 2
baselines = ["half"]
"""
PACKAGE = """
[build-system]
requires = []
build-backend = "backend"
backend-path = ["."]
"""
BACKEND = """
import zipfile
from pathlib import Path

def build_wheel(folder, *_, **__):
    made = {{}}
{building}
    info = "idea-1.dist-info"
    files = made | {{
        "idea.py": Path("idea.py").read_text(),
        f"{{info}}/METADATA": "Metadata-Version: 2.1\\nName: idea\\nVersion: 1\\n{needs}",
        f"{{info}}/WHEEL": "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n",
        f"{{info}}/entry_points.txt": "[bench]\\nidea = idea\\n",
    }}
    files[f"{{info}}/RECORD"] = "".join(f"{{name}},,\\n" for name in [*files, f"{{info}}/RECORD"])
    with zipfile.ZipFile(Path(folder, "idea-1-py3-none-any.whl"), "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    return "idea-1-py3-none-any.whl"
"""
IDEA = """
import bench

class First:
    def guess(self, x):
{first}

class Second:
    def guess(self, x):
        return x

bench_one_methods = bench.hookimpl(lambda: {{"first": First}})

@bench.hookimpl
def bench_two_methods():
    return {{"second": Second}}
"""


class Contest:
    """A competition on the tracks of guessing.py, whose first six fields of twelve are public."""

    def __init__(self, folder):
        self.folder = folder
        self.plugins = [folder / "guessing.py"]
        self.manifest = json.loads((folder / "public" / "challenge.json").read_text())

    def field(self, track, index):
        """Its x and its y, from the files alone."""
        stem = f"{'numbers' if track == 'one' else 'more-numbers'}/{index:04d}"
        with np.load(self.folder / "private" / "truth" / f"{stem}.npz") as stored:
            return stored["arr_0"], stored["arr_1"]

    def by_hand(self, track, split, guess):
        """The score of a function of x and y."""
        fields = [self.field(track, n + 6 * (split == "final")) for n in range(6)]
        errors = [np.mean((guess(x, y) - y) ** 2) for x, y in fields]
        return np.mean(errors) / np.mean([y**2 for _, y in fields])

    def answers(self, team, one=None, two=None, spoil=None):
        """A file whose answers are off by so much: a number, or a public and a final one."""
        hdus = [primary_hdu(self.manifest["id"], team, {})]
        for problem in self.manifest["problems"]:
            track, index = problem["track"], problem["problem"] % 12
            if (error := {"one": one, "two": two}[track]) is not None:
                y = self.field(track, index)[1] + np.broadcast_to(error, 2)[index // 6]
                hdus += answer_hdus({"y": y}, problem["problem"], "by hand", 0.5)
        if spoil:
            spoil(hdus)
        path = Path(f"entry-{len(list(Path().glob('entry-*')))}.fits")
        fits.HDUList(hdus).writeto(path)
        return path

    def code(self, team, first="return x", building="pass", needs="", requirements=("./idea",)):
        """An ENTRY.toml, in which `first` is the method of track one. That of track two gives x."""
        folder = Path(f"entry-{len(list(Path().glob('entry-*')))}")
        (folder / "idea").mkdir(parents=True)
        body, built = (textwrap.dedent(text) for text in (first, building))
        files = {
            "idea/pyproject.toml": PACKAGE,
            "idea/backend.py": BACKEND.format(
                building=textwrap.indent(built, 4 * " "), needs=needs
            ),
            "idea/idea.py": IDEA.format(first=textwrap.indent(body, 8 * " ")),
            "ENTRY.toml": f'team = "{team}"\nmethods = ["first", "second"]\n'
            f"requirements = {json.dumps(list(requirements))}",
        }
        for name, text in files.items():
            (folder / name).write_text(text)
        return folder / "ENTRY.toml"

    def enter(self, file, when="01T10:00", **options):
        """`when` is a day and a time in March 2027."""
        received = when and f"2027-03-{when}Z"
        return bench.enter_challenge(
            self.folder, file, received=received, plugins=self.plugins, **options
        )

    def standings(self, final=False):
        bench.publish_challenge(self.folder, "site", final=final)
        return pd.read_csv("site/standings.csv", keep_default_na=False)


@pytest.fixture(scope="session")
def _contests(tmp_path_factory):
    @functools.cache
    def created(counts):
        home = tmp_path_factory.mktemp("contest")
        plugin = shutil.copy(Path(__file__).with_name("guessing.py"), home)
        (home / "suite.toml").write_text(f'{GUESSING_SUITE}counts = "{counts}"')
        bench.create_challenge(home / "suite.toml", home, public_share=0.5, plugins=[plugin])
        return home

    return created


@pytest.fixture
def contest(_contests, request, tmp_path):
    """A copy that nobody has entered. Its parameter, if it has one, is the rule `counts`."""
    original = _contests(getattr(request, "param", "latest"))
    return Contest(shutil.copytree(original, tmp_path / "contest"))


@pytest.fixture
def bubblewrap():
    if not shutil.which("bwrap"):
        pytest.skip("bubblewrap is not installed")
    probe = ["bwrap", "--unshare-all", "--ro-bind", "/", "/", "--size", "4096", "--tmpfs", "/tmp"]
    done = subprocess.run([*probe, "true"], capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"bubblewrap does not work here: {done.stderr}")
