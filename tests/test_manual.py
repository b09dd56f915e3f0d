"""Every example in the README and the docs runs, and every link leads somewhere.

`sh` blocks are commands and `python` blocks are programs, unless their first line names a file to
save them as. `console` and `py` blocks are long or need a cluster, and are left out.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bench

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)


def relative(path):
    return str(path.relative_to(ROOT))


@pytest.fixture
def readers_files():
    rng = np.random.default_rng(0)

    def table(name, count, **columns):
        ra, dec = rng.uniform(-0.15, 0.15, (2, count))
        values = {
            key: level + 0.1 * ra + rng.normal(0, noise, count)
            for key, (level, noise) in columns.items()
        }
        Table({"ra": 150 + ra, "dec": 2 + dec, **values}).write(name)

    table("stars.fits", 80, e1=(0, 0.003), e2=(0, 0.003), T=(0.5, 0.01))
    table("galaxies.fits", 4000, e1=(0, 0.2), e2=(0, 0.2))
    table("scan.fits", 4000, flux=(1, 0.1))
    stamps = 1e4 * bench.star_stamps(np.full(16, 0.05), 0, 3, 3) + rng.normal(size=(16, 48, 48))
    fits.writeto("image.fits", stamps.reshape(4, 4, 48, 48).swapaxes(1, 2).reshape(192, 192))
    Table(dict(zip("xy", 48 * np.indices((4, 4)).reshape(2, -1) + 24.5, strict=True))).write(
        "sources.csv"
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.usefixtures("readers_files")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=relative
)
def test_examples(page, cli, tmp_path, monkeypatch):
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\S+\.(py|toml))\n", code):
            Path(named[1]).write_text(code)
            if named[1].startswith("test_"):
                subprocess.run([sys.executable, "-m", "pytest", "-q", named[1]], check=True)
        elif language == "python":
            exec(code, {})
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                if program == "pip":
                    # Into a folder of this test's own, and without the network.
                    options = ["--no-deps", "--no-build-isolation", "--target", "site"]
                    subprocess.run(
                        [sys.executable, "-m", "pip", "install", *options, arguments[-1]],
                        check=True,
                    )
                    monkeypatch.syspath_prepend(tmp_path / "site")
                else:
                    done = cli(*arguments)
                    assert (program, done.status) == ("bench", 0), done


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "reports").glob("*.md"))], ids=relative)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_page_names_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(bench.__all__) - words == set()
