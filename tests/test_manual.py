"""Every example in the README and the docs runs, and every link leads somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import bench
from manual_examples import examples_of

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def relative(path):
    return str(path.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bench.DataWarning")
@pytest.mark.parametrize("page", sorted(filter(examples_of, PAGES)), ids=relative)
def test_examples(page, cli, tmp_path, monkeypatch):
    bench.write_examples(".")
    for example in examples_of(page):
        if example.file_name:
            Path(example.file_name).parent.mkdir(parents=True, exist_ok=True)
            Path(example.file_name).write_text(example.code)
            if example.file_name.startswith("test_"):
                subprocess.run(
                    [sys.executable, "-m", "pytest", "-q", example.file_name], check=True
                )
        elif example.language == "python":
            exec(example.code, {})
        for program, *arguments in example.commands:
            if program == "pip":
                # Into a folder of this test's own, and without the network.
                options = ["--no-deps", "--no-build-isolation", "--target", "site", arguments[-1]]
                subprocess.run([sys.executable, "-m", "pip", "install", *options], check=True)
                monkeypatch.syspath_prepend(tmp_path / "site")
            else:
                done = cli(*arguments)
                assert (program, done.status) == ("bench", 0), done
    for picture in re.findall(r"\]\(pictures/(.+?)\)", page.read_text("utf-8")):
        assert Path(picture).exists()


@pytest.mark.parametrize("page", sorted([*PAGES, *ROOT.glob("reports/*.md")]), ids=relative)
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
