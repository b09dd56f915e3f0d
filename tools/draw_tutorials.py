"""Run the tutorials as a reader would, and keep the pictures that they show.

A page shows `pictures/NAME.png` for the file `NAME.png` that one of its examples writes.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bench
from manual_examples import examples_of

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"


def run(page: Path, folder: Path) -> None:
    """Run a page's examples in a folder of the example files."""
    bench.write_examples(folder)
    for example in examples_of(page):
        if example.file_name:
            (folder / example.file_name).write_text(example.code, "utf-8")
        elif example.language == "python":
            subprocess.run([sys.executable, "-c", example.code], cwd=folder, check=True)
        for program, *arguments in example.commands:
            if program == "bench":
                subprocess.run([sys.executable, "-m", "bench", *arguments], cwd=folder, check=True)


def keep_pictures(page: Path, folder: Path) -> None:
    """Copy those that the page shows."""
    for name in re.findall(r"\]\(pictures/(.+?)\)", page.read_text("utf-8")):
        shutil.copyfile(folder / name, TUTORIALS / "pictures" / name)


if __name__ == "__main__":
    (TUTORIALS / "pictures").mkdir(exist_ok=True)
    chosen = [Path(name) for name in sys.argv[1:]]
    pages = sorted(TUTORIALS.glob("*.md"))
    for tutorial in chosen or [page for page in pages if "](pictures/" in page.read_text("utf-8")]:
        with tempfile.TemporaryDirectory() as scratch:
            run(tutorial, Path(scratch))
            keep_pictures(tutorial, Path(scratch))
